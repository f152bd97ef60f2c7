"""The model's say in a repetition's grade."""

from dataclasses import replace

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.settings import Settings
from mmtbox.tasks.strength.model import StrengthModel, starter
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import Evidence, ruling_on

SPOILT_SCORE_ERROR = 0.25  # how far heavy cleaning can move a score


def scored(
    repetition: Repetition,
    evidence: Evidence,
    model: StrengthModel | None,
    test: str,
    settings: Settings,
    is_heavily_cleaned: bool,
) -> Repetition:
    """`is_spoilt` is whether this lift or its reference needed heavy cleaning."""
    if model is None:
        return repetition.ruled(ruling_on(evidence, 0.0))
    if model.misfit_in(test, settings, tuple(repetition.muscles)):
        return repetition.withheld_for(Fault("model"))
    if not set(model.features) <= repetition.features.keys():
        model = starter()  # the clinic's own needs a force that this push lacks
    if "artefact" in repetition.flags and model.takes_plain_amplitudes:
        return repetition.withheld_for(Fault("spoilt"))
    score, unfamiliar = model.score(repetition.features)
    if not abs(score) < 100:  # also catches NaN
        return repetition.withheld_for(Fault("model"))
    least, most = (ruling_on(evidence, score + sign * SPOILT_SCORE_ERROR) for sign in (-1, 1))
    if is_heavily_cleaned and least != most:
        return repetition.withheld_for(Fault("spoilt"))
    score = round(min(max(score, 0.0), 5.0), 3)
    return replace(
        repetition.ruled(ruling_on(evidence, score)),
        score=score,
        score_interval=model.interval(score, resisted=repetition.outcome is not None),
        flags=(*repetition.flags, *raised_flags(out_of_range=unfamiliar, demo=model.demo)),
    )
