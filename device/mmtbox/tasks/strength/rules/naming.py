"""Naming each movement by its evidence: whose doing it was, and whether it was a push."""

from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import (
    ACTIVE,
    ASSISTED,
    HELD_QUESTION,
    IMU,
    PASSIVE,
    RESISTED,
    REST,
    UNAIDED_QUESTION,
    Floats,
    Step,
)
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.joint_angle import Arc, Path, Plane
from mmtbox.tasks.strength.marks import TherapistFacts
from mmtbox.tasks.strength.measurements import EmgEvidence, Force, MeasuredMovement, StartPose
from mmtbox.tasks.strength.results import UNGRADED_STEPS
from mmtbox.tasks.strength.rules import activity
from mmtbox.tasks.strength.rules.named_movement import (
    DROPPED,
    THROWN,
    NamedMovement,
    RangeOfMotion,
    available_range_deg,
)
from mmtbox.tasks.strength.rules.plane import agreed_plane, aligned_paths, zero_pose

# A limb that rises faster than this, and that no muscle then carries, was thrown up. Source: convention.
THROWN_DPS = 150.0
# A limb that stays at the top for this long was held, and not thrown. Source: convention.
HELD_UP_S = 0.5
# A limb that falls faster than this, with no muscle to carry it, was dropped. Source: convention.
DROPPED_DPS = 220.0
# A limp arm that is let go at shoulder height passes this speed, so no muscle carried it. Source: convention.
FREE_FALL_DPS = 300.0
# A fall that is also this many times as fast as the rise was a drop, whatever the sEMG. Source: convention.
FALL_RATIO = 1.5
# A placed limb has stayed up if it is at the top for this long. Source: convention.
STAYS_UP_S = 1.5
# A free lift that stays at the top for this long may have been pushed, so the box asks. Source: convention.
LONG_HOLD_S = 3.5


def name_movements(
    measured: Sequence[MeasuredMovement],
    start: StartPose | None,
    facts: TherapistFacts,
    conditions: Conditions,
) -> tuple[list[NamedMovement], Plane | None, RangeOfMotion]:
    if not measured:
        return [], None, RangeOfMotion(conditions)
    movements, plane = _in_the_plane(measured, start, facts, conditions)
    in_plane = [each for each in movements if _shows_the_joint(each)]
    handled_mv = _handled_mv(in_plane, facts)
    movements = [_with_activity(each, handled_mv, conditions) for each in movements]
    joint = RangeOfMotion(conditions, _available_range_deg(movements))
    movements = [_on_the_scale(each, joint, facts) for each in movements]
    full_lifts = [each for each in movements if each.is_full_lift(joint)]
    first_full = min(full_lifts, key=lambda each: each.step == RESISTED, default=None)
    if first_full and conditions.against_gravity:
        movements = [_as_push(each, first_full, handled_mv, joint) for each in movements]
    return movements, plane, joint


def _in_the_plane(
    measured: Sequence[MeasuredMovement],
    start: StartPose | None,
    facts: TherapistFacts,
    conditions: Conditions,
) -> tuple[list[NamedMovement], Plane | None]:
    zero = zero_pose(start, measured, conditions)
    paths, steps = aligned_paths(measured, zero, conditions), [_step_of(each, facts) for each in measured]
    shown: list[Path] = []
    lifted: list[Path] = []
    for movement, path, step in zip(measured, paths, steps, strict=True):
        if movement.motion_fault or movement.measured.number in facts.discarded or step in (REST, ASSISTED):
            continue
        (shown if step == PASSIVE or activity.is_silent(movement.emg) else lifted).append(path)
    plane = agreed_plane(shown, lifted, zero, conditions)
    arcs = (
        (plane or Plane.of(path, zero.pose, conditions.test, conditions.position)).arc_of(path)
        for path in paths
    )
    return [_by_its_step(*each, facts, conditions) for each in zip(measured, steps, arcs, strict=True)], plane


def _step_of(movement: MeasuredMovement, facts: TherapistFacts) -> Step | None:
    """What the therapist said, or else what the box had asked for. None if neither is known."""
    number = movement.measured.number
    step = facts.steps.get(number)
    if step is None and facts.prompts:
        step = Step(facts.prompt_at(movement.under_way_s).action)
        if step == REST:  # A weak limb is slow to answer "Try now", and may still be rising at "Relax".
            step = Step(facts.prompt_at(movement.measured.start_s).action)
    if facts.unaided.get(number) is True and step in (PASSIVE, REST):
        return ACTIVE
    return ASSISTED if facts.unaided.get(number) is False and step not in (PASSIVE, REST) else step


