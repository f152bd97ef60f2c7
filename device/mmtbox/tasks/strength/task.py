"""The muscle test's row in the table of tasks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

from mmtbox.core.errors import ModelError, append_if
from mmtbox.core.model import Model, require
from mmtbox.core.muscle_tests import TESTS, muscle_test
from mmtbox.core.result import Flag, Result, Row
from mmtbox.core.settings import BY_EYE, SEATED, SHOULDER_FLEXION, STRENGTH, Settings
from mmtbox.core.stored import declared_values
from mmtbox.core.streams import Event
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.features import fatigue_to_show, fatigue_trend
from mmtbox.tasks.strength.grader import grade_recording, regrade_exam
from mmtbox.tasks.strength.model import STARTER, StrengthModel, model_for
from mmtbox.tasks.strength.results import Conclusion, Repetition
from mmtbox.tasks.strength.review import brief_of, conclude
from mmtbox.tasks.strength.scale import grade_value
from mmtbox.tasks.strength.scores import SCORES
from mmtbox.tasks.strength.screens.first_dialog import first_dialog
from mmtbox.tasks.strength.visit import usual_tests
from mmtbox.tasks.task import Kind, Setup, Task

# A recording is replayed in blocks of this length, since fewer blocks take less time. Source: convention.
REPLAYED_BLOCK_S = 4.0

# Every other field of a repetition is a column of the export, under its own name.
_EXPORTED_OTHERWISE = (
    *(spec.name for spec in fields(Result)),
    "score_interval",
    "score_fault",
    "muscles",
    "features",
    "final",
)


def _replay(setup: Setup, events: Iterable[Event]) -> list[Repetition]:
    if setup.position == BY_EYE:
        conditions = Conditions(TESTS[setup.test or SHOULDER_FLEXION], BY_EYE, setup.settings)
    else:
        (model,) = (require(each, StrengthModel) for each in setup.models.values())
        test = muscle_test(setup.test or model.test, setup.position)
        if not model.serves(test.name):
            raise ModelError(f"{model.name}: is a model for {model.test}; use one for {test.name}")
        position = setup.position or test.positions[0]
        conditions = Conditions(test, position, setup.settings, model, setup.normal_side_n)
    if setup.stored is None:
        return grade_recording(events, conditions, setup.streams, setup.trace)
    return regrade_exam(events, conditions, setup.marks, setup.stored, setup.is_finished, setup.trace)


def _kinds(settings: Settings, models: Mapping[str, Model]) -> dict[str, Kind]:
    """Lists the tests for the menu, with those of a visit first. None needs a channel of sEMG."""
    # A clinic may have trained the default test's model on muscles of its own choice.
    is_trained = set(model_for(SHOULDER_FLEXION, models).muscles) <= set(settings.emg.muscles)
    first = settings.exam.tests or [SHOULDER_FLEXION] * is_trained
    tests = (TESTS[name] for name in (*first, *usual_tests(settings), *TESTS))
    return {
        test.name: Kind(
            test.title,
            f"sensor on {test.sensor_on}" if test.positions else "by eye only",
            (*test.positions, BY_EYE),
        )
        for test in tests
    }


def _columns(repetitions: Sequence[Repetition], result: Conclusion) -> Iterator[Row]:
    of_result = declared_values(result, "fault", "repetition") | {"flags": " ".join(result.flags)}
    for repetition in repetitions:
        low, high = repetition.score_interval or (None, None)
        given = repetition.therapist_grade
        yield {
            "repetition": repetition.number,
            **declared_values(repetition, *_EXPORTED_OTHERWISE),
            "score_low": low,
            "score_high": high,
            "score_fault": str(repetition.score_fault) if repetition.score_fault else None,
            "torque_nm": repetition.torque_nm,
            "answer_grade": repetition.answer_grade,
            "therapist_value": round(grade_value(given), 2) if given else None,
            "therapist_final": repetition.final,
            **{
                f"{muscle}_{key}": value
                for muscle, own in repetition.muscles.items()
                for key, value in own.items()
            },
            **repetition.features,
            "decides": result.repetition is not None and result.repetition.number == repetition.number,
            **{f"result_{key}": value for key, value in of_result.items()},
        }


def _summary(repetitions: Sequence[Repetition], result: Conclusion) -> dict[str, Any]:
    return {"fatigue": fatigue_trend(repetitions), "result": result.to_json()}


def _closing_lines(repetitions: Sequence[Repetition], result: Conclusion) -> Iterator[str]:
    if fatigue := fatigue_to_show(repetitions):
        slopes = (
            f"{muscle} {trend['slope_hz_per_min']:+.1f} (within {trend['doubt_hz_per_min']:.1f})"
            for muscle, trend in fatigue.items()
        )
        yield f"Median frequency, Hz a minute: {', '.join(slopes)}"
    if any(Flag.WRONG_MAINS in each.flags for each in repetitions):
        yield "The hum is not at the mains frequency that is set; change [signal] mains_hz"
    yield append_if(f"Result: {result}", ", with the steps assumed", Flag.STEPS_ASSUMED in result.flags)


TASK = Task(
    name=STRENGTH,
    title="Strength",
    purpose="a graded muscle test",
    noun="repetition",
    result=Repetition,
    replay=_replay,
    events_of=lambda recording, setup: recording.events(REPLAYED_BLOCK_S),
    first_dialog=first_dialog,
    columns=_columns,
    model=StrengthModel,
    starter=STARTER,
    default_test=SHOULDER_FLEXION,
    kinds=_kinds,
    scores={
        name: Kind(score.title, "both sides, " if score.has_both_sides else "", (BY_EYE, SEATED))
        for name, score in SCORES.items()
    },
    conclude=conclude,
    brief=brief_of,
    closing_lines=_closing_lines,
    summary=_summary,
)
