"""A muscle test's ranges as therapists write them, wherever the joint's own angle is known."""

from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.streams import PASSIVE
from mmtbox.signals.posture import Posture
from mmtbox.tasks.strength.measurements import Measurements
from mmtbox.tasks.strength.results import Conclusion, Repetition, RuledRepetition
from mmtbox.tasks.strength.rules.named_movement import NamedMovement

# A movement that begins this near the start position begins in it. Source: convention.
FROM_START_DEG = 5.0


def with_joint_angles(
    repetitions: Sequence[RuledRepetition],
    movements: Sequence[NamedMovement],
    measurements: Measurements,
    posture: Posture,
) -> list[RuledRepetition]:
    """Gives each movement its ends. A slope may be the bed's, unless the therapist says it is the joint's."""
    start = measurements.start_pose
    if not start or posture.along_limb is None or not (start.is_stiff or posture.is_at_start(start.pose)):
        return list(repetitions)
    zero_deg = 0.0 if posture.is_at_start(start.pose) else posture.slope_error_deg(start.pose)
    by_number = {each.number: each for each in repetitions}
    for each in movements:
        if each.movement.motion_fault or not each.arc.is_the_movement:
            continue
        # The joint was seen in the start position, so its passive range reaches there.
        from_deg = min(each.arc.from_deg, 0) if each.step == PASSIVE else each.arc.from_deg
        by_number[each.number] = replace(
            by_number[each.number],
            from_deg=posture.test.joint_deg(zero_deg + (from_deg if abs(from_deg) > FROM_START_DEG else 0)),
            to_deg=posture.test.joint_deg(zero_deg + each.reached_deg),
        )
    return list(by_number.values())


def with_ranges(result: Conclusion, kept: Sequence[Repetition]) -> Conclusion:
    """Adds the ends of the highest graded lift, and of the movement that showed the passive range."""
    lifts = (each for each in kept if each.label and each.features)
    if active := max(lifts, key=lambda each: each.shown_deg, default=None):
        result = replace(result, active_from_deg=active.from_deg, active_to_deg=active.to_deg)
    shown = (each for each in kept if each.fault and each.reached_deg == result.available_range_deg)
    if passive := next(shown, None):
        result = replace(result, passive_from_deg=passive.from_deg, passive_to_deg=passive.to_deg)
    return result
