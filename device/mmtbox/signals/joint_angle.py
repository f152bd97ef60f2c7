"""The limb's angle from the zero pose in the test's plane, however the sensor is strapped on.

A pose is the matrix that turns sensor axes into earth axes. Angles are taken in earth axes, so a turn about
the limb's own length neither adds to the angle nor moves the plane.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from mmtbox.core.streams import Floats
from mmtbox.signals.motion import Movement
from mmtbox.signals.orientation import matrices_of
from mmtbox.signals.posture import Posture

# Poses are averaged over this long, twice, against tremor. One pose is kept for each such stretch.
# Source: convention.
SMOOTHING_S = 0.2
# A movement that is further than this from the test's plane is another movement. Up to it, the part in the
# plane is graded. Source: convention.
MAX_ASIDE_DEG = 75.0
# Further than this from the plane, a synergy is strong, and only the way that the limb went forward counts.
# Source: convention.
STRONG_SYNERGY_DEG = 60.0
# With gravity eliminated, a movement that is tilted further than this is against gravity after all.
# Source: convention.
MAX_TILT_DEG = 45.0
# A limb that stays this near the plane counts as in it, since a low limb's bearing means little.
# Source: convention.
SMALLEST_ASIDE_DEG = 12.0
# At least this share of the sensor's turn must be a rise, or the limb only twisted. Source: convention.
MIN_RISE_SHARE = 0.5
# A hinge's axis wobbles less than this. One that wobbles more also has a twist of the limb in it.
# Source: convention.
HINGE_WOBBLE_DEG = 3.0
# A larger change of range is marked: twice the largest error against a reference. Source: convention.
DETECTABLE_DEG = 10.0

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Path:
    """One movement's poses. The first is the one held before it, and `peak` indexes the farthest."""

    poses: Floats
    peak: int
    axis: Floats  # of its turn, in earth axes
    turned_deg: float

    @property
    def is_about_a_hinge(self) -> bool:
        """Whether it keeps to one axis, which is nearer to level than to upright."""
        axes = self.poses[: self.peak + 1] @ (self.axis @ self.poses[0])
        is_steady = np.linalg.norm(axes - self.axis, axis=1).max() < math.radians(HINGE_WOBBLE_DEG)
        return bool(is_steady and abs(self.axis[2]) < math.sin(math.radians(MAX_TILT_DEG)))

    def turned_about_vertical(self, heading_deg: float) -> "Path":
        cos, sin = math.cos(math.radians(heading_deg)), math.sin(math.radians(heading_deg))
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return replace(self, poses=turn @ self.poses, axis=turn @ self.axis)


@dataclass(frozen=True)
class Arc:
    """A movement in a plane. `aside_deg` is the angle between that and the plane that it took."""

    from_deg: float
    top_deg: float
    aside_deg: float
    turned_deg: float
    is_the_movement: bool  # and not one in another plane or direction, or a turn about the limb's length

    @property
    def rise_deg(self) -> float:
        return self.top_deg - self.from_deg


