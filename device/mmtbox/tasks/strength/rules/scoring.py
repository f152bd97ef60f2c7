"""The model's say in a repetition's grade."""

from dataclasses import replace

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.tasks.strength.model import StrengthModel, starter
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.rules.grade_table import Evidence, ruling_on

# Heavy cleaning of the sEMG can move a score by this much. Source: convention.
CLEANING_SCORE_ERROR = 0.25
# A score beyond this means nothing, and shows that the model is broken. Source: convention.
MAX_SCORE = 100.0


def scored(
    repetition: Repetition, evidence: Evidence, model: StrengthModel | None, is_heavily_cleaned: bool
) -> Repetition:
    """`is_heavily_cleaned` is whether this lift or its reference was."""
    if model is None:
        return repetition.ruled(ruling_on(evidence, 0.0))
    if not set(model.features) <= repetition.features.keys():
        model = starter()  # The clinic's own model needs a force, and this push has none.
    if "artefact" in repetition.flags and model.takes_plain_amplitudes:
        return repetition.withheld_for(Fault("spoilt"))
    score, unfamiliar = model.score(repetition.features)
    if not abs(score) < MAX_SCORE:  # This also catches NaN.
        return repetition.withheld_for(Fault("model"))
    if is_heavily_cleaned:
        least, most = (ruling_on(evidence, score + sign * CLEANING_SCORE_ERROR) for sign in (-1, 1))
        if least != most:
            return repetition.withheld_for(Fault("spoilt"))
    score = round(min(max(score, 0.0), 5.0), 3)
    return replace(
        repetition.ruled(ruling_on(evidence, score)),
        score=score,
        score_interval=model.interval(score, resisted=repetition.outcome is not None),
        flags=(*repetition.flags, *raised_flags(out_of_range=unfamiliar, demo=model.demo)),
    )
