"""The limb's angle from the zero pose in the test's plane, however the sensor is strapped on.

It is in earth axes, so a turn about the limb's own length neither adds to the angle nor moves the plane.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mmtbox.core.streams import Floats
from mmtbox.signals.motion import Movement
from mmtbox.signals.orientation import matrices_of
from mmtbox.tasks.strength.muscle_tests import MuscleTest

SMOOTHING_S = 0.2  # applied twice, against tremor
MAX_ASIDE_DEG = 35.0
NOTICEABLY_ASIDE_DEG = 20.0
SMALLEST_ASIDE_DEG = 12.0  # nearer the plane than this, a low limb's bearing means little
MIN_RISE_SHARE = 0.5  # of all that the sensor turned

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Arc:
    """A movement in the test's plane. `aside_deg` is the angle between that and the plane that it took."""

    times_s: Floats
    angle_deg: Floats
    from_deg: float
    aside_deg: float
    turned_deg: float
    lean_deg: float = 0.0  # how much of it the trunk may have done

    @property
    def top_deg(self) -> float:
        return round(float(self.angle_deg.max()), 1)

    @property
    def reached_deg(self) -> float:
        return round(self.top_deg - self.lean_deg, 1)

    @property
    def rise_deg(self) -> float:
        return self.top_deg - self.from_deg

    @property
    def is_the_movement(self) -> bool:
        """As opposed to one in another plane or direction, or a turn about the limb's own length."""
        gained_deg = min(self.rise_deg, self.top_deg)  # coming back up to zero is no lift
        return self.aside_deg <= MAX_ASIDE_DEG and gained_deg >= MIN_RISE_SHARE * self.turned_deg

    def span_above_s(self, share_of_rise: float) -> tuple[float, float]:
        above_s = self.times_s[
            self.angle_deg >= min(self.from_deg + share_of_rise * self.rise_deg, self.angle_deg.max())
        ]
        return float(above_s[0]), float(above_s[-1])


@dataclass(frozen=True, eq=False)
class Plane:
    """A zero pose, and the axis that the limb turns about. `limb` is where it points at zero, if known."""

    zero: Floats  # from sensor axes to earth axes
    axis: Floats
    limb: Floats | None
    epoch: int

    @classmethod
    def of(cls, movement: Movement, zero: Floats, test: MuscleTest, position: str) -> "Plane":
        """The plane that this movement took, as far as the position allows one."""
        held = matrices_of(movement.held_attitude)
        turning = held @ movement.axis
        if position == test.gravity_eliminated:
            return cls(zero, _UP if turning[2] >= 0 else -_UP, None, movement.epoch)
        if position in test.lying:
            axis = _level(turning)
            return cls(zero, axis, np.cross(_UP, axis), movement.epoch)
        pointing = _turns(movement.attitudes[: movement.peak + 1], zero) @ -_UP
        farthest = pointing[np.linalg.norm(pointing[:, :2] - (held @ zero.T @ -_UP)[:2], axis=1).argmax()]
        return cls(zero, np.cross(_level(farthest), _UP), -_UP, movement.epoch)

    def after_gap(self, movement: Movement) -> "Plane":
        """A gap loses the heading, so the limb is taken to rest facing the way it did at zero."""
        (heading_deg,) = _heading_deg(_turns(movement.held_attitude[np.newaxis], self.zero))
        cos, sin = math.cos(math.radians(heading_deg)), math.sin(math.radians(heading_deg))
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return Plane(
            turn @ self.zero,
            turn @ self.axis,
            None if self.limb is None else turn @ self.limb,
            movement.epoch,
        )

    def angles_deg(self, attitudes: Floats) -> Floats:
        """From -90° to 270° at first, and unbroken from there."""
        turns = _turns(attitudes, self.zero)
        if self.limb is None:
            angle_deg = self.axis[2] * _heading_deg(turns)
        else:
            pointing = turns @ self.limb
            angle_deg = np.degrees(
                np.arctan2(pointing @ np.cross(self.axis, self.limb), pointing @ self.limb)
            )
        angle_deg = (angle_deg + 90) % 360 - 90
        return np.asarray(np.unwrap(angle_deg, period=360) if len(angle_deg) > 1 else angle_deg)

    def arc_of(self, movement: Movement) -> Arc:
        from_deg, *_ = angle_deg = self.angles_deg(np.vstack([movement.held_attitude, movement.attitudes]))
        width, angle_deg = max(1, round(SMOOTHING_S * movement.rate_hz)), angle_deg[1:]
        for _ in range(2):
            angle_deg = ndimage.uniform_filter1d(angle_deg, width, mode="nearest")
        aside_deg = self._aside_deg(movement, int(angle_deg.argmax()))
        return Arc(movement.times_s, angle_deg, float(from_deg), aside_deg, movement.range_deg)

    def _aside_deg(self, movement: Movement, top: int) -> float:
        if self.limb is None:
            upright = abs(float((matrices_of(movement.held_attitude) @ movement.axis)[2]))
            return math.degrees(math.acos(min(upright, 1.0)))
        pointing = _turns(movement.attitudes[: max(top, movement.peak) + 1], self.zero) @ self.limb
        widest = pointing[np.abs(pointing @ self.limb).argmin()]  # where the bearing is clearest
        aside, ahead = abs(float(widest @ self.axis)), float(widest @ np.cross(self.axis, self.limb))
        if aside < math.sin(math.radians(SMALLEST_ASIDE_DEG)):
            return 0.0
        return math.degrees(math.atan2(aside, ahead))


def _turns(attitudes: Floats, zero: Floats) -> Floats:
    return matrices_of(attitudes) @ zero.T


def _heading_deg(turns: Floats) -> Floats:
    """The part of each turn that is about the vertical."""
    return np.asarray(
        np.degrees(np.arctan2(turns[:, 1, 0] - turns[:, 0, 1], turns[:, 0, 0] + turns[:, 1, 1]))
    )


def _level(vector: Floats) -> Floats:
    bearing_rad = math.atan2(vector[1], vector[0])
    return np.array([math.cos(bearing_rad), math.sin(bearing_rad), 0.0])
