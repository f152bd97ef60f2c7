"""The model's score for a repetition, and the features that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.streams import RESISTED, Floats
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.features import RATIO_BASES
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.model import StrengthModel, starter
from mmtbox.tasks.strength.rules.break_test import Push
from mmtbox.tasks.strength.rules.findings import Finding, RangeOfMotion


@dataclass(frozen=True, eq=False)
class Reference:
    """Each level is the geometric mean of the lifts', since one person's may differ threefold."""

    numbers: tuple[int, ...]
    features: dict[str, float]
    effort_mv: Floats
    rising_mv: Floats
    log_spread: tuple[float, float]  # the prime mover's weakest and strongest effort, over the mean
    is_heavily_cleaned: bool

    @classmethod
    def of(cls, lifts: Sequence[Finding]) -> "Reference":
        plains = [each.movement.plain for each in lifts]
        emgs = [each.movement.emg for each in lifts if isinstance(each.movement.emg, EmgEvidence)]
        names = [f"{muscle}_{base}_rms_mv" for muscle in plains[0].muscles for base in RATIO_BASES]
        levels_mv = _geometric_mean([[each.features[name] for name in names] for each in plains])
        effort_mv, own = _geometric_mean([each.effort_mv for each in emgs]), emgs[0].roles.prime_mover
        spread = np.log([max(each.effort_mv[own], 1e-9) / effort_mv[own] for each in emgs])
        # A limb that was placed shows what a free lift takes only in its hold.
        rising_mv = [
            e.effort_mv if lift.is_placed else e.rising_mv for lift, e in zip(lifts, emgs, strict=True)
        ]
        return cls(
            numbers=tuple(each.number for each in plains),
            features=dict(zip(names, levels_mv.tolist(), strict=True)),
            effort_mv=effort_mv,
            rising_mv=_geometric_mean(rising_mv),
            log_spread=(float(spread.min()), float(spread.max())),
            is_heavily_cleaned=any(Flag.ARTEFACT in each.flags for each in plains),
        )


def reference_of(findings: Sequence[Finding], joint: RangeOfMotion) -> Reference | None:
    """All the sound free lifts. Where there is none, the first lesser one stands in."""
    own = [each for each in findings if each.counts and not each.fault and each.step != RESISTED]
    lifts = [each for each in own if each.is_full_lift(joint)] or own[:1]
    return Reference.of(lifts) if lifts else None


def _geometric_mean(rows: Sequence[Floats | list[float]]) -> Floats:
    levels = np.maximum(np.array(rows), 1e-9)
    return np.asarray(levels[0] if len(rows) == 1 else np.exp(np.log(levels).mean(axis=0)))


# A score beyond this means nothing, and shows that the model is broken. Source: convention.
MAX_SCORE = 100.0


@dataclass(frozen=True)
class Score:
    value: float
    interval: tuple[float, float] | None
    is_unfamiliar: bool
    model: StrengthModel


def features_of(
    finding: Finding, emg: EmgEvidence, reference: Reference, push: Push | None, joint: RangeOfMotion
) -> dict[str, float]:
    plain, is_full = finding.movement.plain, finding.extent(joint)[0]
    features = {
        **feature.ratio_features(plain.features, reference.features, tuple(plain.muscles)),
        **feature.role_features(emg.effort_mv, reference.effort_mv, emg.roles),
        "reached_share": 1.0 if is_full else finding.reached_deg / joint.full_deg,
        "resisted": float(push is not None),
        "sunk_share": push.sunk_share if push else 0.0,
    }
    if finding.force_n is not None or not finding.is_push:
        features[feature.FORCE_FEATURE] = finding.force_n or 0.0
    return plain.features | feature.rounded(features)


def score_of(
    features: dict[str, float], finding: Finding, reference: Reference, model: StrengthModel
) -> Score | Fault:
    if not set(model.features) <= features.keys():
        model = starter()  # The clinic's own model needs a force, and this push has none.
    if Flag.ARTEFACT in finding.movement.plain.flags and model.takes_plain_amplitudes:
        return Fault(Cause.SPOILT)
    # A push is also scored against the weakest and the strongest free lift, which widens its interval.
    scores, is_unfamiliar = model.scores(features, reference.log_spread if finding.is_push else ())
    if not all(abs(each) < MAX_SCORE for each in scores):  # This also catches NaN.
        return Fault(Cause.MODEL)
    scores = [round(min(max(each, 0.0), 5.0), 3) for each in scores]
    return Score(scores[0], model.interval(scores, bool(features["resisted"])), is_unfamiliar, model)
