"""The muscle test's row in the table of tasks."""

from collections.abc import Iterator, Sequence
from typing import Any

from mmtbox.core.model import require
from mmtbox.core.result import Row
from mmtbox.core.settings import POSITIONS, SHOULDER_FLEXION, STRENGTH
from mmtbox.core.streams import EMG, IMU
from mmtbox.core.words import marked
from mmtbox.tasks.strength.conclusion import conclude, standing
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.model import STARTER, StrengthModel
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.results import Repetition, fatigue_trend
from mmtbox.tasks.strength.scale import grade_value
from mmtbox.tasks.strength.steps import first_step
from mmtbox.tasks.task import Setup, Task

_FINDINGS = ("step", "reached_deg", "available_range_deg", "outcome", "at_least", "reason")
_MEASURES = ("range_deg", "peak_speed_dps", "smoothness", "hold_s", "co_contraction")


def _grader(setup: Setup) -> Grader:
    model = require(setup.models[STRENGTH], StrengthModel)
    return Grader(
        setup.settings, setup.position, model, setup.streams, setup.trace, setup.test or SHOULDER_FLEXION
    )


def _own_columns(repetition: Repetition) -> Row:
    low, high = repetition.score_interval or (None, None)
    given = repetition.therapist_grade
    return {
        "repetition": repetition.number,
        "grade": repetition.grade,
        "label": repetition.label,
        "score": repetition.score,
        "score_low": low,
        "score_high": high,
        "therapist_grade": given,
        "therapist_value": round(grade_value(given), 2) if given else None,
        "therapist_blind": repetition.therapist_blind,
        **{key: getattr(repetition, key) for key in _MEASURES},
        **{
            f"{muscle}_{key}": value
            for muscle, own in repetition.muscles.items()
            for key, value in own.items()
        },
        **repetition.features,
    }


def _columns(repetitions: Sequence[Repetition]) -> Iterator[Row]:
    result = conclude(repetitions)
    for repetition in repetitions:
        yield {
            **_own_columns(repetition),
            **{key: getattr(repetition, key) for key in _FINDINGS},
            "decides": result.repetition is not None and result.repetition.number == repetition.number,
            **{f"result_{key}": getattr(result, key) for key in ("label", "at_least", "reason")},
        }


def _summary(repetitions: Sequence[Repetition]) -> dict[str, Any]:
    result = conclude(repetitions)
    return {"best_grade": result.label, "fatigue": fatigue_trend(repetitions), "result": result.to_json()}


def _outcome(repetitions: Sequence[Repetition]) -> str | None:
    result = conclude(repetitions)
    return f">={result.label}" if result.at_least else result.label


def _closing_lines(repetitions: Sequence[Repetition]) -> Iterator[str]:
    if fatigue := fatigue_trend(repetitions):
        slopes = (f"{muscle} {trend['slope_hz_per_min']:+.1f}" for muscle, trend in fatigue.items())
        yield f"Median frequency, Hz a minute: {', '.join(slopes)}"
    if any("wrong_mains" in each.flags for each in repetitions):
        yield "The hum is not at the mains frequency that is set; change [signal] mains_hz"
    result = conclude(repetitions)
    yield marked(f"Result: {result}", ", with the steps assumed", "steps_assumed" in result.flags)


TASK = Task(
    name=STRENGTH,
    title="Strength",
    noun="repetition",
    streams=(EMG, IMU),
    result=Repetition,
    analyser=_grader,
    first_step=first_step,
    columns=_columns,
    model=StrengthModel,
    starter=STARTER,
    positions=POSITIONS,
    tests=tuple(TESTS),
    best=standing,
    outcome=_outcome,
    closing_lines=_closing_lines,
    summary=_summary,
)
