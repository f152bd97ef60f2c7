"""The Fugl-Meyer assessment's row in the table of tasks."""

from collections.abc import Iterator, Sequence

from mmtbox.core.errors import ModelError
from mmtbox.core.live_exam import Brief
from mmtbox.core.result import Row
from mmtbox.core.streams import END, START, Event, Mark
from mmtbox.formats.recording import Samples
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.actions import LONGEST_S
from mmtbox.tasks.fma.dialog import FmaDialog
from mmtbox.tasks.fma.model import FmaModel, Scorer, models_by_item
from mmtbox.tasks.fma.results import Item, scores_of, sums_of, totals_json
from mmtbox.tasks.fma.scale import QUESTIONS
from mmtbox.tasks.task import Setup, Task, declared_columns, streamed


def _events_of(recording: Samples, setup: Setup) -> Iterator[Event]:
    """Marks the whole recording as one action, for the item of the one model."""
    (model,) = models_by_item(setup.models).values()
    if not model.streams:
        raise ModelError(
            f"{model.name}: gives a stage from scores, not from a recording; use an item's model"
        )
    start_s, end_s = recording.span_s
    yield Mark(start_s, START, model.item)
    yield from recording.events(LONGEST_S)
    yield Mark(end_s, END, model.item)


def _columns(items: Sequence[Item], _: object) -> Iterator[Row]:
    scores = scores_of(items)
    sums = {f"{name}_score": each.score for name, each in sums_of(items).items()}
    for item in items:
        yield {
            "item": item.number,
            "name": QUESTIONS[item.number].name,
            "therapist_score": scores.get(item.number),
            **declared_columns(item, "score", "probabilities", "model"),
            "range_deg": item.angle_deg,
            **sums,
        }


def _brief(items: Sequence[Item], _: object) -> Brief:
    total = sums_of(items)["total"]
    return Brief(str(total) if total.missing else f"{total} of {total.maximum}", label=str(total))


TASK = Task(
    name=FMA,
    title="Fugl-Meyer",
    noun="item",
    result=Item,
    replay=streamed(lambda setup: Scorer(setup.models)),
    first_dialog=FmaDialog,
    columns=_columns,
    model=FmaModel,
    resumable=True,
    is_partial=lambda items: sums_of(items)["total"].missing > 0,
    events_of=_events_of,
    brief=_brief,
    summary=lambda items, _: {"totals": totals_json(items)},
)
