"""Movement intent's row in the table of tasks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from mmtbox.core.model import Model, require
from mmtbox.core.result import Row
from mmtbox.core.settings import Settings
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.dialog import IntentDialog
from mmtbox.tasks.intent.model import IntentModel
from mmtbox.tasks.intent.recogniser import Recogniser
from mmtbox.tasks.intent.results import Attempt
from mmtbox.tasks.task import Task, declared_columns, streamed
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.rest_dialog import RestDialog


def _recogniser(settings: Settings, models: Mapping[str, Model]) -> Recogniser:
    return Recogniser(settings, require(models[INTENT], IntentModel) if INTENT in models else None)


def _first_dialog(context: Context, request: ExamRequest) -> Dialog:
    new_recogniser = partial(_recogniser, context.settings, context.models)
    return RestDialog(context, request, new_recogniser, then=IntentDialog)


def _columns(attempts: Sequence[Attempt], _: object) -> Iterator[Row]:
    for attempt in attempts:
        decided = {f"movement_at_{each.fraction}": each.movement or "unsure" for each in attempt.decisions}
        declared = declared_columns(attempt, "decisions")
        yield {"attempt": attempt.number, **declared, "movement": attempt.movement, **decided}


TASK = Task(
    name=INTENT,
    title="Intent",
    noun="attempt",
    result=Attempt,
    replay=streamed(lambda setup: _recogniser(setup.settings, setup.models)),
    first_dialog=_first_dialog,
    columns=_columns,
    model=IntentModel,
)
