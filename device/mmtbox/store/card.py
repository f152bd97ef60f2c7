"""The data folder: a box's identity and its exams, in order of number and never of the clock."""

import fcntl
import logging
import os
import re
import shutil
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from mmtbox.errors import CardError, ExamError
from mmtbox.grading.model import Model
from mmtbox.grading.results import Repetition, best_of
from mmtbox.settings import Settings
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.exam_writer import ExamWriter
from mmtbox.version import VERSION

log = logging.getLogger(__name__)

_EXAM_NAME = re.compile(r"(\d+)-p(\d+)-(left|right)-[0-9a-f]{8}(-simulated)?\.sqlite")


@dataclass(frozen=True, order=True)
class _Listed:
    """What an exam's file name tells, so that nothing has to open every exam."""

    number: int
    patient: int
    side: str
    simulated: bool
    name: str


def _list(folder: Path) -> list[_Listed]:
    names = (_EXAM_NAME.fullmatch(path.name) for path in folder.iterdir()) if folder.is_dir() else ()
    return sorted(_Listed(int(m[1]), int(m[2]), m[3], bool(m[4]), m[0]) for m in names if m)


def read_exams(data_dir: str | Path) -> Iterator[Exam]:
    """A data folder's exams, oldest first. One that cannot be read is logged as a warning and passed over."""
    if not Path(data_dir).is_dir():
        raise ExamError(f"{data_dir}: no such folder; give the box's data folder with --data-dir")
    folder = Path(data_dir) / "exams"
    for listed in _list(folder):
        try:
            yield read_exam(folder / listed.name)
        except ExamError as error:
            log.warning("%s", error)


class Card:
    """The data folder, held by one running box. Simulated and real exams never see each other."""

    def __init__(self, data_dir: Path, simulated: bool, min_free_mb: int) -> None:
        self._folder, self._simulated, self._min_free_mb = data_dir / "exams", simulated, min_free_mb
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._identity = (data_dir / "box-id").open("a+", errors="replace")
        except OSError as error:
            raise CardError(
                f"{data_dir}: cannot be written ({error.strerror}); choose another --data-dir"
            ) from None
        try:
            fcntl.flock(self._identity, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise CardError(f"{data_dir}: another mmtbox is using it; stop that one first") from None
        self._box_id = self._read_or_make_id()
        self._exams = _list(self._folder)
        self._fold_in_logs()

    def close(self) -> None:
        with suppress(OSError):
            self._identity.close()

    def _read_or_make_id(self) -> str:
        self._identity.seek(0)
        if found := re.search(r"[0-9a-f]{12}", self._identity.read()):
            return found[0]
        box_id = uuid.uuid4().hex[:12]
        with suppress(OSError):  # a full card is announced when an exam is about to start
            print(box_id, file=self._identity, flush=True)
            os.fsync(self._identity.fileno())
        return box_id

    def _fold_in_logs(self) -> None:
        """After a power cut an exam's newest rows lie in a log beside it. Make it one file again."""
        for wal in self._folder.glob("*.sqlite-wal"):
            path = wal.with_suffix(".sqlite")
            try:
                with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True)) as db:
                    db.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.Error as error:
                log.warning("%s: left as it is after an interruption (%s)", path, error)

    def _own(self) -> Iterator[_Listed]:
        return (listed for listed in reversed(self._exams) if listed.simulated == self._simulated)

    def last_patient(self) -> int:
        return next((listed.patient for listed in self._own()), 1)

    def exam_count(self, patient: int) -> int:
        return sum(listed.patient == patient for listed in self._own())

    def latest_best(self, patient: int, side: str) -> Repetition | None:
        """The best repetition of this arm's latest exam that has a grade."""
        for listed in self._own():
            if (listed.patient, listed.side) == (patient, side):
                try:
                    if best := best_of(read_exam(self._folder / listed.name).repetitions):
                        return best
                except ExamError as error:
                    log.warning("%s", error)
        return None

    def is_full(self) -> bool:
        try:
            return shutil.disk_usage(self._folder).free < self._min_free_mb * 10**6
        except OSError:
            return False  # writing the exam will then fail, and say why

    def new_exam(
        self, patient: int, side: str, position: str, settings: Settings, model: Model
    ) -> ExamWriter:
        number, exam_id = self._exams[-1].number + 1 if self._exams else 1, uuid.uuid4().hex
        name = f"{number:06d}-p{patient}-{side}-{exam_id[:8]}{'-simulated' * self._simulated}.sqlite"
        facts = {
            "id": exam_id,
            "box": self._box_id,
            "number": number,
            "patient": patient,
            "side": side,
            "position": position,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "simulated": self._simulated,
            "finished": False,
            "software": VERSION,
            "settings": asdict(settings),
            "model": model.to_json(),
        }
        writer = ExamWriter(self._folder / name, facts, model.onnx_bytes)
        self._exams.append(_Listed(number, patient, side, self._simulated, name))
        return writer
