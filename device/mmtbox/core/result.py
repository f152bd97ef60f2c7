"""What every task stores for each thing that the patient did."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mmtbox.core.errors import DataError, append_if
from mmtbox.core.faults import Fault
from mmtbox.core.stored import StoredName, declared_values, known_fields

Row = dict[str, Any]  # of an exported table


class Flag(StoredName):
    """A remark on a result, for programs. docs/grading.md and docs/formats.md say what each means."""

    DEMO = "demo"
    REFERENCE = "reference"
    NO_REFERENCE = "no_reference"
    STEPS_ASSUMED = "steps_assumed"
    NO_ZERO = "no_zero"
    SUPERSEDED = "superseded"
    CORRECTED_ANSWER = "corrected_answer"
    NO_SCORE = "no_score"
    LIMITED_RANGE = "limited_range"
    NOT_TESTABLE = "not_testable"
    CONFIRM_BY_TOUCH = "confirm_by_touch"
    ARTEFACT = "artefact"
    WRONG_MAINS = "wrong_mains"
    DRIFTS = "drifts"
    TILTED = "tilted"
    LEANS = "leans"
    NO_LEAN = "no_lean"
    TWIST = "twist"
    OUT_OF_RANGE = "out_of_range"
    ITEM_18_UNFORCED = "item_18_unforced"


@dataclass(frozen=True, kw_only=True)
class Result:
    """One thing that the patient did. Each task adds its own findings.

    Attributes:
        number: From 1, within the exam.
        start_s, end_s: Seconds, in a recording's own time or from the start of an exam.
        fault: Why the box has no answer, with a `code` and a `source`; or None.
        flags: Remarks for programs, such as "demo".
        discarded: Whether the therapist threw it out.
        unknown: What a later release stored beside these. It is kept, and given back by `to_json`.
    """

    number: int
    start_s: float
    end_s: float
    fault: Fault | None = None
    flags: tuple[Flag, ...] = ()
    discarded: bool = False
    unknown: dict[str, Any] = field(default_factory=dict, repr=False, hash=False)

    @property
    def withheld(self) -> str | None:
        """Why the box has no answer, in words; or None."""
        return str(self.fault) if self.fault else None

    def with_answer(self, answer: str) -> Self:
        """A copy that holds the therapist's later `answer`. Raises `DataError` if the task takes none."""
        raise DataError(f"number {self.number} takes no answer in this mmtbox; upgrade mmtbox")

    def describe(self) -> str:
        """One line for a terminal."""
        line = f"{self.number:3d}  {self.start_s:6.1f} s  {self._findings()}"
        if self.fault:
            line += f" withheld: {self.fault}. {self.fault.remedy}."
        return append_if(line.rstrip(), "  DEMO", Flag.DEMO in self.flags)

    def _findings(self) -> str:
        return ""

    def to_json(self) -> dict[str, Any]:
        """Plain values, with the keys of docs/formats.md."""
        values = declared_values(self, "unknown")
        remedy = self.fault.remedy if self.fault else None
        return self.unknown | values | {"withheld": self.withheld, "remedy": remedy}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`. Raises `KeyError` or `TypeError` if `stored` lacks a needed key."""
        result = cls(**known_fields(cls, stored))
        known = result.to_json()
        return replace(result, unknown={key: value for key, value in stored.items() if key not in known})


def raised_flags(**conditions: object) -> tuple[Flag, ...]:
    """Gives the flags of these names whose conditions hold."""
    return tuple(Flag[name.upper()] for name, holds in conditions.items() if holds)
