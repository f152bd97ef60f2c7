"""An exam in progress, and what it asks of the card. Everything is stored before anyone sees it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import msgspec

from mmtbox.core.dates import Moment
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import SEATED, SIDES, STRENGTH, Settings
from mmtbox.core.streams import Block, Event, Gap


@dataclass(frozen=True)
class Subject:
    """What the therapist chooses before an exam."""

    patient: int
    side: str
    position: str = SEATED
    task: str = STRENGTH
    test: str | None = None
    other_side_n: float | None = None  # the other side's latest force
    normal_side_n: float | None = None  # the same, if that side was graded 5
    examiner: int | None = None
    patient_id: str | None = None  # None: whoever holds the number
    compared_with: str | None = None  # the key of the exam that `other_side_n` is from

    def __str__(self) -> str:
        return f"No. {self.patient} {self.side}"


def other_side(subject: Subject) -> Subject:
    return replace(subject, side=SIDES[1 - SIDES.index(subject.side)])


class Brief(msgspec.Struct, frozen=True, omit_defaults=True):
    """An exam's result in brief: all that lists show of it, and all that the box remembers."""

    text: str
    label: str | None = None
    at_least: bool = False
    is_demo: bool = False  # whether a model that was trained on simulated people chose the grade
    reached_deg: float | None = None  # None if no sensor was used
    force_n: float | None = None
    torque_nm: float | None = None
    lever_m: float | None = None
    bests: tuple[tuple[str, float], ...] = ()  # of trials with no grade: each kind, and its best
    is_cancelled: bool = False
    is_confirmed: bool = False  # whether the therapist gave their word on the whole exam, or it needs none

    def stands(self, is_finished: bool) -> bool:
        """Whether it counts for the record: the exam ran to its end, or the therapist gave the grade."""
        return not self.is_cancelled and (is_finished or self.is_confirmed)


@dataclass(frozen=True)
class EarlierExam:
    key: str
    days_ago: int | None  # None if its day is not known
    brief: Brief
    position: str | None = None


@dataclass(frozen=True)
class Graded:
    """A muscle test that counts, as corrected. `number` is its place in one `run` of one box's program."""

    test: str
    side: str
    position: str
    label: str | None
    at_least: bool
    demo: bool
    when: Moment
    run: tuple[str, str | None]
    number: int


class Recorder(Protocol):
    """An exam that is open for writing. `latest_s` is how far it had got when it was opened."""

    latest_s: float

    @property
    def brief(self) -> Brief | None: ...
    def log(self, event: Event, results: Sequence[Result] = (), model: Model | None = None) -> None: ...
    def add(self, result: Result, model: Model | None = None) -> None: ...
    def finish(self, concluded: bool) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Paused:
    """An exam that was left unfinished, or with parts missing."""

    day: str
    is_likely: bool  # whether the therapist most likely wants to go on with it
    results: tuple[Result, ...]
    reopen: Callable[[], Recorder]


class Records(Protocol):
    def new_exam(self, subject: Subject, settings: Settings, model: Model | None) -> Recorder: ...
    def earlier_exams(self, subject: Subject) -> Iterator[EarlierExam]: ...
    def todays_grades(self, subject: Subject) -> list[Graded]: ...

    def require_room(self) -> None: ...


# A resumed exam continues this much later in its own time, however long the pause was. Source: convention.
RESUME_AFTER_S = 10.0

R = TypeVar("R", bound=Result)


class Analyser(Protocol[R]):
    """A task's path from samples to results, with no I/O or clock. A result replaces any of its number."""

    def push(self, event: Event) -> list[R]: ...
    def finish(self) -> list[R]: ...


class LiveExam(Generic[R]):
    """Analyses and stores an exam. It writes nothing until `begin`, so a repeated rest leaves no file."""

    def __init__(
        self,
        subject: Subject,
        settings: Settings,
        analyser: Analyser[R],
        streams: Collection[str],
        model: Model | None,
        start_s: float,
    ) -> None:
        self.subject = subject
        self.results: dict[int, R] = {}
        self.latest_s = 0.0
        self._settings, self._analyser, self._streams = settings, analyser, streams
        self._model, self._start_s = model, start_s
        self._writer: Recorder | None = None
        self._unwritten: list[Event] = []
        self._found_at_rest: list[R] = []

    def begin(self, card: Records) -> list[R]:
        self._writer = card.new_exam(self.subject, self._settings, self._model)
        while self._unwritten:
            self._writer.log(self._unwritten.pop(0))
        return self._keep(self._found_at_rest)

    def resume(self, writer: Recorder, results: Collection[R]) -> None:
        self._writer = writer
        self.results = {result.number: result for result in results}
        self.latest_s = self._writer.latest_s + RESUME_AFTER_S
        self._start_s -= self.latest_s

    @property
    def brief(self) -> Brief | None:
        """Its result so far, as it is stored."""
        return self._writer.brief if self._writer else None

    def time_s(self, now_s: float) -> float:
        """Converts the box's time to the exam's own."""
        return now_s - self._start_s

    def push(self, event: Block | Gap) -> list[R]:
        """Takes a sensor's block or gap, and returns the results that it completes, already stored."""
        if (event.stream if isinstance(event, Gap) else event.stream.name) not in self._streams:
            return []
        self.latest_s = self.time_s(event.start_s)
        if isinstance(event, Gap):
            self.latest_s = max(self.latest_s, 0.0)  # the sensor may have been down for ever
        return self.record(replace(event, start_s=self.latest_s))

    def record(self, event: Event, model: Model | None = None) -> list[R]:
        if self._writer is None:
            self._unwritten.append(event)
            self._found_at_rest += self._analyser.push(event)
            return []
        results = self._analyser.push(event)
        self._writer.log(event, results, model)
        self.results |= {result.number: result for result in results}
        return results

    def put(self, result: R, model: Model | None = None) -> R:
        """Stores a result, and also `model` if the exam did not begin with it."""
        assert self._writer
        self._writer.add(result, model)
        self.results[result.number] = result
        return result

    def amend(self, number: int, **changes: Any) -> R:
        return self.put(replace(self.results[number], **changes))

    def last_results(self) -> list[R]:
        """Stops analysing. The therapist may still amend results until `finish`."""
        return self._keep(self._analyser.finish())

    def finish(self, concluded: bool = True) -> None:
        if self._writer:
            self._writer.finish(concluded)

    def abandon(self) -> None:
        if self._writer:
            self._writer.close()

    def _keep(self, results: list[R]) -> list[R]:
        return [self.put(result) for result in results]
