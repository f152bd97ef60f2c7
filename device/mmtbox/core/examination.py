"""One exam in progress: its analyser, and the file in which everything lands before anyone sees it."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Generic, Protocol, TypeVar

from mmtbox.core.model import Model
from mmtbox.core.records import Brief, ExamLog, Records, Subject
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Block, Event, Gap

# A resumed exam continues this much later in its own time, however long the pause was. Source: convention.
RESUME_AFTER_S = 10.0

R = TypeVar("R", bound=Result)


class Analyser(Protocol[R]):
    """A task's path from samples to results, with no I/O or clock. A result replaces any of its number."""

    def push(self, event: Event) -> list[R]: ...
    def finish(self) -> list[R]: ...


class Examination(Generic[R]):
    """Nothing is written until `begin`, so a rest that has to be repeated leaves no file."""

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
        self._writer: ExamLog | None = None
        self._unwritten: list[Event] = []
        self._found_at_rest: list[R] = []

    def begin(self, card: Records) -> list[R]:
        self._writer = card.new_exam(self.subject, self._settings, self._model)
        while self._unwritten:
            self._writer.log(self._unwritten.pop(0))
        return self._keep(self._found_at_rest)

    def resume(self, writer: ExamLog, results: Collection[R]) -> None:
        self._writer = writer
        self.results = {result.number: result for result in results}
        self.latest_s = self._writer.latest_s + RESUME_AFTER_S
        self._start_s -= self.latest_s

    @property
    def brief(self) -> Brief | None:
        """Its result so far, as it is stored."""
        return self._writer.brief if self._writer else None

    def time_s(self, now_s: float) -> float:
        """The exam's own time."""
        return now_s - self._start_s

    def push(self, event: Block | Gap) -> list[R]:
        """Returns the results that this event completes, already stored."""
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
        """`model` is kept with the exam, if it is not the one that the exam began with."""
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
