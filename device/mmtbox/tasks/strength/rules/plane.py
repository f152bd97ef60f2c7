"""The zero pose and the plane of a test, from all its movements."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmtbox.core.result import Flag
from mmtbox.signals.joint_angle import Path, Plane, heading_deg
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import MeasuredMovement, StartPose
from mmtbox.tasks.strength.rules.named_movement import RangeOfMotion

# Two movements agree if their planes are within this of each other. Source: convention.
AGREEING_PLANES_DEG = 35.0


def zero_pose(
    start: StartPose | None, movements: Sequence[MeasuredMovement], conditions: Conditions
) -> StartPose:
    """Gives where the limb lay at the start, or where it should have if that was plainly wrong."""
    if start is None:
        first = min(
            movements, key=lambda each: (bool(each.motion_fault), Flag.NO_ZERO in each.measured.flags)
        )
        start = StartPose(first.path.poses[0], first.epoch)
    if start.is_confirmed or conditions.is_at_start(start.pose):
        return start
    return replace(start, pose=conditions.levelled(start.pose))


def aligned_paths(
    movements: Sequence[MeasuredMovement], zero: StartPose, conditions: Conditions
) -> list[Path]:
    """Turns the paths so that all face the way that the limb did at zero.

    A gap in the samples loses the heading. And a limb that lies level may be swung round between lifts.
    With no rest before it, all that is known of a movement is how far it rose.
    """
    headings_deg = {zero.epoch: 0.0}
    for each in sorted(movements, key=lambda each: each.motion_fault is not None):
        if each.epoch not in headings_deg:
            headings_deg[each.epoch] = float(heading_deg(each.path.poses[0], zero.pose))
    paths = []
    for each in movements:
        if Flag.NO_ZERO in each.measured.flags:
            turn = zero.pose @ each.path.poses[0].T
            paths.append(replace(each.path, poses=turn @ each.path.poses, axis=turn @ each.path.axis))
            continue
        lies_level = conditions.position in conditions.test.lying
        off_deg = (
            float(heading_deg(each.path.poses[0], zero.pose)) if lies_level else headings_deg[each.epoch]
        )
        paths.append(each.path.turned_about_vertical(-off_deg) if off_deg else each.path)
    return paths


def agreed_plane(
    shown: Sequence[Path], lifted: Sequence[Path], zero: StartPose, conditions: Conditions
) -> Plane | None:
    """Finds the plane that most movement agrees on, going by the therapist's if there is any."""
    found: list[tuple[Plane, float, bool]] = []
    for index, path in enumerate((*shown, *lifted)):
        plane = _plane_of(path, zero, index < len(shown), conditions)
        if (arc := plane.arc_of(path)).is_the_movement:
            found.append((plane, arc.top_deg, index < len(shown)))
    if not found:
        return None
    planes, tops_deg, are_shown = zip(*found, strict=True)
    axes = np.array([plane.axis for plane in planes])
    least_cosine, weights = math.cos(math.radians(AGREEING_PLANES_DEG)), np.array(tops_deg)
    candidates = np.flatnonzero(are_shown if any(are_shown) else np.ones(len(planes)))
    # One at a time, since a table of every pair would grow with the square of a long recording.
    best = max(candidates, key=lambda i: weights[axes @ axes[i] >= least_cosine].sum())
    agreeing = candidates[axes[candidates] @ axes[best] >= least_cosine]
    # The first full movement stands for all that agree, so that later ones do not shift earlier angles.
    full_deg = RangeOfMotion(conditions).full_deg
    chosen: Plane = planes[max(agreeing, key=lambda i: min(tops_deg[i], full_deg))]
    return chosen


def _plane_of(path: Path, zero: StartPose, is_shown: bool, conditions: Conditions) -> Plane:
    plane = Plane.of(path, zero.pose, conditions)
    if not is_shown or conditions.position in conditions.test.lying or conditions.along_limb is not None:
        return plane
    # The therapist starts from the start position. So if that is lower, the opening rest was not in it.
    is_lower = plane.angles_deg(path.poses[:1])[0] < 0
    return Plane.of(path, path.poses[0], conditions) if is_lower or not conditions.against_gravity else plane
