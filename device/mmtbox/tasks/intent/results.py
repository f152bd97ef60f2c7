"""What the intent task yields."""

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
    """

    decisions: tuple[Decision, ...] = ()
    over: bool = False
    intended: str | None = None

    @property
    def movement(self) -> str | None:
        """The latest answer; None if unsure or withheld."""
        return self.decisions[-1].movement if self.decisions and not self.fault else None

    @property
    def unsure(self) -> bool:
        """Whether the signal was sound, and yet the model had no clear answer."""
        return bool(self.decisions) and not self.fault and self.movement is None

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"movement": self.movement, "unsure": self.unsure}

    def with_answer(self, answer: str) -> Self:
        """A copy in which the intended movement is `answer`."""
        return replace(self, intended=answer)

    def _findings(self) -> str:
        text = f"meant: {self.intended}  " if self.intended else ""
        if self.decisions and not self.fault:
            text += f"{self.movement or 'unsure'} after {self.decisions[-1].window_s:.2f} s"
        return append_if(text, ", over", self.over and self.decisions)
