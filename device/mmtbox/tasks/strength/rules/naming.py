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
    START,
    UNAIDED_QUESTION,
    Floats,
    Step,
)
from mmtbox.signals.force import Force
from mmtbox.signals.joint_angle import Arc, Path, Plane
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.marks import TherapistFacts
from mmtbox.tasks.strength.measurements import EmgEvidence, MeasuredMovement, Measurements
from mmtbox.tasks.strength.results import UNGRADED_STEPS
from mmtbox.tasks.strength.rules import activity
from mmtbox.tasks.strength.rules.lifts import ruling_by_range
from mmtbox.tasks.strength.rules.named_movement import (
    DROPPED,
    RANGE_ERROR_DEG,
    THROWN,
    NamedMovement,
    RangeOfMotion,
)
from mmtbox.tasks.strength.rules.plane import agreed_plane, aligned_paths, zero_pose
from mmtbox.tasks.strength.scale import rank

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
# The therapist may have finished a lift whose sEMG ends at this share of its due. Source: convention.
FADED_SHARE = 0.5
# A free lift that stays at the top for this long may have been pushed, so the box asks. Source: convention.
LONG_HOLD_S = 3.5


def name_movements(
    measurements: Measurements, facts: TherapistFacts, conditions: Conditions
) -> tuple[list[NamedMovement], Plane | None, RangeOfMotion]:
    """Names each movement, and gives the plane and the range that they agree on."""
    movements, plane = _in_the_plane(measurements, facts, conditions)
    handled_mv = _handled_mv([each for each in movements if _shows_the_joint(each)], facts)
    movements = [_with_whose_doing(each, handled_mv, facts, conditions) for each in movements]
    joint = _range_of_motion(movements, facts, conditions)
    vouched = [each for each in movements if each.is_vouched and each.counts]
    movements = [_on_the_scale(_as_vouched(each, vouched, joint), joint, facts) for each in movements]
    full_lifts = [each for each in movements if each.is_full_lift(joint)]
    first_full = min(full_lifts, key=lambda each: each.step == RESISTED, default=None)
    if first_full and conditions.against_gravity:
        movements = [_as_push(each, first_full, handled_mv, joint) for each in movements]
    return movements, plane, joint


def _in_the_plane(
    measurements: Measurements, facts: TherapistFacts, conditions: Conditions
) -> tuple[list[NamedMovement], Plane | None]:
    if not (measured := measurements.movements):
        return [], None
    zero = zero_pose(measurements.start_pose, measured, conditions)
    paths, steps = aligned_paths(measured, zero, conditions), [_step_of(each, facts) for each in measured]
    shown: list[Path] = []
    lifted: list[Path] = []
    for movement, path, step in zip(measured, paths, steps, strict=True):
        if movement.motion_fault or movement.measured.number in facts.discarded or step in (REST, ASSISTED):
            continue
        is_shown = step == PASSIVE or activity.is_silent(movement.emg)
        (shown if is_shown and path.turned_deg >= conditions.handling_deg else lifted).append(path)
    plane = agreed_plane(shown, lifted, zero, conditions)
    arcs = ((plane or Plane.of(path, zero.pose, conditions)).arc_of(path) for path in paths)
    return [_by_its_step(*each, facts, conditions) for each in zip(measured, steps, arcs, strict=True)], plane


