"""What the intent task yields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from mmtbox.grading.results import Result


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

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return replace(super().from_json(stored), decisions=tuple(Decision(**d) for d in stored["decisions"]))
