"""What is fixed before a muscle test begins."""

from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.settings import Settings
from mmtbox.core.streams import Floats
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal
from mmtbox.tasks.strength.muscle_tests import MuscleTest


@dataclass(frozen=True)
class Conditions:
    """With no `model`, lifts are only measured, and get the lowest grade that the scale allows."""

    test: MuscleTest
    position: str
    settings: Settings
    model: StrengthModel | None = None
    normal_side_n: float | None = None  # the other side's latest force, if that side was graded 5

    def __post_init__(self) -> None:
        signal = resolve_signal(self.settings.signal, self.model)
        object.__setattr__(self, "settings", replace(self.settings, signal=signal))

    @property
    def against_gravity(self) -> bool:
        return self.position != self.test.gravity_eliminated

    @property
    def starts_hanging(self) -> bool:
        return self.position in self.test.hanging

    @property
    def along_limb(self) -> Floats | None:
        """Towards the hand, in the sensor's axes. None if that is not known, or gravity cannot use it."""
        axis = self.settings.imu.along_limb
        if not (axis and self.against_gravity):
            return None
        return np.asarray(np.eye(3)["xyz".index(axis[-1])] * (-1 if axis[0] == "-" else 1))
