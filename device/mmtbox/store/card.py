"""The data folder: a box's identity and its exams, in order of number and never of the clock."""

import errno
import fcntl
import logging
import os
import re
import shutil
import sqlite3
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from mmtbox.errors import CardError, DamagedExamError, ExamError
from mmtbox.grading.model import Model
from mmtbox.grading.results import Repetition, best_of
from mmtbox.settings import Settings
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.exam_writer import ExamWriter
from mmtbox.version import VERSION

log = logging.getLogger(__name__)

CLOCK_SYNCHRONISED = Path("/run/systemd/timesync/synchronized")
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
        self._data_dir, self._simulated, self._min_free_mb = data_dir, simulated, min_free_mb
        self._folder, self._damaged = data_dir / "exams", data_dir / "damaged"
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            # Locking the folder itself needs no write, so a box on a failed card still starts and says so.
            self._lock = os.open(data_dir, os.O_RDONLY)
            self._exams, damaged = _list(self._folder), _list(self._damaged)
        except OSError as error:
            raise CardError(
                f"{data_dir}: cannot be written ({error.strerror}); choose another --data-dir"
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise CardError(f"{data_dir}: another mmtbox is using it; stop that one first") from None
        self.damaged_count = len(damaged)
        self._last_number = max((listed.number for listed in self._exams + damaged), default=0)
        self._recover()

    def __len__(self) -> int:
        return len(self._exams)

    def close(self) -> None:
        os.close(self._lock)

    def _box_id(self) -> str:
        path = self._data_dir / "box-id"
        if path.exists() and (found := re.search(rb"[0-9a-f]{12}", path.read_bytes())):
            return found[0].decode()
        box_id = uuid.uuid4().hex[:12]
        with path.open("w") as file:
            print(box_id, file=file, flush=True)
            os.fsync(file.fileno())
        return box_id

    def _recover(self) -> None:
        """Checks the exams that a power cut may have caught, and folds each one's log back into it."""
        logged = {wal.name.removesuffix("-wal") for wal in self._folder.glob("*.sqlite-wal")}
        for listed in [each for each in self._exams if each.name in logged or each is self._exams[-1]]:
            path = self._folder / listed.name
            try:
                with closing(
                    sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=0)
                ) as db:
                    if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                        raise sqlite3.DatabaseError(verdict)
                    db.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.OperationalError as error:  # read-only, or being read: not the exam's fault
                log.warning("%s: left as it is (%s)", path, error)
            except sqlite3.DatabaseError as error:
                self._set_aside(listed, f"{path}: is damaged ({error})")

    def _set_aside(self, listed: _Listed, reason: str) -> None:
        self._exams.remove(listed)
        self.damaged_count += 1
        log.warning("%s; setting it aside in %s", reason, self._damaged)
        with suppress(OSError):
            self._damaged.mkdir(exist_ok=True)
            for path in sorted(self._folder.glob(f"{listed.name}*"), reverse=True):
                path.rename(self._damaged / path.name)

    def _own(self) -> Iterator[_Listed]:
        return (listed for listed in reversed(self._exams) if listed.simulated == self._simulated)

    def last_patient(self) -> int:
        return next((listed.patient for listed in self._own()), 1)

    def exam_count(self, patient: int) -> int:
        return sum(listed.patient == patient for listed in self._own())

    def latest_best(self, patient: int, side: str) -> Repetition | None:
        """The best repetition of this arm's latest exam that has a grade."""
        for listed in list(self._own()):
            if (listed.patient, listed.side) == (patient, side):
                try:
                    if best := best_of(read_exam(self._folder / listed.name).repetitions):
                        return best
                except DamagedExamError as error:
                    self._set_aside(listed, str(error).partition("; give")[0])
                except ExamError as error:
                    log.warning("%s", error)
        return None

    def free_mb(self) -> int:
        try:
            return shutil.disk_usage(self._data_dir).free // 10**6
        except OSError:
            return 0

    def obstacle(self) -> str | None:
        """Why no exam can start: "full" or "read-only". Only a real write finds a card that has failed."""
        try:
            self._folder.mkdir(exist_ok=True)
            with tempfile.TemporaryFile(dir=self._folder, buffering=0) as probe:
                probe.write(b"probe")
                os.fsync(probe.fileno())
        except OSError as error:
            return "full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "read-only"
        return "full" if self.free_mb() < self._min_free_mb else None

    def new_exam(
        self, patient: int, side: str, position: str, settings: Settings, model: Model
    ) -> ExamWriter:
        try:
            box_id = self._box_id()
        except OSError as error:
            raise CardError(
                f"{self._data_dir}: cannot be written ({error.strerror}); check the card"
            ) from None
        self._last_number += 1
        number, exam_id = self._last_number, uuid.uuid4().hex
        name = f"{number:06d}-p{patient}-{side}-{exam_id[:8]}{'-simulated' * self._simulated}.sqlite"
        facts = {
            "id": exam_id,
            "box": box_id,
            "number": number,
            "patient": patient,
            "side": side,
            "position": position,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "clock_synchronised": CLOCK_SYNCHRONISED.exists(),
            "simulated": self._simulated,
            "finished": False,
            "software": VERSION,
            "settings": asdict(settings),
            "model": model.to_json(),
        }
        writer = ExamWriter(self._folder / name, facts, model.onnx_bytes)
        self._exams.append(_Listed(number, patient, side, self._simulated, name))
        return writer
