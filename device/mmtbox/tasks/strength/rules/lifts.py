"""Grading each lift and push, against the exam's reference lift."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import RESISTED
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.measurements import EmgEvidence, Force
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.rules.break_test import Push, push_by_emg, push_while
from mmtbox.tasks.strength.rules.findings import THROWN, Finding, extent
from mmtbox.tasks.strength.rules.grade_table import UNCLEAR, Evidence, needed_for_5_n
from mmtbox.tasks.strength.rules.range_of_motion import RangeOfMotion
from mmtbox.tasks.strength.rules.scoring import scored
from mmtbox.tasks.strength.scale import COLLAPSED, HELD, RESISTANCE_N

# A limb that rises this soon after being pushed down is only springing back. Source: convention.
RECOVERY_S = 2.5
# A lift is flagged as a twist if less than this share of the sensor's turn was a rise. Source: convention.
TWIST_SHARE = 0.85
# A lift is flagged if it strays further than this from the test's plane. Source: convention.
NOTICEABLY_ASIDE_DEG = 20.0


def graded_lifts(findings: Sequence[Finding], joint: RangeOfMotion) -> Iterator[Repetition]:
    conditions, model = joint.conditions, joint.conditions.model
    own = [each for each in findings if each.counts and not each.fault and each.step != RESISTED]
    # A partial lift stands in as the reference only where there is no full one.
    reference = max(own, key=lambda each: each.is_free_lift(joint), default=None)
    muscles = next((tuple(each.movement.plain.muscles) for each in findings if not each.fault), ())
    misfit = model and muscles and model.misfit_in(conditions.test.name, conditions.settings, muscles)
    collapsed_s = -math.inf
    for finding in findings:
        plain = finding.movement.plain
        if fault := finding.fault or (Fault("model") if misfit else None):
            reached_deg = None if finding.movement.motion_fault else finding.reached_deg
            yield replace(plain, step=finding.step, reached_deg=reached_deg, fault=fault)
            continue
        lift = _graded(finding, reference, joint, is_springing_back=plain.start_s - collapsed_s <= RECOVERY_S)
        collapsed_s = lift.end_s if lift.outcome == COLLAPSED else collapsed_s
        yield lift


def _emg(finding: Finding) -> EmgEvidence:
    assert isinstance(finding.movement.emg, EmgEvidence)
    return finding.movement.emg


def _graded(
    finding: Finding, reference: Finding | None, joint: RangeOfMotion, is_springing_back: bool
) -> Repetition:
    conditions, plain, force = joint.conditions, finding.movement.plain, finding.movement.force
    compared = reference or finding
    is_full, is_over_half = extent(finding, finding.reached_deg, joint)
    is_pushed = finding.is_push and is_full and finding.lack_of_control != THROWN
    push = _push(finding, compared, is_springing_back) if is_pushed else None
    evidence = Evidence(
        against_gravity=conditions.against_gravity,
        is_full=is_full,
        is_over_half=is_over_half,
        lack_of_control=None if is_pushed else finding.lack_of_control,
        outcome=(push.outcome if push else UNCLEAR) if is_pushed else None,
        force_n=force.peak_n if is_pushed and isinstance(force, Force) else None,
        needed_for_5_n=needed_for_5_n(conditions.test, conditions.other_side_n),
        lacks_force=is_pushed and isinstance(force, Fault),
        owes_to_lean=(is_full, is_over_half) != extent(finding, finding.arc.top_deg, joint),
    )
    features = {
        **feature.ratio_features(plain.features, compared.movement.plain.features, tuple(plain.muscles)),
        **feature.role_features(_emg(finding).effort_mv, _emg(compared).effort_mv, _emg(finding).roles),
        "reached_share": 1.0 if is_full else finding.reached_deg / joint.full_deg,
        "resisted": float(push is not None),
        "sunk_share": push.sunk_share if push else 0.0,
    }
    if evidence.force_n is not None or not is_pushed:
        features[feature.FORCE_FEATURE] = evidence.force_n or 0.0
    lift = replace(
        plain,
        step=finding.step,
        reached_deg=finding.reached_deg,
        outcome=push.outcome if push else None,
        peak_force_n=evidence.force_n,
        force_fault=force.code if is_pushed and isinstance(force, Fault) else None,
        features=plain.features | feature.rounded(features),
        flags=(*_flags(finding, reference, conditions.against_gravity), *plain.flags),
        compared_with=None if compared is finding else compared.number,
    )
    # An artefact on the way down would pass for an effort to stay up.
    if is_pushed and evidence.force_n is None and evidence.outcome != HELD and "artefact" in plain.flags:
        return lift.withheld_for(Fault("spoilt"))
    is_heavily_cleaned = "artefact" in (*plain.flags, *compared.movement.plain.flags)
    return scored(lift, evidence, conditions.model, is_heavily_cleaned)


def _push(finding: Finding, reference: Finding, is_springing_back: bool) -> Push | None:
    angle_deg, force = finding.arc.top_deg - finding.movement.below_top_deg, finding.movement.force
    if isinstance(force, Force):
        return push_while(force.is_pushing, angle_deg) if force.peak_n >= RESISTANCE_N else None
    if is_springing_back:
        return None
    return push_by_emg(angle_deg, _emg(finding), _emg(reference), finding.is_assumed)


def _flags(finding: Finding, reference: Finding | None, against_gravity: bool) -> tuple[str, ...]:
    arc = finding.arc
    return raised_flags(
        reference=finding is reference,
        no_reference=reference is None or (finding.step == RESISTED and not finding.is_push),
        twist=against_gravity and arc.rise_deg < TWIST_SHARE * arc.turned_deg,
        drifts=against_gravity and arc.aside_deg > NOTICEABLY_ASIDE_DEG,
        tilted=not against_gravity and arc.aside_deg > NOTICEABLY_ASIDE_DEG,
    )
