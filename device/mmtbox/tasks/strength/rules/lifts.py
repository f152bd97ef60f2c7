"""Grading each lift and push."""

import math
from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag, raised_flags
from mmtbox.core.streams import HELD_QUESTION, RESISTED
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.results import RuledRepetition
from mmtbox.tasks.strength.rules.above_three import (
    PushEvidence,
    contradicts,
    ruling_above_three,
    ruling_by_score,
)
from mmtbox.tasks.strength.rules.break_test import Push, push_by_emg, push_while
from mmtbox.tasks.strength.rules.named_movement import NamedMovement, RangeOfMotion
from mmtbox.tasks.strength.rules.reference import Reference, reference_of
from mmtbox.tasks.strength.rules.scoring import Score, features_of, score_of
from mmtbox.tasks.strength.scale import COLLAPSED, FREE_LIFT, FULL, GAVE_WAY, HELD, Basis, Ruling

# A limb that rises this soon after being pushed down is only springing back. Source: convention.
RECOVERY_S = 2.5
# Heavy cleaning of the sEMG can move a score by this much. Source: convention.
CLEANING_SCORE_ERROR = 0.25
# A lift is flagged as a twist if less than this share of the sensor's turn was a rise. Source: convention.
TWIST_SHARE = 0.85
# A lift is flagged if it strays further than this from the test's plane. Source: convention.
NOTICEABLY_ASIDE_DEG = 20.0


def graded_lifts(movements: Sequence[NamedMovement], joint: RangeOfMotion) -> list[RuledRepetition]:
    conditions, model, reference = joint.conditions, joint.conditions.model, reference_of(movements, joint)
    muscles = next((tuple(each.movement.measured.muscles) for each in movements if not each.fault), ())
    misfits = model and muscles and model.misfit_in(conditions.test.name, conditions.settings, muscles)
    lifts, collapsed_s = [], -math.inf
    for named in movements:
        if misfits:
            named = replace(named, emg_fault=Fault(Cause.MODEL))
        is_springing_back = named.movement.measured.start_s - collapsed_s <= RECOVERY_S
        lifts.append(lift := _graded(named, reference, joint, is_springing_back))
        collapsed_s = lift.end_s if lift.outcome == COLLAPSED else collapsed_s
    return _without_outdated_fives(lifts, movements)


def ruling_by_range(named: NamedMovement, joint: RangeOfMotion) -> Ruling:
    """The scale's own definition, up to "at least 3"."""
    is_full, is_over_half = extent = named.extent(joint)
    if not joint.conditions.against_gravity:
        ruling = (
            Ruling("2", True, "full range, supported")
            if is_full
            else Ruling("2-", False, "part range, supported")
        )
    elif not is_full:
        ruling = (
            Ruling("3-", False, "over half the range")
            if is_over_half
            else Ruling("2+", False, "under half the range")
        )
    elif named.lack_of_control:
        ruling = Ruling("3-", True, named.lack_of_control)
    else:
        ruling = replace(FREE_LIFT, reason="holds it up") if named.is_placed else FREE_LIFT
    owes_to_lean = extent != named.extent(joint, named.arc.top_deg - named.reached_deg)
    ruling = replace(ruling, at_least=True) if Flag.NO_ZERO in named.movement.measured.flags else ruling
    return Ruling(ruling.label, True, "trunk leant") if owes_to_lean else ruling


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
    if named.is_push and named.is_felt and not isinstance(movement.force, Fault | None):
        push = push_while(movement.force.is_pushing, named.angle_deg)
    score: Score | Fault | None = named.emg_fault
    features, compared = lift.features, reference
    if isinstance(movement.emg, EmgEvidence) and not named.emg_fault:
        compared = reference or Reference.of([named])
        if named.is_push and reference and named.force_n is None and not is_springing_back:
            push = push_by_emg(named, movement.emg, reference)
        features = features_of(named, movement.emg, compared, push if reference else None, joint)
        score = score_of(features, named, compared, conditions.model) if conditions.model else None
    lift = replace(
        lift,
        features=features,
        flags=(*_flags(named, reference, conditions), *lift.flags),
        compared_with=reference.numbers[0] if reference and lift.number not in reference.numbers else None,
    )
    if named.is_push:
        return _with_push(lift, named, push, score, reference, conditions)
    ruling = ruling_by_range(named, joint)
    return (
        lift.withheld_for(score)
        if isinstance(score, Fault)
        else _with_score(lift, ruling, score, ruling.label)
    )


