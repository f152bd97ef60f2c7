"""What a row of the table of tasks holds."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from mmtbox.core.live_exam import Analyser, Brief
from mmtbox.core.model import Model
from mmtbox.core.result import Result, Row
from mmtbox.core.settings import STREAMS_OF_TASK, Settings
from mmtbox.core.stored import declared_values
from mmtbox.core.streams import Event, Mark
from mmtbox.formats.recording import Samples
from mmtbox.signals.motion import Trace
from mmtbox.ui.flow import Context, Dialog, ExamRequest


@dataclass(frozen=True)
class Setup:
    """What a replay is made with."""

    settings: Settings
    models: Mapping[str, Model]  # by slot
    streams: Collection[str]  # those that will deliver
    position: str | None = None  # None: the test's usual one
    test: str | None = None
    trace: Trace | None = None
    normal_side_n: float | None = None
    stored: Sequence[Any] | None = None  # an exam's results; None for a recording
    marks: Sequence[Mark] = ()  # an exam's, with any that a correction added
    is_finished: bool = True


Replay = Callable[[Setup, Iterable[Event]], list[Any]]


def declared_columns(result: Result, *left_out: str) -> Row:
    """Gives an export a column for each field that a task adds to `Result`, so that none is forgotten."""
    return declared_values(result, *(each.name for each in fields(Result)), *left_out)


def streamed(new_analyser: Callable[[Setup], Analyser[Any]]) -> Replay:
    """A replay that feeds an analyser, as the box does."""

    def replay(setup: Setup, events: Iterable[Event]) -> list[Any]:
        analyser = new_analyser(setup)
        results = [result for event in events for result in analyser.push(event)]
        if setup.is_finished:  # After a power cut, what was still open was never an attempt.
            results += analyser.finish()
        latest = {result.number: result for result in results}
        return [latest[number] for number in sorted(latest)]

    return replay


@dataclass(frozen=True)
class Kind:
    """One of a task's tests, as this box can offer it."""

    title: str
    note: str
    positions: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Task:
    """All that the rest of the program knows of a task. Its functions get results of its `result` type.

    Those that take a second value get the exam's conclusion as it was stored, and never work it out again.
    """

    name: str  # letters and digits, since it goes into file names
    title: str
    purpose: str = "task"  # under its title in the menu
    noun: str  # for one result; its plural is their key in JSON
    result: type[Result]
    replay: Replay
    first_dialog: Callable[[Context, ExamRequest], Dialog]
    columns: Callable[[Sequence[Any], Any], Iterable[Row]]  # a row of an export for each result
    model: type[Model] | None = None
    starter: str | None = None  # the shipped model, for a task that cannot do without one
    default_test: str | None = None  # for a task of several kinds, each taken in some position
    # By test, the likeliest first, given the models by slot.
    kinds: Callable[[Settings, Mapping[str, Model]], Mapping[str, Kind]] = lambda settings, models: {}
    # The visits that its menu offers, by the name of the score that each is for.
    scores: Mapping[str, Kind] = field(default_factory=dict)
    resumable: bool = False
    is_partial: Callable[[Sequence[Any]], bool] = lambda results: False  # resumable even though finished
    events_of: Callable[[Samples, Setup], Iterable[Event]] = lambda recording, setup: recording.events()
    conclude: Callable[[Sequence[Any]], Any] = lambda results: None  # the one result, with a `to_json`
    brief: Callable[[Sequence[Any], Any], Brief] = lambda results, _: Brief(f"{len(results)} recorded")
    closing_lines: Callable[[Sequence[Any], Any], Iterable[str]] = lambda results, _: ()  # in a terminal
    summary: Callable[[Sequence[Any], Any], dict[str, Any]] = lambda results, _: {}  # more keys for its JSON

    @property
    def streams(self) -> tuple[str, ...]:
        return STREAMS_OF_TASK.get(self.name, ())

    @property
    def plural(self) -> str:
        return f"{self.noun}s"