def _by_its_step(
    movement: MeasuredMovement, step: Step | None, arc: Arc, facts: TherapistFacts, conditions: Conditions
) -> NamedMovement:
    number = movement.measured.number
    lean_deg = movement.measured.trunk_lean_deg if conditions.starts_hanging and step != PASSIVE else 0
    named = NamedMovement(
        movement=movement,
        step=step or ACTIVE,
        arc=arc,
        reached_deg=round(arc.top_deg - min(lean_deg or 0, max(arc.top_deg, 0)), 1),
        counts=number not in facts.discarded,
        is_assumed=not facts.prompts and step in (None, RESISTED),
        answer=facts.resistance.get(number),
        unaided=facts.unaided.get(number),
        lack_of_control=_lack_of_control(movement) if conditions.against_gravity else None,
    )
    is_break_test = named.step == ACTIVE and named.is_felt and number not in facts.steps
    return replace(named, step=RESISTED) if is_break_test and conditions.against_gravity else named


def _lack_of_control(movement: MeasuredMovement) -> str | None:
    """A strong person may lift briskly. It is a lack of control only where no muscle carries the limb."""
    emg = movement.emg
    is_swung = movement.rising_dps > THROWN_DPS and movement.top_s < HELD_UP_S
    if is_swung and not (isinstance(emg, EmgEvidence) and activity.holds_it(emg)):
        return THROWN
    if movement.falling_dps <= DROPPED_DPS:
        return None
    # A muscle takes a moment to fall silent, and a fall sets off its reflex. So speed alone can show a drop.
    is_free_fall = movement.falling_dps > min(FREE_FALL_DPS, FALL_RATIO * movement.rising_dps)
    if not is_free_fall and activity.carries_it_down(emg):
        return None
    return THROWN if is_swung else DROPPED


def _shows_the_joint(named: NamedMovement) -> bool:
    return named.counts and not named.movement.motion_fault and named.arc.is_the_movement


def _handled_mv(in_plane: Sequence[NamedMovement], facts: TherapistFacts) -> list[Floats]:
    """What handling and stretch did to the sEMG in the latest passive step.

    If the therapist has vouched for a lift, or a push has gone well beyond that level, then it was a working
    muscle and is no baseline.
    """
    sound = [(each, each.movement.emg) for each in in_plane if isinstance(each.movement.emg, EmgEvidence)]
    passive = [(each.movement.under_way_s, emg) for each, emg in sound if each.step == PASSIVE]
    if not passive or any(each.unaided for each in in_plane):
        return []
    since_s = facts.prompt_at(passive[-1][0]).start_s
    latest = [emg for time_s, emg in passive if time_s >= since_s]
    levels_mv = [emg.rising_mv for emg in latest]
    if any(each.step == RESISTED and activity.works_at_the_top(emg, levels_mv) for each, emg in sound):
        return [emg.rising_mv for emg in latest if not activity.works_at_the_top(emg)]
    return levels_mv


def _with_activity(
    named: NamedMovement, handled_mv: Sequence[Floats], conditions: Conditions
) -> NamedMovement:
    """With the reason why this is not the patient's own movement in the test's plane, if there is one."""
    movement, emg = named.movement, named.movement.emg
    if movement.motion_fault:
        return replace(named, fault=emg if isinstance(emg, Fault) else movement.motion_fault)
    if named.step == PASSIVE and not named.arc.is_the_movement:
        return replace(named, fault=Fault(Cause.POSITION if conditions.against_gravity else Cause.NOT_LEVEL))
    if named.step in UNGRADED_STEPS:
        fault = Fault(UNGRADED_STEPS[named.step])
    elif isinstance(emg, Fault):
        return replace(named, fault=emg)
    elif not named.arc.is_the_movement or emg.fault:
        return replace(named, fault=emg.fault if named.arc.is_the_movement else Fault(Cause.WRONG_MOVEMENT))
    elif _is_own_lift(named, emg, handled_mv, conditions):
        return replace(named, fault=emg.copied) if emg.copied else named
    elif named.unaided and _stays_up(named, emg, conditions):
        return replace(named, is_placed=True, fault=emg.copied)
    else:
        fault = Fault(Cause.PASSIVE)
    may_be_own = (
        isinstance(emg, EmgEvidence)
        and named.arc.is_the_movement
        and not (emg.fault or emg.copied or named.step == ASSISTED)
        and (_is_own_lift(named, emg, (), conditions) or _stays_up(named, emg, conditions))
    )
    return replace(named, fault=fault, question=UNAIDED_QUESTION if may_be_own else None)


