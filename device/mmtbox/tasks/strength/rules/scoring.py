"""The model's score and its own grade for a repetition, and the features that it is given."""

from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.certainty import ScoredPush
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.model import StrengthModel, starter
from mmtbox.tasks.strength.results import FORCE_FEATURE
from mmtbox.tasks.strength.rules.break_test import Push, Reference
from mmtbox.tasks.strength.rules.named_movement import NamedMovement, RangeOfMotion
from mmtbox.tasks.strength.scale import COLLAPSED, ENDINGS, GAVE_WAY, HELD, Basis, Ruling

# Heavy cleaning of the sEMG can move a score by this much. Source: convention.
CLEANING_SCORE_ERROR = 0.25
# A score beyond this means nothing, and shows that the model is broken. Source: convention.
MAX_SCORE = 100.0


@dataclass(frozen=True)
class Score:
    value: float
    interval: tuple[float, float] | None
    is_unfamiliar: bool
    model: StrengthModel


def features_of(
    named: NamedMovement, emg: EmgEvidence, reference: Reference, push: Push | None, joint: RangeOfMotion
) -> dict[str, float]:
    measured, is_full = named.movement.measured, named.extent(joint)[0]
    features = {
        **feature.ratio_features(measured.features, reference.features, tuple(measured.muscles)),
        **feature.role_features(emg.effort_mv, reference.effort_mv, emg.roles),
        "reached_share": 1.0 if is_full else named.reached_deg / joint.full_deg,
        "resisted": float(push is not None),
        "sunk_share": push.sunk_share if push else 0.0,
    }
    if named.force_n is not None or not named.is_push:
        features[FORCE_FEATURE] = named.force_n or 0.0
    return measured.features | feature.rounded(features)


def score_of(
    features: dict[str, float], named: NamedMovement, reference: Reference, conditions: Conditions
) -> Score | Fault | None:
    if (model := conditions.model) is None:
        return None
    if model.misfit_in(conditions.test.name, conditions.settings, tuple(named.movement.measured.muscles)):
        return Fault(Cause.MODEL)
    if not set(model.features) <= features.keys():
        model = starter()  # The clinic's own model needs a force, and this push has none.
    if Flag.ARTEFACT in named.movement.measured.flags and model.takes_plain_amplitudes:
        return Fault(Cause.SPOILT)
    # A push is also scored against the weakest and the strongest free lift, which widens its interval.
    scores, is_unfamiliar = model.scores(features, reference.log_spread if named.is_push else ())
    if not all(abs(each) < MAX_SCORE for each in scores):  # This also catches NaN.
        return Fault(Cause.MODEL)
    scores = [round(min(max(each, 0.0), 5.0), 3) for each in scores]
    return Score(scores[0], model.interval(scores, bool(features["resisted"])), is_unfamiliar, model)


def ruling_by_score(score: float, outcome: str | None) -> Ruling:
    """Gives the model's own grade of a push. Only a limb that was seen to hold can be a 5."""
    label = ScoredPush(score, outcome).label
    return Ruling(label, outcome in (HELD, None) and label != "5", ENDINGS[outcome], Basis.MODEL)


def may_decide(score: Score, outcome: str | None, is_felt: bool) -> bool:
    """Whether the model is proven, and sure of this push."""
    push = ScoredPush(score.value, outcome, is_felt, score.is_unfamiliar)
    return score.model.is_proven and push.is_sure(score.model.margins)


def is_spoilt(named: NamedMovement, score: Score, outcome: str | None, reference: Reference) -> bool:
    """Whether what cleaning left of an artefact could have changed the model's grade."""
    is_cleaned = Flag.ARTEFACT in named.movement.measured.flags
    if is_cleaned and outcome in (GAVE_WAY, COLLAPSED):
        return True  # An artefact on the way down would pass for an effort to stay up.
    least, most = (ruling_by_score(score.value + sign * CLEANING_SCORE_ERROR, outcome) for sign in (-1, 1))
    return (is_cleaned or reference.is_heavily_cleaned) and least != most
