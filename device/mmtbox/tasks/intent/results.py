"""What the intent task yields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from mmtbox.core.errors import append_if
from mmtbox.core.result import Result


@dataclass(frozen=True)
class Decision:
    """The model's answer from the first `window_s` after onset. `movement` is None if it is unsure."""

    fraction: str
    window_s: float
    movement: str | None
    scores: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Attempt(Result):
    """One burst of sEMG in the intent task, from its onset.

    Attributes:
        decisions: So far, each with `fraction`, `window_s` in seconds, `movement` and `scores`.
        over: Whether the muscles have relaxed. Until then, `end_s` is as far as it has been heard.
        intended: The movement that was prompted for, or that the therapist entered; or None.
        calibrates: Whether it is one of the tries from which the box learnt at the bedside.
        alike: The movements that the box could not tell from another, at that time.
    """

    decisions: tuple[Decision, ...] = ()
    over: bool = False
    intended: str | None = None
    calibrates: bool = False
    alike: tuple[str, ...] = ()

    @property
    def movement(self) -> str | None:
        """The latest answer; None if unsure or withheld."""
        return self.decisions[-1].movement if self.decisions and not self.fault else None

    @property
    def unsure(self) -> bool:
        """Whether the signal was sound, and yet the model had no clear answer."""
        return bool(self.decisions) and not self.fault and self.movement is None

    @property
    def right(self) -> bool | None:
        """Whether the box named what was meant. None if it named nothing, or nobody said what was meant."""
        return self.movement == self.intended if self.movement and self.intended else None

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"movement": self.movement, "unsure": self.unsure, "right": self.right}

    def with_answer(self, answer: str) -> Self:
        """A copy in which the intended movement is `answer`."""
        return replace(self, intended=answer)

    def _findings(self) -> str:
        text = f"meant: {self.intended}  " if self.intended else ""
        if self.decisions and not self.fault:
            text += f"{self.movement or 'unsure'} after {self.decisions[-1].window_s:.2f} s"
        return append_if(text, ", over", self.over and self.decisions)


@dataclass(frozen=True)
class Tally:
    """How the box did on the attempts that it answered, and whose movement is known."""

    right: int
    wrong: int
    unsure: int
    alike: tuple[str, ...]

    @classmethod
    def of(cls, attempts: Sequence[Attempt]) -> Self:
        latest = {each.number: each for each in attempts}  # The box announces each more than once.
        kept = [each for each in latest.values() if not (each.discarded or each.fault)]
        answers = [each.right for each in kept if each.intended and each.decisions]
        return cls(
            answers.count(True), answers.count(False), answers.count(None), kept[-1].alike if kept else ()
        )

    @property
    def total(self) -> int:
        return self.right + self.wrong + self.unsure

    def __str__(self) -> str:
        return f"{self.right} of {self.total} right" if self.total else ""

    @property
    def in_words(self) -> str:
        text = f"named {self}, {self.wrong} wrong, {self.unsure} unsure" if self.total else "none checked"
        return append_if(text, f"; could not tell apart {', '.join(self.alike)}", self.alike)
