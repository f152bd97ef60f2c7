"""An exam under way, as the tasks see it: what they give it goes to the card through the write queue."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mmtbox.core.dates import NETWORK, Moment
from mmtbox.core.errors import CardError
from mmtbox.core.model import Model
from mmtbox.core.records import Subject
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Event, Mark
from mmtbox.core.version import VERSION
from mmtbox.store.exam_writer import Entry, ExamWriter, Facts, Outcome, create_exam
from mmtbox.store.write_queue import WriteQueue
from mmtbox.tasks.table import task_named
from mmtbox.tasks.task import Task

# An exam is written to the card once this many events wait, about two seconds of samples. Source: convention.
FLUSH_EVENTS = 50


class OpenExam:
    """It also answers for its file, which cannot be read without waiting until it `is_closed`."""

    def __init__(
        self,
        write_queue: WriteQueue,
        path: Path,
        task: Task,
        started: str,
        test: str | None,
        results: Iterable[Result] = (),
        latest_s: float = 0.0,
    ) -> None:
        self._write_queue, self.path, self.started, self.test, self.latest_s = (
            write_queue,
            path,
            started,
            test,
            latest_s,
        )
        self._task = task
        self._results = {result.number: result for result in results}
        self._unwritten: deque[list[Entry]] = deque()
        self._writer: ExamWriter | None = None
        self.finished = self.is_closed = False

    @property
    def results(self) -> tuple[Result, ...]:
        return tuple(result for _, result in sorted(self._results.items()))

    def open(self, create: Callable[[], None] = lambda: None) -> None:
        def job() -> None:
            create()
            self._writer = ExamWriter(self.path)

        self._write_queue.do(job)

    def log(self, event: Event, results: Sequence[Result] = (), model: Model | None = None) -> None:
        """An event is committed together with the results that it gave, so that a replay always agrees."""
        self._unwritten.append([event, *self._entries_for(results, model)])
        self.latest_s = max(self.latest_s, event.start_s)
        if results or (isinstance(event, Mark) and (event.repetition or event.value)):
            self._write_queue.do(self._commit, is_shown=True)
        elif len(self._unwritten) >= FLUSH_EVENTS and not self._write_queue.is_busy:
            self._write_queue.do(self._commit)

    def note(self, **facts: Any) -> None:
        self._unwritten.append([Facts(facts)])

    def add(self, result: Result, model: Model | None = None) -> None:
        """Stores a result, or the therapist's change to one, with all samples so far."""
        self._unwritten.append(self._entries_for([result], model))
        self._write_queue.do(self._commit, is_shown=True)

    def _entries_for(self, results: Sequence[Result], model: Model | None) -> list[Entry]:
        self._results |= {result.number: result for result in results}
        entries: list[Entry] = [Outcome(result, model) for result in results]
        if results and (conclusion := self._task.conclusion(self.results)):
            entries.append(Facts({"result": conclusion}))
        return entries

    def finish(self, concluded: bool) -> None:
        self.finished = concluded
        self.note(finished=concluded)
        self._write_queue.do(self._commit, is_shown=True)
        self.close()

    def close(self) -> None:
        self._write_queue.do(self._close)

    def _commit(self) -> None:
        entries = [entry for _ in range(len(self._unwritten)) for entry in self._unwritten.popleft()]
        if self._writer and entries:
            try:
                self._writer.commit(entries)
            except CardError:
                self._close()  # nothing may follow a hole
                raise

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()
        self.is_closed = True


def begin_exam(
    write_queue: WriteQueue,
    path: Path,
    subject: Subject,
    settings: Settings,
    model: Model | None,
    now: Moment,
    identity: Callable[[], Mapping[str, Any]],
) -> OpenExam:
    """`identity` is asked for in the queue's turn, since finding the box's may take a write."""
    task, started = task_named(subject.task), now.utc.isoformat(timespec="seconds")
    facts = asdict(subject) | {
        "started": started,
        "clock_synchronised": now.source == NETWORK,
        "date_source": now.source,
        "finished": False,
        "software": VERSION,
        "settings": asdict(settings),
        "model": model.to_json() if model else None,
    }
    exam = OpenExam(write_queue, path, task, started, subject.test or task.default_test)
    exam.open(lambda: create_exam(path, {**identity(), **facts}, model))
    return exam
