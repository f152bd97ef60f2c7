"""Grading each lift and push."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag, raised_flags
from mmtbox.core.streams import HELD_QUESTION, RESISTED
from mmtbox.signals.force import Force
from mmtbox.signals.joint_angle import STRONG_SYNERGY_DEG
from mmtbox.tasks.strength import scale
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.results import RuledRepetition
from mmtbox.tasks.strength.rules import scoring
from mmtbox.tasks.strength.rules.above_three import PushEvidence, ruling_above_three
from mmtbox.tasks.strength.rules.break_test import (
    Push,
    Reference,
    push_by_emg,
    push_while,
    reference_of,
    sank_deg,
)
from mmtbox.tasks.strength.rules.named_movement import STAYS_UP_S, NamedMovement, RangeOfMotion
from mmtbox.tasks.strength.rules.scoring import Score
from mmtbox.tasks.strength.scale import COLLAPSED, FULL, HELD, Basis, Ruling

# A limb that rises this soon after being pushed down is only springing back. Source: convention.
RECOVERY_S = 2.5
# A lift is flagged as a twist if less than this share of the sensor's turn was a rise. Source: convention.
TWIST_SHARE = 0.85
# A lift is flagged if it strays further than this from the test's plane. Source: convention.
NOTICEABLY_ASIDE_DEG = 20.0
# One that strays further than this is flagged as a synergy. Source: convention.
SYNERGY_DEG = 40.0


def graded_lifts(movements: Sequence[NamedMovement], joint: RangeOfMotion) -> list[RuledRepetition]:
    lifts, collapsed_s, reference = [], -math.inf, reference_of(movements, joint)
    for named in movements:
        is_springing_back = named.movement.measured.start_s - collapsed_s <= RECOVERY_S
        lifts.append(lift := _graded(named, reference, joint, is_springing_back))
        collapsed_s = lift.end_s if lift.outcome == COLLAPSED else collapsed_s
    return _without_doubtful_fives(lifts, movements)


def ruling_by_range(named: NamedMovement, joint: RangeOfMotion) -> Ruling:
    """Grades by the scale's own definition, up to "at least 3"."""
    is_full, is_over_half = extent = named.extent(joint)
    if not joint.conditions.against_gravity:
        ruling = scale.SUPPORTED_FULL if is_full else scale.SUPPORTED_PART
    elif not is_full:
        ruling = scale.OVER_HALF if is_over_half else scale.UNDER_HALF
    elif named.lack_of_control:
        ruling = Ruling("3-", True, named.lack_of_control)
    else:
        ruling = scale.HELD_UP if named.is_vouched and named.seems_placed else scale.FREE_LIFT
    if extent != named.extent(joint, named.arc.top_deg - named.reached_deg):
        return Ruling(ruling.label, True, "trunk leant")
    if named.arc.aside_deg > STRONG_SYNERGY_DEG:
        return Ruling(ruling.label, True, "in a strong synergy")
    may_be_placed = isinstance(named.movement.emg, Fault) and named.movement.top_s >= STAYS_UP_S
    may_go_further = may_be_placed and named.reached_deg >= joint.test_position_deg
    is_unsure = joint.is_unseen or may_go_further or Flag.NO_ZERO in named.movement.measured.flags
    return replace(ruling, at_least=True) if is_unsure else ruling


def _graded(
    named: NamedMovement, reference: Reference | None, joint: RangeOfMotion, is_springing_back: bool
) -> RuledRepetition:
    conditions, movement = joint.conditions, named.movement
    lift = RuledRepetition.of(
        movement.measured,
        step=named.step,
        reached_deg=None if movement.motion_fault else named.reached_deg,
        fault=named.fault,
        question=named.question,
    )
    if named.fault:
        return lift
    push = None
    if named.is_push and named.is_felt and isinstance(movement.force, Force):
        push = push_while(movement.force.is_pushing, named.angle_deg)
    score: Score | Fault | None = named.score_fault
    features = lift.features
    if isinstance(movement.emg, EmgEvidence) and not named.score_fault:
        compared = reference or Reference.of([named])
        is_plain = named.arc.top_deg >= joint.pushed_from_deg and not is_springing_back
        if named.is_push and is_plain and reference and named.force_n is None:
            push = push_by_emg(named, movement.emg, reference)
        features = scoring.features_of(named, movement.emg, compared, push if reference else None, joint)
        score = scoring.score_of(features, named, compared, conditions)
    lift = replace(
        lift,
        features=features,
        flags=(*_flags(named, reference, conditions), *lift.flags),
        compared_with=reference.numbers[0] if reference and lift.number not in reference.numbers else None,
    )
    if named.is_push:
        return _with_push(lift, named, push, score, reference, conditions)
    ruling = ruling_by_range(named, joint)
    return _with_score(lift.ruled(ruling), score, ruling.label)


