"""The muscle test's row in the table of tasks."""

from collections.abc import Sequence
from functools import partial

from mmtbox.core.model import require
from mmtbox.core.result import Row
from mmtbox.core.settings import POSITIONS, STRENGTH
from mmtbox.core.streams import EMG, IMU
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.model import STARTER, StrengthModel
from mmtbox.tasks.strength.results import Repetition, best_of, fatigue_trend
from mmtbox.tasks.strength.scale import grade_value
from mmtbox.tasks.strength.steps import Lifting
from mmtbox.tasks.task import Setup, Task
from mmtbox.ui.flow import Context, Opening, Step
from mmtbox.ui.resting import Resting

_MEASURES = ("range_deg", "peak_speed_dps", "smoothness", "hold_s", "co_contraction")


def _grader(setup: Setup) -> Grader:
    model = require(setup.models[STRENGTH], StrengthModel)
    return Grader(setup.settings, setup.position, model, setup.streams, setup.trace)


def _first_step(context: Context, opening: Opening) -> Step:
    setup = Setup(
        settings=context.settings,
        models=context.models,
        streams=TASK.streams,
        position=opening.subject.position,
    )
    return Resting(context, opening, partial(_grader, setup), then=Lifting)


def _columns(repetition: Repetition) -> Row:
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


def _best_label(repetitions: Sequence[Repetition]) -> str | None:
    best = best_of(repetitions)
    return best.final_label if best else None


TASK: Task = Task(
    name=STRENGTH,
    title="Strength",
    noun="repetition",
    streams=(EMG, IMU),
    result=Repetition,
    analyser=_grader,
    first_step=_first_step,
    columns=lambda repetitions: map(_columns, repetitions),
    model=StrengthModel,
    starter=STARTER,
    positions=POSITIONS,
    best=best_of,
    outcome=_best_label,
    summary=lambda repetitions: {
        "best_grade": _best_label(repetitions),
        "fatigue": fatigue_trend(repetitions),
    },
)