@dataclass(frozen=True, eq=False)
class Plane:
    """A zero pose, and the axis that the limb turns about."""

    zero: Floats
    axis: Floats
    # Where the limb points at 0° and at 90°. None with gravity eliminated, where only the turn is known.
    directions: Floats | None

    @classmethod
    def of(cls, path: Path, zero: Floats, posture: Posture) -> "Plane":
        """Finds the plane that this movement took, as far as the position allows one."""
        if not posture.against_gravity:
            return cls(zero, _UP if path.axis[2] >= 0 else -_UP, None)
        if not posture.starts_hanging:
            x, y = _bearing(path.axis)
            return cls(zero, np.array([x, y, 0.0]), np.array([[-y, x, 0.0], _UP]))
        if posture.test.is_hinge and posture.along_limb is None and path.is_about_a_hinge:
            # A limb stands squarely to its hinge, so it did not hang straight down if that was tilted.
            ahead = np.array([*_bearing(np.cross(path.axis, -_UP)), 0.0])
            return cls(zero, path.axis, np.array([np.cross(ahead, path.axis), ahead]))
        pointing = path.poses[: path.peak + 1] @ -zero[2]
        x, y = _bearing(pointing[np.square(pointing[:, :2] - pointing[0, :2]).sum(axis=1).argmax()])
        return cls(zero, np.array([y, -x, 0.0]), np.array([-_UP, [x, y, 0.0]]))

    def angles_deg(self, poses: Floats) -> Floats:
        """Gives each pose's angle in the plane: from -90° to 270° at first, and unbroken from there."""
        if self.directions is None:
            angle_deg = self.axis[2] * heading_deg(poses, self.zero)
        else:
            along, ahead = self.directions @ self._pointing(poses).T
            angle_deg = np.degrees(np.arctan2(ahead, along))
        angle_deg = (angle_deg + 90) % 360 - 90
        if angle_deg.max() - angle_deg.min() <= 180:
            return np.asarray(angle_deg)
        angle_deg = np.unwrap(angle_deg, period=360)
        return np.asarray(angle_deg - 360 if angle_deg.min() > 180 else angle_deg)

    def arc_of(self, path: Path) -> Arc:
        angle_deg = self.angles_deg(path.poses)
        top = 1 + int(angle_deg[1:].argmax())
        from_deg, top_deg, aside_deg = float(angle_deg[0]), float(angle_deg[top]), self._aside_deg(path, top)
        max_aside_deg, least_deg = MAX_TILT_DEG, MIN_RISE_SHARE * path.turned_deg
        if self.directions is not None:
            max_aside_deg, least_deg = MAX_ASIDE_DEG, least_deg * math.cos(math.radians(aside_deg))
        if self.directions is not None and aside_deg > STRONG_SYNERGY_DEG:
            # Seen from the side, a limb that is raised nearly sideways would seem to point straight ahead.
            ahead = min(float((self._pointing(path.poses) @ self.directions[1]).max()), 1.0)
            top_deg = min(top_deg, math.degrees(math.asin(ahead)))
        # A level limb that droops has to be lifted back. One that hangs just swings back, which is no lift.
        starts_level = self.directions is not None and not self.directions[0, 2]
        gained_deg = top_deg - (from_deg if starts_level else max(from_deg, 0))
        is_the_movement = aside_deg <= max_aside_deg and gained_deg >= least_deg
        return Arc(from_deg, round(top_deg, 1), aside_deg, path.turned_deg, is_the_movement)

    def _pointing(self, poses: Floats) -> Floats:
        assert self.directions is not None
        return np.asarray(poses @ (self.directions[0] @ self.zero))

    def _aside_deg(self, path: Path, top: int) -> float:
        if self.directions is None:
            return math.degrees(math.acos(min(abs(float(path.axis[2])), 1.0)))
        pointing = self._pointing(path.poses[: max(top, path.peak) + 1])
        # The bearing is clearest where the limb stands most squarely to its zero.
        widest = pointing[np.abs(pointing @ self.directions[0]).argmin()]
        aside, ahead = abs(float(widest @ self.axis)), float(widest @ self.directions[1])
        if aside < math.sin(math.radians(SMALLEST_ASIDE_DEG)):
            return 0.0
        return math.degrees(math.atan2(aside, ahead))


def path_and_rise(movement: Movement, zero: Floats, posture: Posture) -> tuple[Path, Floats]:
    """Gives a few of its poses, and for each sample the angle from `zero`, in its own plane."""
    held, poses = matrices_of(movement.held_attitude), matrices_of(movement.attitudes)
    width = max(1, round(SMOOTHING_S * movement.rate_hz))
    smooth = _averaged_twice(poses, width)
    poses = smooth + _averaged_twice(poses - smooth, width)  # This gives a brisk lift its top back.
    poses, axis = np.concatenate([[held], poses]), held @ movement.axis
    whole = Path(poses, movement.peak + 1, axis, movement.range_deg)
    angle_deg = Plane.of(whole, zero, posture).angles_deg(poses)
    kept = np.unique([*range(0, len(poses), width), whole.peak, angle_deg.argmax()])
    path = Path(poses[kept].astype(np.float32), int(kept.searchsorted(whole.peak)), axis, movement.range_deg)
    return path, angle_deg[1:]


def _averaged_twice(poses: Floats, width: int) -> Floats:
    for _ in range(2):
        poses = scipy.ndimage.uniform_filter1d(poses, width, axis=0, mode="nearest")
    return poses


def heading_deg(poses: Floats, zero: Floats) -> Floats:
    """Gives the part of each pose's turn from `zero` that is about the vertical."""
    turns = poses @ zero.T
    sin, cos = turns[..., 1, 0] - turns[..., 0, 1], turns[..., 0, 0] + turns[..., 1, 1]
    return np.asarray(np.degrees(np.arctan2(sin, cos)))


def _bearing(vector: Floats) -> tuple[float, float]:
    bearing_rad = math.atan2(vector[1], vector[0])
    return math.cos(bearing_rad), math.sin(bearing_rad)
