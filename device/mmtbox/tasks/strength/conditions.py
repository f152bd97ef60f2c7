"""What is fixed before a muscle test begins."""

from dataclasses import dataclass, replace

from mmtbox.signals.posture import Posture
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal


@dataclass(frozen=True)
class Conditions(Posture):
    """The test, the position and the settings. With no `model`, lifts get no score."""

    model: StrengthModel | None = None
    normal_side_n: float | None = None  # the other side's latest force, if that side was graded 5

    def __post_init__(self) -> None:
        signal = resolve_signal(self.settings.signal, self.model)
        object.__setattr__(self, "settings", replace(self.settings, signal=signal))
