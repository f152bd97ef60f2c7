"""What the intent task yields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from mmtbox.core.result import Result
from mmtbox.core.stored import known_fields
from mmtbox.core.words import marked


@dataclass(frozen=True)
class Decision:
    """From the sEMG of the first `window_s` after onset. `movement` is None where the model is unsure."""

    fraction: str
    window_s: float
    movement: str | None
    scores: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Attempt(Result):
    """One burst of sEMG, from onset. Until it is `over`, `end_s` is as far as it has been heard."""

    decisions: tuple[Decision, ...] = ()
    over: bool = False
    intended: str | None = None  # as prompted, or as the therapist says

    @property
    def movement(self) -> str | None:
        """The latest answer."""
        return self.decisions[-1].movement if self.decisions and not self.fault else None

    @property
    def unsure(self) -> bool:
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
        return marked(text, ", over", self.over and self.decisions)

    @classmethod
    def _fields_from(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        decisions = tuple(Decision(**known_fields(Decision, each)) for each in stored["decisions"])
        return super()._fields_from(stored) | {"decisions": decisions}
