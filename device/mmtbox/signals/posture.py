"""How a test's limb should lie at the start, and how far gravity says that it is from there."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from mmtbox.core.muscle_tests import MuscleTest
from mmtbox.core.settings import ExamSettings, Settings
from mmtbox.core.streams import Floats

# A limb whose slope is under this lies level. Source: convention.
LEVEL_DEG = 25.0
# A limb whose slope is within this of the test's start position is in it. That allows for a sensor that is
# strapped on 10° askew. Source: convention.
START_SLOPE_ERROR_DEG = 12.0
# In a test with a short range, this share of it is a repetition, even under `min_range_deg`.
# Source: convention.
SMALLEST_SHARE = 0.2


@dataclass(frozen=True)
class Posture:
    """A test in one position. A pose is the matrix that turns sensor axes into earth axes."""

    test: MuscleTest
    position: str
    settings: Settings

    def __post_init__(self) -> None:
        if self.test.range_deg and SMALLEST_SHARE * self.test.range_deg < ExamSettings.min_range_deg:
            exam = replace(self.settings.exam, min_range_deg=SMALLEST_SHARE * self.test.range_deg)
            object.__setattr__(self, "settings", replace(self.settings, exam=exam))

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

    def slope_error_deg(self, pose: Floats) -> float:
        """Gives how much higher the limb points than in the start position, or 0 if that is not known."""
        if (along := self._along_in(pose)) is None:
            return 0.0
        from_down_deg = math.degrees(math.acos(min(max(-float(pose[2] @ along), -1.0), 1.0)))
        return from_down_deg - (0.0 if self.starts_hanging else 90.0)

    def is_at_start(self, pose: Floats) -> bool:
        return abs(self.slope_error_deg(pose)) <= START_SLOPE_ERROR_DEG

    def levelled(self, pose: Floats) -> Floats:
        """Turns the pose straight up or down, to the slope of the start position if that can be known."""
        if (along := self._along_in(pose)) is None:
            return pose
        x, y, _ = pose @ along
        bearing_rad, error_rad = math.atan2(y, x), math.radians(self.slope_error_deg(pose))
        axis = np.array([-math.sin(bearing_rad), math.cos(bearing_rad), 0.0])
        return np.asarray(scipy.spatial.transform.Rotation.from_rotvec(error_rad * axis).as_matrix() @ pose)

    def _along_in(self, pose: Floats) -> Floats | None:
        along = self.towards_hand(pose[2])
        return self.along_limb if along is None else along