def _with_push(
    lift: RuledRepetition,
    named: NamedMovement,
    push: Push | None,
    score: Score | Fault | None,
    reference: Reference | None,
    conditions: Conditions,
) -> RuledRepetition:
    outcome, force, by_model, model_label = push.outcome if push else None, named.movement.force, None, "3"
    sank = sank_deg(named, push, conditions.test.push_deg)
    if isinstance(score, Score) and push and reference:
        own = scoring.ruling_by_score(score.value, outcome)
        if scoring.is_spoilt(named, score, outcome, reference):
            score = Fault(Cause.SPOILT)
        elif conditions.settings.exam.trust_model or scoring.may_decide(score, outcome, named.is_felt):
            by_model = None if sank and own.label == "5" else own
        model_label = own.label
    pad_failed = force is not None and named.force_n is None
    evidence = PushEvidence(outcome, named.force_n, pad_failed, by_model, named.answer)
    ruling = ruling_above_three(evidence, conditions)
    lift = replace(
        lift.ruled(ruling),
        # The therapist felt it hold, and the sEMG can only guess.
        outcome=None if named.answer == FULL and not named.is_felt and outcome != HELD else outcome,
        sank_deg=sank,
        peak_force_n=named.force_n,
        force_fault=force.code if isinstance(force, Fault) else None,
        answer=named.answer,
        question=HELD_QUESTION if ruling.needs_answer else None,
    )
    return _with_score(lift, score, model_label)


def _with_score(lift: RuledRepetition, score: Score | Fault | None, label: str) -> RuledRepetition:
    if not isinstance(score, Score):
        return replace(lift, score_fault=score, flags=(*lift.flags, *raised_flags(no_score=score)))
    flags = (*lift.flags, *raised_flags(out_of_range=score.is_unfamiliar, demo=score.model.demo))
    return replace(lift, score=score.value, score_interval=score.interval, model_label=label, flags=flags)


def _flags(named: NamedMovement, reference: Reference | None, conditions: Conditions) -> tuple[Flag, ...]:
    arc, against_gravity = named.arc, conditions.against_gravity
    return raised_flags(
        reference=reference and named.number in reference.numbers,
        no_reference=reference is None or (named.step == RESISTED and not against_gravity),
        vouched=named.is_vouched and not named.is_push,
        twist=against_gravity and arc.rise_deg < TWIST_SHARE * arc.turned_deg,
        drifts=against_gravity and arc.aside_deg > NOTICEABLY_ASIDE_DEG,
        synergy=against_gravity and arc.aside_deg > SYNERGY_DEG,
        tilted=not against_gravity and arc.aside_deg > NOTICEABLY_ASIDE_DEG,
    )


def _without_doubtful_fives(
    lifts: list[RuledRepetition], movements: Sequence[NamedMovement]
) -> list[RuledRepetition]:
    """Takes back each 5 of a limb that gave way in any push, unless the therapist since called it full."""
    counted = (lift for lift, named in zip(lifts, movements, strict=True) if named.counts)
    gave_way = [each.number for each in counted if each.has_given_way and each.label != "5"]
    for index, lift in enumerate(lifts):
        is_latest = gave_way and lift.number > gave_way[-1]
        if gave_way and lift.label == "5" and not (is_latest and lift.answer == FULL):
            question = HELD_QUESTION if is_latest and not lift.answer else None
            ruling = Ruling("4", bool(question), "gave way in another push", lift.basis or Basis.FORCE)
            lifts[index] = replace(lift.ruled(ruling), question=question)
    return lifts
