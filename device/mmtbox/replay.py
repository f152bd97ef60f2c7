"""Results again from files, with the code that gives them at the bedside."""

from collections.abc import Sequence
from typing import Any

from mmtbox.errors import ExamError, ModelError
from mmtbox.examination import Analyser
from mmtbox.fma.actions import whole_action
from mmtbox.fma.model import FmaModel
from mmtbox.fma.scorer import Scorer
from mmtbox.grading.grader import Grader
from mmtbox.grading.model import Model
from mmtbox.grading.results import Repetition, Result
from mmtbox.grading.strength_model import StrengthModel
from mmtbox.intent.model import IntentModel
from mmtbox.intent.recogniser import Recogniser
from mmtbox.loading import load_model, require
from mmtbox.settings import INTENT, SEATED, STRENGTH, Settings
from mmtbox.signals.motion import Trace
from mmtbox.signals.streams import EMG, IMU
from mmtbox.store.exam import Exam
from mmtbox.store.recording import Recording


def grade(
    source: Recording | Exam,
    *,
    model: Model | None = None,
    position: str | None = None,
    settings: Settings | None = None,
    trace: Trace | None = None,
) -> list[Repetition]:
    """Grades from the raw samples. An exam brings its own model, position and settings, unless given others.

    `trace` receives arrays with a row for each IMU sample: time_s, angle_deg, qw, qx, qy, qz.
    """
    if isinstance(source, Recording):
        strength = require(model or load_model(), StrengthModel)
        return _run(
            Grader(settings or Settings(), position or SEATED, strength, source.streams, trace), source
        )
    if source.task != STRENGTH:
        raise ExamError(
            f"{source.path}: is an exam of {source.task}, and has no grades; give a strength exam"
        )
    strength = require(model or source.load_models()[0], StrengthModel)
    grader = Grader(settings or source.settings, position or source.position, strength, (EMG, IMU), trace)
    return _run(grader, source)


def analyse(
    source: Recording | Exam, *, model: Model | None = None, settings: Settings | None = None
) -> Sequence[Result]:
    """Repetitions, attempts or items: for an exam by its task, and for a recording by the model's."""
    task = task_of(source, model)
    if task == STRENGTH:
        return grade(source, model=model, settings=settings)
    models = [model] if model else []
    if isinstance(source, Exam):
        settings, models = settings or source.settings, [*source.load_models(), *models]
    if task == INTENT:
        return _run(
            Recogniser(settings or Settings(), require(models[-1], IntentModel) if models else None), source
        )
    by_item = {each.item: each for each in (require(each, FmaModel) for each in models)}
    if isinstance(source, Exam):
        return sorted(_run(Scorer(by_item), source), key=lambda item: item.number)
    ((item, only),) = by_item.items()
    if not only.streams:
        raise ModelError(f"{only.name}: gives a stage from scores, not from a recording; use an item's model")
    return [Scorer(by_item).propose(whole_action(item, source))]


def task_of(source: Recording | Exam, model: Model | None) -> str:
    if isinstance(source, Exam):
        return source.task
    return model.task if model else STRENGTH


def _run(analyser: Analyser[Any], source: Recording | Exam) -> list[Any]:
    results = [result for event in source.events() for result in analyser.push(event)]
    # If the power went mid-exam, what was still open then was never an attempt, or a grade.
    if isinstance(source, Recording) or source.finished:
        results += analyser.finish()
    return list({result.number: result for result in results}.values())