def _step_of(movement: MeasuredMovement, facts: TherapistFacts) -> Step | None:
    """Gives what the therapist said, or else what the box had asked for. None if neither is known."""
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
    lean_deg = movement.measured.trunk_lean_deg if conditions.lean_helps and step != PASSIVE else 0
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
    """Says whether it was thrown up or dropped. A brisk lift is neither, as long as the muscle carries it."""
    emg = movement.emg
    is_swung = movement.rising_dps > THROWN_DPS and movement.top_s < HELD_UP_S
    if is_swung and not activity.holds_it(emg):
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
    """Gives what handling and stretch did to the sEMG in the latest passive step.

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


def _with_whose_doing(
    named: NamedMovement, handled_mv: Sequence[Floats], facts: TherapistFacts, conditions: Conditions
) -> NamedMovement:
    """Adds why this is not the patient's own movement in the test's plane, or the question on that."""
    movement, emg = named.movement, named.movement.emg
    if movement.motion_fault:
        return replace(named, fault=movement.motion_fault)
    if not named.arc.is_the_movement:
        wrong_position = Cause.POSITION if conditions.against_gravity else Cause.NOT_LEVEL
        causes = UNGRADED_STEPS | {PASSIVE: wrong_position}
        return replace(named, fault=Fault(causes.get(named.step, Cause.WRONG_MOVEMENT)))
    if named.step in UNGRADED_STEPS:
        # With no sEMG to go by, the box believes its prompt. Only a rest leaves the matter open.
        is_resting = named.step == REST and facts.prompt_at(movement.under_way_s).value != START
        may_be_own = (
            is_resting if isinstance(emg, Fault) else named.seems_placed or _is_own(named, (), conditions)
        )
        question = UNAIDED_QUESTION if may_be_own and named.step != ASSISTED else None
        return replace(named, fault=Fault(UNGRADED_STEPS[named.step]), question=question)
    if isinstance(emg, EmgEvidence) and emg.other_test:
        return replace(named, fault=Fault(Cause.OTHER_TEST, emg.other_test))
    usual = RangeOfMotion(conditions)
    counts_if_placed = usual.test_position_deg <= named.reached_deg < usual.full_deg
    if _is_own(named, handled_mv, conditions) and not (named.seems_placed and counts_if_placed):
        return named
    if named.unaided:
        return replace(named, is_vouched=True)
    doubt = Fault(Cause.PASSIVE if activity.is_silent(emg, handled_mv) else Cause.UNCLEAR)
    return replace(named, fault=emg if isinstance(emg, Fault) else doubt, question=UNAIDED_QUESTION)


def _is_own(named: NamedMovement, handled_mv: Sequence[Floats], conditions: Conditions) -> bool:
    """Whether the sEMG shows that the patient did all of it."""
    emg, must_hold = named.movement.emg, conditions.starts_hanging and named.lack_of_control != THROWN
    if isinstance(emg, Fault) or emg.late_share < FADED_SHARE:
        return False
    return activity.raises_it(emg, handled_mv) and (not must_hold or activity.holds_it(emg))


def _range_of_motion(
    movements: Sequence[NamedMovement], facts: TherapistFacts, conditions: Conditions
) -> RangeOfMotion:
    """Finds the passive range. The therapist may show the movement in any step."""
    shown = [m for m in movements if m.step in (PASSIVE, ASSISTED) or m.fault == Fault(Cause.PASSIVE)]
    prompts = [facts.prompt_at(each.movement.under_way_s).action for each in movements]
    was_asked = any(each.action == PASSIVE for each in facts.prompts)
    joint = RangeOfMotion(conditions, is_unseen=was_asked and not shown and PASSIVE not in prompts)
    shown = [each for each in shown if _shows_the_joint(each)]
    if not any(each.step == PASSIVE for each in shown):
        return joint
    passive_deg, lowest_deg = max(m.reached_deg for m in shown), min(m.arc.from_deg for m in shown)
    # If the patient went further, the therapist had stopped short of the joint's limit.
    if all(each.fault or each.reached_deg <= passive_deg + RANGE_ERROR_DEG for each in movements):
        joint = replace(joint, available_deg=passive_deg)
    droops = lowest_deg < -conditions.handling_deg and conditions.position in conditions.test.lying
    return replace(joint, hangs_deg=lowest_deg) if droops or lowest_deg > joint.half_deg else joint


def _as_vouched(named: NamedMovement, vouched: list[NamedMovement], joint: RangeOfMotion) -> NamedMovement:
    """Lets one answer serve for each lift that is like the one it was about, and no better."""
    if named.question != UNAIDED_QUESTION or named.step in UNGRADED_STEPS or named.is_assumed:
        return named
    is_silent = activity.is_silent(named.movement.emg)
    alike = (each for each in vouched if activity.is_silent(each.movement.emg) or not is_silent)
    best = max((rank(ruling_by_range(each, joint).label) for each in alike), default=-1)
    if rank(ruling_by_range(named, joint).label) <= best:
        return replace(named, is_vouched=True, fault=None, question=None)
    return named


def _on_the_scale(named: NamedMovement, joint: RangeOfMotion, facts: TherapistFacts) -> NamedMovement:
    """Adds why it cannot be placed on the scale, if it cannot, and what is left to ask."""
    movement, said = named.movement, facts.steps.get(named.number)
    fault, question = named.fault, named.question
    if movement.continues and not movement.motion_fault:
        fault, question = Fault(UNGRADED_STEPS.get(named.step, Cause.NOT_PUSHED)), None
    elif fault and not question:
        return named
    elif named.arc.from_deg > joint.half_deg:
        is_held_at_the_end = named.extent(joint)[0] and joint.conditions.against_gravity
        if not (named.unaided and is_held_at_the_end):
            fault = fault or Fault(Cause.STARTS_HIGH)
            question = UNAIDED_QUESTION if is_held_at_the_end else None
    elif named.reached_deg < min(named.arc.top_deg, joint.conditions.settings.exam.min_range_deg):
        fault, question = fault or Fault(Cause.TRUNK_ONLY), None
    if not fault and len({named.extent(joint, off_deg) for off_deg in movement.doubt_deg}) > 1:
        fault = Fault(Cause.BORDERLINE, IMU)
    if not (fault or joint.is_testable):
        fault = Fault(Cause.NOT_TESTABLE)
    if named.unaided is not None or said in UNGRADED_STEPS:
        question = None
    if not (fault or said) and _may_have_been_pushed(named, joint):
        question = HELD_QUESTION
    return replace(named, fault=fault, question=question)


def _may_have_been_pushed(named: NamedMovement, joint: RangeOfMotion) -> bool:
    """Whether it was a long hold. A break test that the box did not see coming shows only as that."""
    movement = named.movement
    is_accounted_for = movement.is_continued or isinstance(movement.force, Force) or named.step != ACTIVE
    is_long = movement.top_s >= LONG_HOLD_S and joint.conditions.against_gravity
    return is_long and not is_accounted_for and named.is_full_lift(joint)


def _as_push(
    named: NamedMovement, first_full: NamedMovement, handled_mv: Sequence[Floats], joint: RangeOfMotion
) -> NamedMovement:
    """Names a push. Once a full lift has been seen, it counts at any angle, and needs no sEMG."""
    movement, emg = named.movement, named.movement.emg
    if named.step != RESISTED and not (named.is_assumed and named.number > first_full.number):
        return named
    named = replace(named, step=RESISTED)
    is_certain = named.is_felt or named.answer is not None
    is_thrown = named.lack_of_control == THROWN and not is_certain
    if movement.motion_fault or is_thrown or not named.arc.is_the_movement:
        return named
    if named.is_assumed and not is_certain:
        return replace(named, is_push=not named.fault and named.extent(joint)[0])
    is_idle = isinstance(emg, EmgEvidence) and not activity.works_at_the_top(emg, handled_mv)
    if not is_certain and (is_idle or named.arc.top_deg < joint.pushed_from_deg):
        return replace(named, question=HELD_QUESTION)  # It may as well have been handling.
    return replace(named, is_push=True, fault=None, question=None)
