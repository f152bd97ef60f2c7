"""What is fixed before a muscle test begins."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.core.muscle_tests import ARM, MuscleTest
from mmtbox.core.settings import ExamSettings, Settings
from mmtbox.core.streams import Floats
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal

# A limb whose slope is under this lies level. Source: convention.
LEVEL_DEG = 25.0
# A movement of the limp limb that is smaller than this, and than half the test's range, may be only handling.
# Source: convention.
HANDLING_DEG = 25.0
# In a test with a short range, this share of it is a repetition, even under `min_range_deg`.
# Source: convention.
SMALLEST_SHARE = 0.2


@dataclass(frozen=True)
class Conditions:
    """The test, the position and the settings. With no `model`, lifts get no score."""

    test: MuscleTest
    position: str
    settings: Settings
    model: StrengthModel | None = None
    normal_side_n: float | None = None  # the other side's latest force, if that side was graded 5

    def __post_init__(self) -> None:
        signal = resolve_signal(self.settings.signal, self.model)
        exam = self.settings.exam
        if self.test.range_deg and SMALLEST_SHARE * self.test.range_deg < ExamSettings.min_range_deg:
            exam = replace(exam, min_range_deg=SMALLEST_SHARE * self.test.range_deg)
        object.__setattr__(self, "settings", replace(self.settings, signal=signal, exam=exam))

    @property
    def handling_deg(self) -> float:
        return min(HANDLING_DEG, (self.test.range_deg or math.inf) / 2)

    @property
    def lean_helps(self) -> bool:
        """Whether a lean of the trunk tilts the limb. A hanging shin stays as it is."""
        return self.starts_hanging and self.test.limb == ARM

    @property
    def against_gravity(self) -> bool:
        return self.position != self.test.gravity_eliminated

    @property
    def starts_hanging(self) -> bool:
        return self.position in self.test.hanging

    def towards_hand(self, up: Floats) -> Floats | None:
        """Gives `along_limb` with the sign that it must have, if gravity is `up` in a resting sensor's axes.

        A sensor may be strapped on either way round. None for a limb that lies level, which cannot show that.
        """
        if (along := self.along_limb) is None:
            return None
        slope_deg = math.degrees(math.atan2(up @ along, np.linalg.norm(np.cross(up, along))))
        if abs(slope_deg) < LEVEL_DEG:
            return None
        return -along if self.starts_hanging and slope_deg > 0 else along

    @property
    def along_limb(self) -> Floats | None:
        """Towards the hand, in the sensor's axes. None if that is not known, or gravity cannot use it."""
        axis = self.settings.imu.along_limb
        if not (axis and self.against_gravity):
            return None
        return np.asarray(np.eye(3)["xyz".index(axis[-1])] * (-1 if axis[0] == "-" else 1))
