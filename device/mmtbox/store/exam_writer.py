"""Writing an exam: one SQLite file, in which a result is durable by the time `add` returns."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.errors import CardError
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.streams import Block, Event, Gap, Stream
from mmtbox.formats.durable import sync_folder

FORMAT_VERSION = 2  # adds a muscle test's steps, without which format 1's reader would misgrade it
APPLICATION_ID = int.from_bytes(b"MMTx", "big")
FLUSH_EVENTS = 50  # about two seconds of samples

_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
BEGIN;
CREATE TABLE exam (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE model (onnx BLOB NOT NULL);
CREATE TABLE streams (id INTEGER PRIMARY KEY, description TEXT NOT NULL);
CREATE TABLE blocks (seq INTEGER PRIMARY KEY, stream INTEGER, start_s REAL, period_s REAL, lost INTEGER,
                     samples BLOB NOT NULL);
CREATE TABLE gaps (seq INTEGER PRIMARY KEY, stream TEXT, start_s REAL, cause TEXT);
CREATE TABLE marks (seq INTEGER PRIMARY KEY, start_s REAL, action TEXT, repetition INTEGER);
CREATE TABLE repetitions (number INTEGER PRIMARY KEY, result TEXT NOT NULL);
"""


def sample_type(stream: Stream) -> str:
    """Converter counts where the stream has them: half the size, and exact."""
    return "<i2" if stream.steps else "<f4"


@contextmanager
def _card_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise CardError(f"{path}: cannot be written ({error}); check or replace the card") from None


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
    with _card_errors(path):
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as db, db:
            db.executescript("PRAGMA journal_mode = OFF;" + _SCHEMA)
            _put_facts(db, facts)
            _put_model(db, model)
        draft.rename(path)
        sync_folder(path.parent)


class ExamWriter:
    """Adds to an exam, new or paused. `latest_s` is how far that had got."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._pending: list[Event] = []
        with _card_errors(path):
            self._db = db = sqlite3.connect(path)
            # Nothing is read back, so a page cache would only make a long exam take more memory.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = 20;")
            self._streams = {
                Stream.from_json(json.loads(text)): key for key, text in db.execute("SELECT * FROM streams")
            }
            events = " UNION ALL ".join(
                f"SELECT seq, start_s FROM {name}" for name in ("blocks", "gaps", "marks")
            )
            seq, latest_s = db.execute(f"SELECT max(seq), max(start_s) FROM ({events})").fetchone()
        self._seq: int = seq or 0
        self.latest_s: float = latest_s or 0.0

    def log(self, event: Event) -> None:
        """Keeps events in the order in which the grader saw them."""
        self._pending.append(event)
        if len(self._pending) >= FLUSH_EVENTS:
            with _card_errors(self.path), self._db:
                self._put_events()

    def add(self, result: Result, model: Model | None = None) -> None:
        """Stores a result, or the therapist's change to one, with all samples so far."""
        with _card_errors(self.path), self._db:
            self._put_events()
            _put_model(self._db, model)
            row = (result.number, json.dumps(result.to_json()))
            self._db.execute("INSERT OR REPLACE INTO repetitions VALUES (?, ?)", row)

    def finish(self, concluded: bool) -> None:
        with _card_errors(self.path):
            with self._db:
                self._put_events()
                _put_facts(self._db, {"finished": concluded})
            # Closing folds the log into the file. Leaving WAL mode also lets it be read on read-only media.
            try:
                self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:  # a reader has it open: no harm
                    raise
        self.close()

    def close(self) -> None:
        self._db.close()

    def _put_events(self) -> None:
        events, self._pending = self._pending, []
        for event in events:
            self._seq += 1
            if isinstance(event, Block):
                self._put_block(event)
            elif isinstance(event, Gap):
                gap = (self._seq, event.stream, event.start_s, event.cause)
                self._db.execute("INSERT INTO gaps VALUES (?, ?, ?, ?)", gap)
            else:
                mark = (self._seq, event.start_s, event.action, event.repetition)
                self._db.execute("INSERT INTO marks VALUES (?, ?, ?, ?)", mark)

    def _put_block(self, block: Block) -> None:
        stream = block.stream
        if stream not in self._streams:
            self._streams[stream] = len(self._streams)
            self._db.execute(
                "INSERT INTO streams VALUES (?, ?)", (self._streams[stream], json.dumps(asdict(stream)))
            )
        values = np.rint(block.values / stream.steps) if stream.steps else block.values
        samples = values.astype(sample_type(stream)).tobytes()
        row = (self._seq, self._streams[stream], block.start_s, block.period_s, block.lost, samples)
        self._db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?)", row)
