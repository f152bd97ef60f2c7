"""Movement intent's row in the table of tasks."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial

from mmtbox.core.live_exam import Brief
from mmtbox.core.model import require
from mmtbox.core.result import Row
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.dialog import IntentDialog
from mmtbox.tasks.intent.model import IntentModel
from mmtbox.tasks.intent.recogniser import Recogniser
from mmtbox.tasks.intent.results import Attempt, Tally
from mmtbox.tasks.task import Setup, Task, declared_columns, streamed
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.rest_dialog import RestDialog


def _for_replay(setup: Setup) -> Recogniser:
    """Takes the last model, since one that is given comes after the exam's own."""
    models = [require(each, IntentModel) for each in setup.models.values()]
    return Recogniser(setup.settings, models[-1] if models else None)


def _first_dialog(context: Context, request: ExamRequest) -> Dialog:
    """Begins with this patient's own model, or else with one for everybody, or else with none."""
    subject = request.subject
    models = [
        each
        for each in context.models.values()
        if isinstance(each, IntentModel)
        # One for a person of an index is for recordings alone.
        and (
            each.is_for(subject.patient_id, subject.side) or (each.why_not_installed and context.is_scripted)
        )
    ]
    model = max(models, key=lambda each: bool(each.patient), default=None)
    return RestDialog(context, request, partial(Recogniser, context.settings, model), IntentDialog, model)


def _columns(attempts: Sequence[Attempt], _: object) -> Iterator[Row]:
    for attempt in attempts:
        decided = {f"movement_at_{each.fraction}": each.movement or "unsure" for each in attempt.decisions}
        declared = declared_columns(attempt, "decisions") | {"alike": "; ".join(attempt.alike)}
        yield {
            "attempt": attempt.number,
            **declared,
            "movement": attempt.movement,
            "right": attempt.right,
            **decided,
        }


def _brief(attempts: Sequence[Attempt], _: object) -> Brief:
    tally = Tally.of(attempts)
    return Brief(f"named {tally}" if tally.total else f"{len(attempts)} recorded")


TASK = Task(
    name=INTENT,
    title="Intent",
    noun="attempt",
    result=Attempt,
    replay=streamed(_for_replay),
    first_dialog=_first_dialog,
    columns=_columns,
    model=IntentModel,
    brief=_brief,
    closing_lines=lambda attempts, _: [tally.in_words] if (tally := Tally.of(attempts)).total else [],
    summary=lambda attempts, _: {"named": asdict(Tally.of(attempts))},
)
