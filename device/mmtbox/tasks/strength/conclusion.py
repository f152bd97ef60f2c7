"""The one result of a muscle test."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.stored import declared_values, known_fields
from mmtbox.core.version import VERSION
from mmtbox.core.words import marked
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import Basis, whole_grade


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """What a whole muscle test showed. See `conclude`.

    Attributes:
        label: The grade that stands, such as "3+": the therapist's, or else the box's; or None.
        at_least: Whether the patient may be stronger than this.
        reason: Why, in a few words.
        box_label, therapist_grade: What each of them said, or None.
        blind_grade: What the therapist said before seeing the box's grade, or None.
        basis: What the grade rests on: "scale", "force", "model" or "therapist"; or None with no grade.
        resistance, model_label: Those of the repetition that decided the box's grade.
        fault: Why there is no grade, with a `code` and a `remedy`; or None.
        available_range_deg: The passive range in degrees, or None if it was not tried.
        peak_force_n: Of the strongest push on the pad, in newtons; or None.
        flags: Of "demo", "steps_assumed", "confirm_by_touch" and "limited_range", those that apply.
        repetition: The one that decided it, or None if all were discarded.
        software: The version of mmtbox that gave it.
    """

    label: str | None = None
    at_least: bool = False
    reason: str
    box_label: str | None = None
    therapist_grade: str | None = None
    fault: Fault | None = None
    available_range_deg: float | None = None
    peak_force_n: float | None = None
    flags: tuple[Flag, ...] = ()
    repetition: Repetition | None = None
    blind_grade: str | None = None
    basis: Basis | None = None
    resistance: str | None = None
    model_label: str | None = None
    software: str = VERSION

    @property
    def grade(self) -> int | None:
        """From 0 to 5, where "3-" is a 2; or None."""
        return whole_grade(self.label) if self.label else None

    @property
    def withheld(self) -> str | None:
        """Why there is no grade, in words; or None."""
        return None if self.label else self.reason

    @property
    def rests_on_demo(self) -> bool:
        """Whether a model that was trained on simulated people chose the grade."""
        return Flag.DEMO in self.flags and self.basis == Basis.MODEL

    @property
    def in_brief(self) -> str | None:
        """Such as "3+" or ">=4"; or None."""
        return f">={self.label}" if self.at_least else self.label

    def __str__(self) -> str:
        grade = f"at least {self.label}" if self.at_least else self.label
        return marked(f"{grade or 'no grade'}: {self.reason}", " (DEMO)", self.rests_on_demo)

    def to_json(self) -> dict[str, Any]:
        """Plain values, with the keys of docs/formats.md."""
        return declared_values(self, "repetition") | {
            "grade": self.grade,
            "withheld": self.withheld,
            "remedy": self.fault.remedy if self.fault else None,
            "repetition": self.repetition.number if self.repetition else None,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], repetitions: Iterable[Repetition]) -> Self:
        """The reverse of `to_json`, given the exam's `repetitions`."""
        deciding = next((each for each in repetitions if each.number == stored["repetition"]), None)
        return replace(cls(**known_fields(cls, {**stored, "repetition": None})), repetition=deciding)
