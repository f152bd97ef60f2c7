"""Writing an exam: one SQLite file, in which a result is durable by the time `commit` returns."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.streams import Block, Event, Gap, Stream
from mmtbox.formats.durable import share, sync_folder
from mmtbox.store.card_files import card_errors
from mmtbox.store.upgrade import upgrade_for_writing

FORMAT_VERSION = 4
APPLICATION_ID = int.from_bytes(b"MMTx", "big")
EVENTS = " UNION ALL ".join(f"SELECT seq, start_s FROM {name}" for name in ("blocks", "gaps", "marks"))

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
CREATE TABLE marks (seq INTEGER PRIMARY KEY, start_s REAL, action TEXT, repetition INTEGER,
                    value TEXT NOT NULL DEFAULT '');
CREATE TABLE repetitions (number INTEGER PRIMARY KEY, result TEXT NOT NULL);
"""
_REMEDY = "check or replace the card"

Write = Event | Result | Model | dict[str, Any]  # The last has facts about the whole exam.


def sample_type(stream: Stream) -> str:
    """The type of stored samples: converter counts where there are any, which are small and exact."""
    return "<i2" if stream.steps else "<f4"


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
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;" + _SCHEMA)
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
    """Adds to an exam, new or paused."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with card_errors(path, _REMEDY):
            self._db = db = sqlite3.connect(path)
            # Nothing is read back, so a page cache would only make a long exam take more memory.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = 20;")
            upgrade_for_writing(db)
            self._streams = {
                Stream.from_json(json.loads(text)): key for key, text in db.execute("SELECT * FROM streams")
            }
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
