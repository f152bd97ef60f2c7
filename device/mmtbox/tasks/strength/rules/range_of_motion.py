"""What an exam has shown of the joint: its zero pose, its plane and its available range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.joint_angle import MAX_ASIDE_DEG, Path, Plane, heading_deg
from mmtbox.tasks.strength.measurements import MeasuredMovement

# A lift has the full range from this share of it. Source: convention.
FULL_SHARE = 5 / 6
# Two measures of one range may differ by this much. Source: convention.
RANGE_ERROR_DEG = 10.0
# Once a full lift has been seen, a push counts from this share of the test's angle for it.
# Source: convention.
PUSHED_FROM_SHARE = 2 / 3


@dataclass(frozen=True)
class RangeOfMotion:
    """`available_deg` is the passive range, if it is known."""

    conditions: Conditions
    available_deg: float | None = None

    @property
    def target_deg(self) -> float:
        return self.conditions.test.range_deg or self.conditions.settings.exam.target_range_deg

    @property
    def range_deg(self) -> float:
        """What a lift is judged against."""
        return min(self.target_deg, self.available_deg or math.inf)

    @property
    def full_deg(self) -> float:
        exam = self.conditions.settings.exam
        share = FULL_SHARE if self.conditions.test.range_deg else exam.full_range_deg / exam.target_range_deg
        return round(self.range_deg * share, 6)

    @property
    def pushed_from_deg(self) -> float:
        return min(self.full_deg, PUSHED_FROM_SHARE * min(self.range_deg, self.conditions.test.push_deg))

    @property
    def is_limited(self) -> bool:
        return self.range_deg < self.target_deg - RANGE_ERROR_DEG / 2

    @property
    def is_testable(self) -> bool:
        return self.range_deg >= self.target_deg / 2


def available_range_deg(passive_deg: Sequence[float], lifted_deg: Sequence[float]) -> float | None:
    """None if the patient went further than the therapist, who then stopped short of the joint's limit."""
    if not passive_deg or max(lifted_deg, default=0) > max(passive_deg) + RANGE_ERROR_DEG:
        return None
    return max(passive_deg)


def paths_in_one_frame(movements: Sequence[MeasuredMovement], zero: Floats, epoch: int) -> list[Path]:
    """A gap loses the heading, so after one the limb is taken to rest facing the way it did at `zero`."""
    headings_deg = {epoch: 0.0}
    for each in sorted(movements, key=lambda each: each.motion_fault is not None):
        if each.epoch not in headings_deg:
            headings_deg[each.epoch] = float(heading_deg(each.path.poses[0], zero))
    return [
        each.path if each.epoch == epoch else each.path.turned_about_vertical(-headings_deg[each.epoch])
        for each in movements
    ]


def agreed_plane(
    passive: Sequence[Path], lifts: Sequence[Path], zero: Floats, conditions: Conditions
) -> Plane | None:
    """The plane that most movement agrees on, of those that the therapist showed if there are any."""
    test, position = conditions.test, conditions.position
    found: list[tuple[Plane, float, bool]] = []
    for index, path in enumerate((*passive, *lifts)):
        is_passive = index < len(passive)
        plane = Plane.of(path, path.poses[0] if is_passive else zero, test, position)
        if (arc := plane.arc_of(path)).is_the_movement:
            found.append((plane, arc.top_deg, is_passive))
    if not found:
        return None
    planes, tops_deg, are_passive = zip(*found, strict=True)
    axes = np.array([plane.axis for plane in planes])
    agree = axes @ axes.T >= math.cos(math.radians(MAX_ASIDE_DEG))
    candidates = np.flatnonzero(are_passive if any(are_passive) else np.ones(len(planes)))
    best = candidates[(agree[candidates] @ tops_deg).argmax()]
    # The first full movement stands for all that agree, so that later ones do not shift earlier angles.
    full_deg = RangeOfMotion(conditions).full_deg
    chosen: Plane = planes[max(candidates[agree[best, candidates]], key=lambda i: min(tops_deg[i], full_deg))]
    return chosen