def _is_own_lift(
    named: NamedMovement, emg: EmgEvidence, handled_mv: Sequence[Floats], conditions: Conditions
) -> bool:
    must_hold = conditions.starts_hanging and named.lack_of_control != THROWN
    return activity.raises_it(emg, handled_mv) and (not must_hold or activity.holds_it(emg))


def _stays_up(named: NamedMovement, emg: EmgEvidence, conditions: Conditions) -> bool:
    is_held = named.movement.top_s >= STAYS_UP_S and activity.works_at_the_top(emg)
    return conditions.against_gravity and is_held


def _available_range_deg(movements: Sequence[NamedMovement]) -> float | None:
    in_plane = [each for each in movements if _shows_the_joint(each)]
    passive_deg = [each.reached_deg for each in in_plane if each.step == PASSIVE]
    if passive_deg:  # The therapist may show the movement again in any step.
        passive_deg += [each.reached_deg for each in in_plane if activity.is_silent(each.movement.emg)]
    return available_range_deg(passive_deg, [each.reached_deg for each in in_plane if not each.fault])


def _on_the_scale(named: NamedMovement, joint: RangeOfMotion, facts: TherapistFacts) -> NamedMovement:
    """With the reason why it cannot be placed on the scale, if there is one, and with what is left to ask."""
    movement, said = named.movement, facts.steps.get(named.number)
    fault, question = named.fault, named.question
    is_low = named.reached_deg < joint.test_position_deg
    if movement.continues and not movement.motion_fault:
        fault, question = Fault(UNGRADED_STEPS.get(named.step, Cause.NOT_PUSHED)), None
    elif named.is_placed and is_low:
        fault = Fault(Cause.PASSIVE)
    elif fault:
        emg = movement.emg
        is_only_placed = isinstance(emg, EmgEvidence) and question and not activity.raises_it(emg)
        question = None if is_only_placed and is_low else question
    elif named.arc.from_deg > joint.range_deg / 2 and not named.is_placed:
        is_held_at_the_end = named.extent(joint)[0] and joint.conditions.against_gravity
        if not (named.unaided and is_held_at_the_end):
            fault, question = Fault(Cause.STARTS_HIGH), UNAIDED_QUESTION if is_held_at_the_end else None
    elif named.reached_deg < min(named.arc.top_deg, joint.conditions.settings.exam.min_range_deg):
        fault = Fault(Cause.TRUNK_ONLY)
    if not fault and len({named.extent(joint, off_deg) for off_deg in movement.doubt_deg}) > 1:
        fault = Fault(Cause.BORDERLINE, IMU)
    if not (fault or joint.is_testable):
        fault = Fault(Cause.NOT_TESTABLE)
    if named.unaided is not None or said in UNGRADED_STEPS:
        question = None
    if not (fault or said) and _may_have_been_pushed(named, joint):
        question = HELD_QUESTION
    if (fault, question) == (named.fault, named.question):
        return named
    return replace(named, fault=fault, question=question)


def _may_have_been_pushed(named: NamedMovement, joint: RangeOfMotion) -> bool:
    """A break test that the box did not see coming shows only as a long hold."""
    movement = named.movement
    is_long = movement.top_s >= LONG_HOLD_S and not (
        movement.is_continued or isinstance(movement.force, Force)
    )
    return is_long and named.step == ACTIVE and joint.conditions.against_gravity and named.is_full_lift(joint)


def _as_push(
    named: NamedMovement, first_full: NamedMovement, handled_mv: Sequence[Floats], joint: RangeOfMotion
) -> NamedMovement:
    """Once a full lift has been seen, the limb may be placed, and a spoilt sEMG costs only the score."""
    movement, emg = named.movement, named.movement.emg
    if named.step != RESISTED and not (named.is_assumed and named.number > first_full.number):
        return named
    named = replace(named, step=RESISTED)
    is_certain = named.is_felt or named.answer is not None
    if named.is_assumed and not is_certain:
        is_push = not named.fault and named.extent(joint)[0] and named.lack_of_control != THROWN
        return replace(named, is_push=True) if is_push else named
    is_in_position = named.arc.top_deg + movement.doubt_deg[0] >= joint.pushed_from_deg
    is_thrown = named.lack_of_control == THROWN and not is_certain
    if movement.motion_fault or is_thrown or not (named.arc.is_the_movement and is_in_position):
        return named
    if isinstance(emg, Fault):
        emg_fault: Fault | None = emg
    else:
        emg_fault = emg.fault or (
            emg.copied if activity.works_at_the_top(emg, handled_mv) else Fault(Cause.PASSIVE)
        )
    return replace(named, is_push=True, fault=None, emg_fault=emg_fault, question=None)
