"""Movement intent's row in the table of tasks."""

from collections.abc import Mapping
from functools import partial

from mmtbox.core.model import Model, require
from mmtbox.core.result import Row
from mmtbox.core.settings import Settings
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.dialog import IntentDialog
from mmtbox.tasks.intent.model import IntentModel
from mmtbox.tasks.intent.recogniser import Recogniser
from mmtbox.tasks.intent.results import Attempt
from mmtbox.tasks.task import Task, streamed
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.rest_dialog import RestDialog


def _recogniser(settings: Settings, models: Mapping[str, Model]) -> Recogniser:
    return Recogniser(settings, require(models[INTENT], IntentModel) if INTENT in models else None)


def _first_dialog(context: Context, request: ExamRequest) -> Dialog:
    return RestDialog(
        context, request, partial(_recogniser, context.settings, context.models), then=IntentDialog
    )


def _columns(attempt: Attempt) -> Row:
    decided = {f"movement_at_{each.fraction}": each.movement or "unsure" for each in attempt.decisions}
    return {"attempt": attempt.number, "intended": attempt.intended, "movement": attempt.movement, **decided}


TASK = Task(
    name=INTENT,
    title="Intent",
    noun="attempt",
    result=Attempt,
    replay=streamed(lambda setup: _recogniser(setup.settings, setup.models)),
    first_dialog=_first_dialog,
    columns=lambda attempts, _: map(_columns, attempts),
    model=IntentModel,
)
