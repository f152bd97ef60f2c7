"""Results again from files, with the code that gives them at the bedside."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mmtbox.core.errors import ExamError, ModelError
from mmtbox.core.model import Model, require
from mmtbox.core.result import Result
from mmtbox.core.settings import STRENGTH, Settings
from mmtbox.core.streams import Event
from mmtbox.formats.recording import Recording, Samples
from mmtbox.signals.motion import Trace
from mmtbox.store.exam import Exam
from mmtbox.store.models import shipped_model
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.task import Setup, Task
from mmtbox.tasks.task_table import TASKS, task_named


def grade(
    source: Recording | Exam,
    *,
    model: Model | None = None,
    position: str | None = None,
    settings: Settings | None = None,
    trace: Trace | None = None,
    test: str | None = None,
) -> list[Repetition]:
    """Grades a muscle test again from its raw samples. A bad signal gives a withheld grade, not an error.

    Args:
        source: A recording, or a strength exam. An exam brings its own model, position and settings.
        model: A strength model, in place of the exam's or the starter. It decides grades above 3.
        position: One of the test's, such as "seated". A recording's default is the test's usual one.
        settings: In place of the exam's or the defaults.
        trace: Is called with arrays that have a row for each motion sample: time in seconds, angle in
            degrees, and the quaternion w, x, y, z from sensor to earth.
        test: The muscle test, such as "elbow-flexion". A recording's default is the model's.

    Raises:
        MmtError: The exam or the model is of another task, or the position or test is unknown.
    """
    if isinstance(source, Exam) and source.task != STRENGTH:
        raise ExamError(
            f"{source.path}: is an exam of {source.task}, and has no grades", "give a strength exam"
        )
    return replay(TASKS[STRENGTH], source, model, _settings(source, model, settings), position, trace, test)


def analyse(
    source: Recording | Exam, *, model: Model | None = None, settings: Settings | None = None
) -> Sequence[Result]:
    """Gives the results of any task again from raw samples: repetitions, attempts or items.

    Args:
        source: An exam, analysed for its own task; or a recording, analysed for the model's.
        model: In place of the exam's own. A recording with none is graded by the starter.
        settings: In place of the exam's or the defaults.

    Raises:
        MmtError: The model is of another task, or the exam's task is unknown to this release.
    """
    return replay(task_of(source, model), source, model, _settings(source, model, settings))


def _settings(source: Recording | Exam, model: Model | None, given: Settings | None) -> Settings:
    settings = given or (source.settings if isinstance(source, Exam) else Settings())
    return settings.trusting_the_model() if model else settings


def task_of(source: Samples | Exam, model: Model | None) -> Task:
    if isinstance(source, Exam):
        return task_named(source.task)
    return TASKS[model.task if model else STRENGTH]


def replay(
    task: Task,
    source: Samples | Exam,
    model: Model | None,
    settings: Settings,
    position: str | None = None,
    trace: Trace | None = None,
    test: str | None = None,
    watch: Callable[[Iterable[Event]], Iterable[Event]] = iter,
) -> list[Any]:
    models = _models(task, source, model)
    if not isinstance(source, Exam):
        setup = Setup(settings, models, source.streams, position, test, trace)
        return task.replay(setup, watch(task.events_of(source, setup)))
    setup = Setup(
        settings=settings.trusting_the_model() if source.settings.exam.trust_model else settings,
        models=models,
        streams=task.streams,
        position=position or source.position,
        test=test or source.test,
        trace=trace,
        normal_side_n=source.normal_side_n,
        stored=source.results,
        marks=source.marks,
        is_finished=source.finished,
    )
    return task.replay(setup, watch(source.events()))


def _models(task: Task, source: Samples | Exam, given: Model | None) -> dict[str, Model]:
    if task.model is None:
        return {}
    models = [require(given, task.model)] if given else []
    if given and isinstance(source, Exam):
        is_its_own = given.sha256 == (source.model or {}).get("sha256")
        if not (is_its_own or given.is_for(source.patient_id, source.side)):
            raise ModelError(f"{given.name}: is for another patient or side; leave it out, or use this one's")
    replaces_all = given is not None and (given.slot == task.name or bool(task.default_test))
    if isinstance(source, Exam) and not replaces_all:
        models = [*source.load_models(), *models]
    if task.starter and not models:
        models = [shipped_model(task.starter)]
    return {model.slot: model for model in models}
