"""The pose that the lifts begin from, where the limb was turned into position after the opening rest."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from mmtbox.core.result import Flag
from mmtbox.core.streams import Floats
from mmtbox.signals.cross_check import degrees_between
from mmtbox.signals.joint_angle import Path, Plane
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import MeasuredMovement, StartPose

# A limb on a pillow or lap lies at most this far out of the plane of its lifts. Source: convention.
PILLOW_ASIDE_DEG = 25.0
# It lies at most this far into its range. Source: convention.
HIGHEST_PILLOW_DEG = 75.0
# A limb that hangs is at its start within this. Source: convention.
AT_START_DEG = 12.0
# A movement that goes to within this of the start pose may be a fall back to it. Source: convention.
FALLEN_BACK_DEG = 30.0
# A limb that hung is turned at most this far in all to lie there. Source: convention.
PILLOW_TURN_DEG = 90.0
# Two movements are alike if their axes and their first slopes are within this. Source: convention.
ALIKE_DEG = 40.0
# A start pose stands once this many lifts have begun from it. Source: convention.
SETTLING_LIFTS = 3


def moved_start(
    start: StartPose | None, movements: Sequence[MeasuredMovement], conditions: Conditions
) -> StartPose | None:
    """Gives the pose that the latest movement began from, if more lifting has begun there than at `start`."""
    sound, latest = [each for each in movements if not each.motion_fault], movements[-1]
    if latest.motion_fault or conditions.along_limb is not None or (start and start.is_confirmed):
        return None
    if Flag.NO_ZERO in latest.measured.flags:  # Its slope drifts, and it is measured from where it began.
        return None
    start = start or StartPose(sound[0].path.poses[0], sound[0].epoch)
    may_be_a_fall = degrees_between(start.pose[2], latest.path.poses[latest.path.peak][2]) < FALLEN_BACK_DEG
    if may_be_a_fall and latest.rise_m <= 0:
        return None
    if any(_is_like(each.path, latest.path) and _begins_from(each, start, conditions) for each in sound):
        return None
    lifts = [each for each in sound if each.comes_back and _is_a_lift(each, conditions)]
    here = StartPose(latest.path.poses[0], latest.epoch)
    old, new = ([each for each in lifts if _begins_from(each, pose, conditions)] for pose in (start, here))
    old_deg, new_deg = (sum(each.path.turned_deg for each in group) for group in (old, new))
    if latest not in lifts or len(old) >= SETTLING_LIFTS or new_deg <= old_deg:
        return None
    alike = next(each for each in sound if _is_like(each.path, latest.path))
    return StartPose(here.pose, here.epoch, since_s=min(new[0].measured.start_s, alike.measured.start_s))


def _is_like(path: Path, other: Path) -> bool:
    """Whether both begin at about one slope, and turn the sensor about one of its axes."""
    axes = (each.axis @ each.poses[0] for each in (path, other))
    return max(degrees_between(*axes), degrees_between(path.poses[0][2], other.poses[0][2])) < ALIKE_DEG


def _is_a_lift(movement: MeasuredMovement, conditions: Conditions) -> bool:
    path = movement.path
    return Plane.of(path, path.poses[0], conditions.test, conditions.position).arc_of(path).is_the_movement


def _begins_from(movement: MeasuredMovement, start: StartPose, conditions: Conditions) -> bool:
    """Whether it begins at the start pose, or further on in its own plane, as from a pillow."""
    path = movement.path
    axis, zero_up, up = path.axis @ path.poses[0], start.pose[2], path.poses[0][2]
    if abs(degrees_between(axis, zero_up) - degrees_between(axis, up)) > PILLOW_ASIDE_DEG:
        return False
    if not conditions.against_gravity:
        return True
    from_deg = _turn_deg(up, zero_up, axis)
    if not conditions.starts_hanging:
        return abs(from_deg) <= 90
    turned_deg = math.degrees(
        scipy.spatial.transform.Rotation.from_matrix(start.pose.T @ path.poses[0]).magnitude()
    )
    may_be_a_pillow = turned_deg <= PILLOW_TURN_DEG or movement.epoch != start.epoch
    return -AT_START_DEG <= from_deg <= (HIGHEST_PILLOW_DEG if may_be_a_pillow else AT_START_DEG)


def _turn_deg(first: Floats, second: Floats, axis: Floats) -> float:
    """Finds the turn about a unit axis that takes the first direction nearest to the second."""
    sin, cos = np.cross(first, second) @ axis, first @ second - (first @ axis) * (second @ axis)
    return math.degrees(math.atan2(sin, cos))