def _with_push(
    lift: RuledRepetition,
    named: NamedMovement,
    push: Push | None,
    score: Score | Fault | None,
    reference: Reference | None,
    conditions: Conditions,
) -> RuledRepetition:
    outcome, force, by_model, model_label = push.outcome if push else None, named.movement.force, None, "3"
    if isinstance(score, Score) and push and reference:
        if _is_spoilt(lift, score, outcome, reference):
            score = Fault(Cause.SPOILT)
        else:
            own = ruling_by_score(score.value, outcome)
            is_sure = score.model.is_proven and not contradicts(score.value, outcome)
            by_model, model_label = (
                own if is_sure or conditions.settings.exam.trust_model else None,
                own.label,
            )
    evidence = PushEvidence(
        outcome=outcome,
        force_n=named.force_n,
        pad_failed=force is not None and named.force_n is None,
        by_model=by_model,
        answer=named.answer,
    )
    ruling = ruling_above_three(evidence, conditions)
    lift = replace(
        lift,
        # The therapist felt it hold, and the sEMG can only guess.
        outcome=None if named.answer == FULL and not named.is_felt and outcome != HELD else outcome,
        peak_force_n=named.force_n,
        force_fault=force.code if isinstance(force, Fault) else None,
        answer=named.answer,
        question=HELD_QUESTION if ruling.needs_answer else None,
    )
    if not isinstance(score, Fault):
        return _with_score(lift, ruling, score, model_label)
    if ruling.basis == Basis.SCALE:
        # A limb whose muscle was silent was only moved by the therapist, so there is nothing to ask.
        return replace(
            lift.withheld_for(score), question=None if score.code == Cause.PASSIVE else lift.question
        )
    return replace(lift.ruled(ruling), flags=(*lift.flags, Flag.NO_SCORE))


def _is_spoilt(lift: RuledRepetition, score: Score, outcome: str | None, reference: Reference) -> bool:
    """Whether what cleaning left of an artefact could have changed the model's grade."""
    is_cleaned = Flag.ARTEFACT in lift.flags
    if is_cleaned and lift.peak_force_n is None and outcome in (GAVE_WAY, COLLAPSED):
        return True  # An artefact on the way down would pass for an effort to stay up.
    least, most = (ruling_by_score(score.value + sign * CLEANING_SCORE_ERROR, outcome) for sign in (-1, 1))
    return (is_cleaned or reference.is_heavily_cleaned) and least != most


def _with_score(
    lift: RuledRepetition, ruling: Ruling, score: Score | None, model_label: str
) -> RuledRepetition:
    if score is None:
        return lift.ruled(ruling)
    return replace(
        lift.ruled(ruling),
        score=score.value,
        score_interval=score.interval,
        model_label=model_label,
        flags=(*lift.flags, *raised_flags(out_of_range=score.is_unfamiliar, demo=score.model.demo)),
    )


def _flags(named: NamedMovement, reference: Reference | None, conditions: Conditions) -> tuple[Flag, ...]:
    arc, against_gravity = named.arc, conditions.against_gravity
    return raised_flags(
        reference=reference and named.number in reference.numbers,
        no_reference=reference is None or (named.step == RESISTED and not against_gravity),
        twist=against_gravity and arc.rise_deg < TWIST_SHARE * arc.turned_deg,
        drifts=against_gravity and arc.aside_deg > NOTICEABLY_ASIDE_DEG,
        tilted=not against_gravity and arc.aside_deg > NOTICEABLY_ASIDE_DEG,
    )


def _without_outdated_fives(
    lifts: list[RuledRepetition], movements: Sequence[NamedMovement]
) -> list[RuledRepetition]:
    """A limb that was seen to give way is not a 5 on the strength of an earlier hold, unless by force."""
    gave_way = False
    for index in reversed(range(len(lifts))):
        lift = lifts[index]
        if gave_way and lift.label == "5" and lift.basis in (Basis.MODEL, Basis.THERAPIST):
            lifts[index] = lift.ruled(Ruling("4", False, "gave way later", lift.basis, lift.resistance))
        is_limit = lift.basis in (Basis.FORCE, Basis.MODEL, Basis.THERAPIST) and not lift.at_least
        gave_way |= movements[index].counts and is_limit and lift.label != "5"
    return lifts
