"""Reading an exam."""

import heapq
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.config import settings_from
from mmtbox.errors import DamagedExamError, ExamError
from mmtbox.grading.model import Model
from mmtbox.grading.results import Repetition, best_of, fatigue_trend
from mmtbox.loading import parse_model
from mmtbox.settings import Settings
from mmtbox.signals.streams import Block, Event, Gap, Mark, Stream
from mmtbox.store.exam_writer import APPLICATION_ID, FORMAT_VERSION, sample_type

_FACTS = (
    "id",
    "box",
    "number",
    "patient",
    "side",
    "position",
    "started",
    "clock_synchronised",
    "simulated",
    "finished",
    "model",
)


@dataclass(frozen=True, kw_only=True)
class Exam:
    """A stored exam. Samples stay on disk until `events` is asked for them. See docs/formats.md."""

    path: Path
    id: str
    box: str
    number: int
    patient: int
    side: str
    position: str
    started: str
    clock_synchronised: bool
    simulated: bool
    finished: bool
    model: dict[str, Any]
    settings: Settings
    repetitions: tuple[Repetition, ...]
    gaps: tuple[Gap, ...]

    def to_json(self) -> dict[str, Any]:
        best = best_of(self.repetitions)
        return {key: getattr(self, key) for key in _FACTS} | {
            "path": str(self.path),
            "mode": self.settings.exam.mode,
            "best_grade": best and best.final_label,
            "fatigue": fatigue_trend(self.repetitions),
            "gaps": [vars(gap) for gap in self.gaps],
            "repetitions": [repetition.to_json() for repetition in self.repetitions],
        }

    def load_model(self) -> Model:
        """The model that scored this exam."""
        with _opened(self.path) as db:
            onnx_bytes = zlib.decompress(db.execute("SELECT onnx FROM model").fetchone()[0])
        return parse_model(onnx_bytes, self.model["name"])

    def events(self) -> Iterator[Event]:
        """Samples, gaps and marks, in the order in which the box graded them."""
        with _opened(self.path) as db:
            streams = {key: _stream(text) for key, text in db.execute("SELECT id, description FROM streams")}
            tables: list[Iterator[tuple[int, Event]]] = [
                ((row[0], _block(streams[row[1]], *row[2:])) for row in db.execute("SELECT * FROM blocks")),
                ((row[0], Gap(*row[1:])) for row in db.execute("SELECT * FROM gaps")),
                ((row[0], Mark(*row[1:])) for row in db.execute("SELECT * FROM marks")),
            ]
            yield from (event for _, event in heapq.merge(*tables, key=lambda entry: entry[0]))


def read_exam(path: str | Path) -> Exam:
    """Raises `ExamError` if the file is missing, damaged or from a newer mmtbox."""
    path = Path(path)
    with _opened(path) as db:
        facts = {key: json.loads(value) for key, value in db.execute("SELECT key, value FROM exam")}
        if not re.fullmatch("[0-9a-f]{32} [0-9a-f]{12}", f"{facts['id']} {facts['box']}"):
            raise ValueError("no valid identity")  # these become file names on the laptop
        results = db.execute("SELECT result FROM repetitions ORDER BY number")
        return Exam(
            path=path,
            settings=settings_from(facts["settings"]),
            repetitions=tuple(Repetition.from_json(json.loads(text)) for (text,) in results),
            gaps=tuple(
                Gap(*row) for row in db.execute("SELECT stream, start_s, cause FROM gaps ORDER BY seq")
            ),
            **{key: facts[key] for key in _FACTS},
        )


def _stream(text: str) -> Stream:
    description: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text).items()
    }
    return Stream(**description)


def _block(stream: Stream, start_s: float, period_s: float, lost: int, samples: bytes) -> Block:
    stored = np.frombuffer(samples, sample_type(stream)).reshape(-1, len(stream.channels))
    return Block(stream, start_s, period_s, stream.from_counts(stored), lost)


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    if not path.is_file():
        raise ExamError(f"{path}: no such file; `mmtbox exams` lists the exams")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise ValueError("no exam header")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise ExamError(f"{path}: is format {version}, newer than this mmtbox; upgrade mmtbox")
            yield db
    except ExamError:
        raise
    except sqlite3.OperationalError as error:
        raise ExamError(f"{path}: cannot be read ({error}); check its permissions, or use a copy") from None
    except (sqlite3.Error, zlib.error, KeyError, TypeError, ValueError) as error:
        raise DamagedExamError(
            f"{path}: is not an exam, or is damaged ({error}); give an exam file or a recording's folder"
        ) from None
