"""An exam under way: what the tasks give it is written to the card in order, with no one waiting."""

import json
import os
import sqlite3
import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from mmtbox.core.dates import Moment
from mmtbox.core.errors import CardError
from mmtbox.core.live_exam import Brief, Subject
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Block, Event, Gap, Mark
from mmtbox.core.version import VERSION
from mmtbox.formats.durable import share, sync_folder
from mmtbox.record.listing import ExamName, Listing
from mmtbox.store.card_files import card_errors
from mmtbox.store.exam import EVENTS, SCHEMA, read_streams, sample_type
from mmtbox.store.upgrade import upgrade_for_writing
from mmtbox.tasks.task_table import task_named

# The card has failed when it finishes no waiting write for this long. Source: convention.
HUNG_S = 20.0

_REMEDY = "check or replace the card"

T = TypeVar("T")
Write = Event | Result | Model | dict[str, Any]  # The last has facts about the whole exam.


class WriteQueue:
    """Does the card's writes in order: at once, or on a thread, in which case `has_saved` raises errors."""

    def __init__(self, threaded: bool) -> None:
        self._pool = ThreadPoolExecutor(1, "card") if threaded else None
        self._jobs: deque[tuple[Future[Any], bool]] = deque()
        self._moved_s = 0.0

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs) and not self._jobs[-1][0].done()

    def do(self, job: Callable[[], T], is_shown: bool = False) -> Future[T]:
        """Queues a job. One that `is_shown` must be over before the screen moves on."""
        if self._pool is None:
            done: Future[T] = Future()
            done.set_result(job())
            return done
        if not self._jobs:
            self._moved_s = time.monotonic()
        self._jobs.append((future := self._pool.submit(job), is_shown))
        return future

    def has_saved(self, within_s: float = 0.0) -> bool:
        """Whether all that is to be shown is durable."""
        if awaited := [future for future, is_shown in self._jobs if is_shown]:
            wait(awaited, within_s)
        while self._jobs and self._jobs[0][0].done():
            self._moved_s = time.monotonic()
            self._jobs.popleft()[0].result()
        if self._jobs and time.monotonic() - self._moved_s > HUNG_S:
            self._moved_s = time.monotonic()
            self._jobs = deque((future, False) for future, _ in self._jobs)
            raise CardError(f"the card has taken no write for {HUNG_S:g} s; check or replace it")
        return not any(is_shown for _, is_shown in self._jobs)

    def finish(self) -> None:
        """Waits for every job, and raises as `has_saved` does."""
        while self._jobs:
            wait([self._jobs[0][0]], 1.0)
            self.has_saved()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False)


def _put_facts(db: sqlite3.Connection, facts: Mapping[str, Any]) -> None:
    rows = [(key, json.dumps(value)) for key, value in facts.items()]
    db.executemany("INSERT OR REPLACE INTO exam VALUES (?, ?)", rows)


def _put_model(db: sqlite3.Connection, model: Model | None) -> None:
    if model:
        once = "INSERT INTO model SELECT :onnx WHERE :onnx NOT IN model"
        db.execute(once, {"onnx": zlib.compress(model.onnx_bytes)})


def create_exam(path: Path, facts: Mapping[str, Any], model: Model | None) -> None:
    # Built under another name, so that a power cut never leaves half an exam.
    draft = path.with_name("new.draft")
    with card_errors(path, _REMEDY):
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db:
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;" + SCHEMA)
            _put_facts(db, facts)
            _put_model(db, model)
            db.commit()
            db.execute("PRAGMA journal_mode = WAL")
        share(draft)  # SQLite gives its logs the file's own mode
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.rename(path)
        sync_folder(path.parent)


