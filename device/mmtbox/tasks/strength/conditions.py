"""What is fixed before a muscle test begins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mmtbox.core.muscle_tests import ARM, Roles
from mmtbox.signals.posture import Posture
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal

# A movement of the limp limb that is smaller than this, and than half the test's range, may be only handling.
# Source: convention.
HANDLING_DEG = 25.0


@dataclass(frozen=True)
class Conditions(Posture):
    """The test, the position and the settings. With no `model`, lifts get no score."""

    model: StrengthModel | None = None
    normal_side_n: float | None = None  # the other side's latest force, if that side was graded 5

    def __post_init__(self) -> None:
        signal = resolve_signal(self.settings.signal, self.model)
        object.__setattr__(self, "settings", replace(self.settings, signal=signal))
        super().__post_init__()

    def roles(self, channels: Sequence[str]) -> Roles | None:
        """Finds each role's channels. Another test's muscle counts only if the model was trained on it."""
        is_trained_so = self.model is None or set(self.model.muscles) <= set(channels)
        return self.test.roles(channels) if self.test.is_wired(channels) or is_trained_so else None

    @property
    def handling_deg(self) -> float:
        return min(HANDLING_DEG, (self.test.range_deg or math.inf) / 2)

    @property
    def lean_helps(self) -> bool:
        """Whether a lean of the trunk tilts the limb. A hanging shin stays as it is."""
        return self.starts_hanging and self.test.limb == ARM
