"""An exam's file: its format, and reading it."""

import heapq
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.dates import Moment
from mmtbox.core.errors import DamagedExamError, ExamError
from mmtbox.core.model import Model
from mmtbox.core.result import Flag, Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Block, Event, Gap, Mark, Stream
from mmtbox.formats.config import stored_settings
from mmtbox.record.listing import BoxId, Id
from mmtbox.store.models import parse_model
from mmtbox.store.upgrade import upgraded_exam
from mmtbox.tasks.fma.results import Item
from mmtbox.tasks.intent.results import Attempt
from mmtbox.tasks.strength.results import Conclusion, Repetition
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.task_table import TASK_NAME, task_named

FORMAT_VERSION = 4
APPLICATION_ID = int.from_bytes(b"MMTx", "big")
EVENTS = " UNION ALL ".join(f"SELECT seq, start_s FROM {name}" for name in ("blocks", "gaps", "marks"))

SCHEMA = f"""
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
_STREAMS = "SELECT id, description FROM streams"
_BLOCKS = "SELECT seq, stream, start_s, period_s, lost, samples FROM blocks ORDER BY seq"
_GAPS = "SELECT seq, stream, start_s, cause FROM gaps ORDER BY seq"
_MARKS = "SELECT * FROM marks ORDER BY seq"
_PROGRESS = """SELECT max(
    (SELECT ifnull(max(seq), 0) FROM blocks), (SELECT ifnull(max(seq), 0) FROM gaps),
    (SELECT ifnull(max(seq), 0) FROM marks)), (SELECT count(*) FROM repetitions)"""
_UNPRINTED_FACTS = ("pi", "run", "admission", "compared_with", "showed_signals")
_DAMAGE = (sqlite3.Error, zlib.error, AttributeError, KeyError, RecursionError, TypeError, ValueError)


@dataclass(frozen=True, kw_only=True)
class _Facts:
    """The keys of an exam's `exam` table, which msgspec checks. Those with patterns go into file names."""

    id: Id
    box: BoxId
    number: int
    patient: int
    patient_id: Id
    side: str
    position: str
    started: str
    simulated: bool
    finished: bool
    model: dict[str, Any] | None
    task: Annotated[str, msgspec.Meta(pattern=rf"^{TASK_NAME.pattern}\Z")]
    software: str
    other_side_n: float | None = None
    normal_side_n: float | None = None
    examiner: int | None = None
    date_source: str | None = None
    low_voltage: bool = False
    test: str | None = None
    pi: str | None = None
    run: str | None = None
    admission: str | None = None
    compared_with: str | None = None
    showed_signals: bool = False


@dataclass(frozen=True, kw_only=True)
class Exam(_Facts):
    """A stored exam. Its samples stay on disk until `events` is called.

    Attributes:
        path: Its file.
        id, box, number: Its identity, the box's, and its place in that box's order.
        patient, side, position, task, test: As the therapist chose them. Not every task has a test.
        patient_id: Random, and the same in all of a person's exams. The number is only a label.
        other_side_n: The other arm's latest force in that test when it began, in newtons; or None.
        normal_side_n: The same if that arm was graded 5, since only then is it a measure of normal; or None.
        examiner: The number of the therapist who took it, or None.
        started: UTC in ISO form, by the Pi's clock, which is right only if it has a `date_source`.
        date_source: "network", "hardware" (a clock with a cell), "hand" (only the day is known), or None.
        low_voltage: Whether the box's supply was too low at any time in it.
        simulated: Whether the hardware was.
        showed_signals: Whether the screen showed the angle and the sEMG even in collect mode.
        finished: False while it is under way or paused, and after a power cut.
        model: The description of the model that it began with, or None.
        settings: The box's at the time. `unknown_settings` has those of a later release.
        results: In order of number, with the therapist's answers.
        gaps: Each break in the samples, with `stream`, `start_s` in seconds, and `cause`.
        marks: The prompts and the therapist's entries, with `start_s`, `action`, `repetition`, `value`.
        software, format_version: The version of mmtbox that took it, and that of its file.
        stored_result: A muscle test's result as JSON, as the box stored it or as corrected; or None.
        pi, run, admission, compared_with, progress: For the patient's record; see docs/formats.md.
    """

    path: Path
    settings: Settings
    results: tuple[Result, ...]
    gaps: tuple[Gap, ...]
    marks: tuple[Mark, ...]
    unknown_settings: dict[str, Any]
    format_version: int
    stored_result: dict[str, Any] | None
    progress: tuple[int, int]

    @property
    def when(self) -> Moment:
        """Its start, with the local `day` that every page and export shows."""
        return Moment(datetime.fromisoformat(self.started), self.date_source)

    @property
    def repetitions(self) -> tuple[Repetition, ...]:
        """The results of a muscle test; none for another task."""
        return tuple(each for each in self.results if isinstance(each, Repetition))

    @cached_property
    def conclusion(self) -> Conclusion:
        """The result of a muscle test, as stored or as corrected. Every output takes it from here."""
        if self.stored_result:
            return Conclusion.from_json(self.stored_result, self.repetitions)
        return replace(conclude(self.repetitions), software=self.software)

    @property
    def attempts(self) -> tuple[Attempt, ...]:
        """The results of movement intent; none for another task."""
        return tuple(each for each in self.results if isinstance(each, Attempt))

    @property
    def items(self) -> tuple[Item, ...]:
        """The results of a Fugl-Meyer assessment; none for another task."""
        return tuple(each for each in self.results if isinstance(each, Item))

    @property
    def demo(self) -> bool:
        """Whether any model behind it was trained on simulated data."""
        return bool(self.model and self.model["demo"]) or any(
            Flag.DEMO in each.flags for each in self.results
        )

    def to_json(self) -> dict[str, Any]:
        """Plain values, as `mmtbox exams --json` prints them."""
        task = task_named(self.task)
        summary = task.summary(self.results, self.conclusion)
        if self.stored_result:  # with any keys of a later release
            summary["result"] = self.stored_result | summary["result"]
        printed = (each.name for each in fields(_Facts) if each.name not in _UNPRINTED_FACTS)
        return {key: getattr(self, key) for key in (*printed, "format_version")} | {
            "day": str(self.when.day),
            "path": str(self.path),
            "mode": self.settings.exam.mode,
            "gaps": [vars(gap) for gap in self.gaps],
            "marks": [vars(mark) for mark in self.marks],
            task.plural: [each.to_json() for each in self.results],
            **summary,
        }

    def load_models(self) -> list[Model]:
        """Every model that gave a result in this exam. Raises `MmtError` if one is damaged."""
        with _opened(self.path) as db:
            files = [zlib.decompress(packed) for (packed,) in db.execute("SELECT onnx FROM model")]
        return [parse_model(file, self.model["name"] if self.model else self.path.name) for file in files]

    def events(self) -> Iterator[Event]:
        """Samples, gaps and marks, in the order in which the box saw them. Raises `MmtError` on damage."""
        with _opened(self.path) as db:
            streams = read_streams(db)
            tables: list[Iterator[tuple[int, Event]]] = [
                ((row[0], _block(streams[row[1]], *row[2:])) for row in db.execute(_BLOCKS)),
                ((row[0], _gap(*row[1:])) for row in db.execute(_GAPS)),
                ((row[0], Mark(*row[1:])) for row in db.execute(_MARKS)),
            ]
            yield from (event for _, event in heapq.merge(*tables, key=lambda entry: entry[0]))