class ExamWriter:
    """Adds to an exam's file, new or paused. What it is given is durable by the time `commit` returns."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with card_errors(path, _REMEDY):
            self._db = db = sqlite3.connect(path)
            # Nothing is read back, so a page cache would only make a long exam take more memory.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = 20;")
            upgrade_for_writing(db)
            self._streams = {stream: key for key, stream in read_streams(db).items()}
            self._seq: int = db.execute(f"SELECT max(seq) FROM ({EVENTS})").fetchone()[0] or 0

    def commit(self, writes: Iterable[Write]) -> None:
        with card_errors(self._path, _REMEDY), self._db:
            for write in writes:
                if isinstance(write, dict):
                    _put_facts(self._db, write)
                elif isinstance(write, Model):
                    _put_model(self._db, write)
                elif isinstance(write, Result):
                    row = (write.number, json.dumps(write.to_json()))
                    self._db.execute("INSERT OR REPLACE INTO repetitions VALUES (?, ?)", row)
                else:
                    self._put_event(write)

    def close(self) -> None:
        """Folds the log into the file. If a reader or the card prevents that, the next start does it."""
        with closing(self._db), suppress(sqlite3.Error):
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")

    def _put_event(self, event: Event) -> None:
        self._seq += 1
        if isinstance(event, Block):
            self._put_block(event)
        elif isinstance(event, Gap):
            gap = (self._seq, event.stream, event.start_s, event.cause)
            self._db.execute("INSERT INTO gaps VALUES (?, ?, ?, ?)", gap)
        else:
            mark = (self._seq, event.start_s, event.action, event.repetition, event.value)
            self._db.execute("INSERT INTO marks VALUES (?, ?, ?, ?, ?)", mark)

    def _put_block(self, block: Block) -> None:
        stream = block.stream
        if stream not in self._streams:
            self._streams[stream] = len(self._streams)
            description = json.dumps(asdict(stream))
            self._db.execute("INSERT INTO streams VALUES (?, ?)", (self._streams[stream], description))
        values = np.rint(block.values / stream.steps) if stream.steps else block.values
        samples = values.astype(sample_type(stream)).tobytes()
        row = (self._seq, self._streams[stream], block.start_s, block.period_s, block.lost, samples)
        self._db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?)", row)


# An exam is written to the card once this many events wait, about two seconds of samples. Source: convention.
FLUSH_EVENTS = 50


class CardRecorder:
    """Writes one exam, and keeps its listing and results, since reading an open file would mean waiting."""

    def __init__(
        self,
        write_queue: WriteQueue,
        path: Path,
        listing: Listing,
        results: Iterable[Result] = (),
        latest_s: float = 0.0,
    ) -> None:
        self._write_queue, self.path, self.latest_s = write_queue, path, latest_s
        self.listing = msgspec.structs.replace(listing, finished=False)
        self._task = task_named(listing.name.task)
        self._results = {result.number: result for result in results}
        self._unwritten: deque[list[Write]] = deque()
        self._writer: ExamWriter | None = None
        self.is_closed = False

    @property
    def results(self) -> tuple[Result, ...]:
        return tuple(result for _, result in sorted(self._results.items()))

    @property
    def brief(self) -> Brief | None:
        return self.listing.brief

    def open(self, create: Callable[[], None] = lambda: None) -> None:
        def job() -> None:
            create()
            self._writer = ExamWriter(self.path)

        self._write_queue.do(job)

    def log(self, event: Event, results: Sequence[Result] = (), model: Model | None = None) -> None:
        """Stores an event in one commit with the results that it gave, so that a replay always agrees."""
        self._unwritten.append([event, *self._writes_for(results, model)])
        self.latest_s = max(self.latest_s, event.start_s)
        if results or (isinstance(event, Mark) and (event.repetition or event.value)):
            self._write_queue.do(self._commit, is_shown=True)
        elif len(self._unwritten) >= FLUSH_EVENTS and not self._write_queue.is_busy:
            self._write_queue.do(self._commit)

    def note(self, **facts: Any) -> None:
        self._unwritten.append([facts])

    def add(self, result: Result, model: Model | None = None) -> None:
        """Stores a result, or the therapist's change to one, with all samples so far."""
        self._unwritten.append(self._writes_for([result], model))
        self._write_queue.do(self._commit, is_shown=True)

    def _writes_for(self, results: Sequence[Result], model: Model | None) -> list[Write]:
        if not results:
            return []
        self._results |= {result.number: result for result in results}
        writes: list[Write] = [model, *results] if model else [*results]
        # Here the exam gets its one result. It is stored, so that no later version can change it.
        if conclusion := self._task.conclude(self.results):
            writes.append({"result": conclusion.to_json()})
        self.listing = msgspec.structs.replace(self.listing, brief=self._task.brief(self.results, conclusion))
        return writes

    def finish(self, concluded: bool) -> None:
        self.listing = msgspec.structs.replace(self.listing, finished=concluded)
        self.note(finished=concluded)
        self._write_queue.do(self._commit, is_shown=True)
        self.close()

    def close(self) -> None:
        self._write_queue.do(self._close)

    def _commit(self) -> None:
        writes = [each for _ in range(len(self._unwritten)) for each in self._unwritten.popleft()]
        if self._writer and writes:
            try:
                self._writer.commit(writes)
            except CardError:
                self._close()  # Later writes would leave a gap that nothing marks.
                raise

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.close()
        self.is_closed = True


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where an exam is taken, and its place there. `Listing` explains the names."""

    number: int
    simulated: bool
    box: str
    pi: str = ""
    run: str | None = None
    admission: str | None = None


def begin_exam(
    write_queue: WriteQueue,
    folder: Path,
    subject: Subject,
    settings: Settings,
    model: Model | None,
    now: Moment,
    origin: Origin,
) -> CardRecorder:
    """Creates the exam's file in `folder`, in the queue's turn."""
    exam_id, task = uuid.uuid4().hex, task_named(subject.task)
    name = ExamName(origin.number, subject.patient, subject.side, exam_id[:8], origin.simulated, task.name)
    facts = {
        **asdict(subject),
        **asdict(origin),
        "id": exam_id,
        "started": now.utc.isoformat(timespec="seconds"),
        "date_source": now.source,
        "finished": False,
        "software": VERSION,
        "settings": asdict(settings),
        "model": model.to_json() if model else None,
    }
    listed = facts | {"name": name, "test": subject.test or task.default_test, "brief": Brief("")}
    exam = CardRecorder(write_queue, folder / str(name), msgspec.convert(listed, Listing))
    exam.open(lambda: create_exam(exam.path, facts, model))
    return exam