def read_exam(path: str | Path) -> Exam:
    """Opens one stored exam, also while it is under way. It never changes the file.

    Args:
        path: The exam's .sqlite file.

    Raises:
        MmtError: The file is missing, damaged, or of a newer format.
    """
    path = Path(path)
    with _opened(path) as db:
        version = db.execute("PRAGMA user_version").fetchone()[0]
        facts, results = upgraded_exam(
            version,
            {key: json.loads(text) for key, text in db.execute("SELECT * FROM exam")},
            [json.loads(text) for (text,) in db.execute("SELECT result FROM repetitions ORDER BY number")],
        )
        facts["test"] = facts.get("test") or task_named(facts["task"]).default_test
        settings, unknown_settings = stored_settings(facts["settings"])
        exam = Exam(
            path=path,
            settings=settings,
            unknown_settings=unknown_settings,
            results=tuple(results),
            gaps=tuple(_gap(*row[1:]) for row in db.execute(_GAPS)),
            marks=tuple(Mark(*row[1:]) for row in db.execute(_MARKS)),
            format_version=version,
            stored_result=facts.get("result"),
            progress=db.execute(_PROGRESS).fetchone(),
            **vars(msgspec.convert(facts, _Facts)),
        )
        _ = exam.conclusion, exam.when.day  # Damage to these must show now, and not later.
        return exam


def latest_time_s(path: Path) -> float:
    """How far an exam had got, in its own time."""
    with _opened(path) as db:
        return db.execute(f"SELECT max(start_s) FROM ({EVENTS})").fetchone()[0] or 0.0


def read_streams(db: sqlite3.Connection) -> dict[int, Stream]:
    return {key: msgspec.json.decode(text, type=Stream) for key, text in db.execute(_STREAMS)}


def sample_type(stream: Stream) -> str:
    """The type of stored samples: converter counts where there are any, which are small and exact."""
    return "<i2" if stream.steps else "<f4"


def _gap(stream: str, start_s: float, cause: str) -> Gap:
    return Gap(stream, start_s, Cause(cause))


def _block(stream: Stream, start_s: float, period_s: float, lost: int, samples: bytes) -> Block:
    stored = np.frombuffer(samples, sample_type(stream)).reshape(-1, len(stream.channels))
    return Block(stream, start_s, period_s, stream.from_counts(stored), lost)


def _read_only_uri(path: Path) -> str:
    """The address that opens a file unchanged. SQLite would otherwise make a missing log, and leave it."""
    # SQLite wants a Windows share's server in the path, not as the host.
    uri = re.sub("^file://(?!/)", "file:////", path.resolve().as_uri()) + "?mode=ro"
    if Path(f"{path}-wal").exists():
        return uri
    with path.open("rb") as file:
        expects_log = file.read(20)[18:] == b"\2\2"
    return f"{uri}&immutable=1" if expects_log else uri


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(_read_only_uri(path), uri=True)) as db:
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise ValueError("no exam header")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise ExamError(f"{path}: is format {version}, newer than this mmtbox", "upgrade mmtbox")
            yield db
    except ExamError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise ExamError(f"{path}: no such file", "`mmtbox exams` lists the exams") from None
    except (OSError, sqlite3.OperationalError) as error:
        raise ExamError(f"{path}: cannot be read ({error})", "check its permissions, or use a copy") from None
    except (*_DAMAGE, msgspec.DecodeError) as error:
        raise DamagedExamError(
            f"{path}: is not an exam, or is damaged ({error})", "give an exam file or a recording's folder"
        ) from None
