"""The data folder, as the running box uses it."""

import errno
import logging
import os
import shutil
import sqlite3
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from mmtbox.core.dates import Moment
from mmtbox.core.errors import JOIN_THE_GROUP, CardError, ExamError, UnfitCardError
from mmtbox.core.live_exam import EarlierExam, Graded, Paused, Subject
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import STRENGTH, Settings
from mmtbox.formats.durable import make_shared_folder, write_durably
from mmtbox.record.listing import ExamName
from mmtbox.record.record import FiledExam, Stay
from mmtbox.store.calibration import save_calibration, save_imu_calibration
from mmtbox.store.card_files import card_errors
from mmtbox.store.card_record import CardRecord
from mmtbox.store.corrections import with_corrections
from mmtbox.store.exam import latest_time_s, read_exam
from mmtbox.store.exam_folder import CLEARED, DAMAGED, EXAMS, list_exams, read_box_id
from mmtbox.store.recorder import CardRecorder, Origin, WriteQueue, begin_exam
from mmtbox.tasks.task_table import task_named

log = logging.getLogger(__name__)

# The box lists this many recent patients. Source: convention.
RECENT_PATIENTS = 5
# The box asks whether it is the same person once a number has rested this many days. Source: convention.
RESTED_DAYS = 30

_OBSTACLES = {errno.ENOSPC: "full", errno.EDQUOT: "full", errno.EACCES: "not allowed"}


@dataclass(frozen=True)
class Holder:
    """The patient who holds a number. If they are in doubt, the box asks whether it is still them."""

    patient_id: str
    exam_count: int
    last_seen: Moment | None
    is_in_doubt: bool


class Card:
    """The data folder, held by one running box. Simulated and real exams never see each other."""

    def __init__(
        self, data_dir: Path, simulated: bool, min_free_mb: int, threaded: bool = False, pi: str = ""
    ) -> None:
        """Locks the folder, and recovers from any power cut. `pi` identifies the Pi that it is in."""
        import fcntl  # late, so that the commands for a laptop load without it

        self._data_dir, self._simulated, self._min_free_mb = data_dir, simulated, min_free_mb
        self._folder, self._damaged = data_dir / EXAMS, data_dir / DAMAGED
        self.write_queue = WriteQueue(threaded)
        self.now: Callable[[], Moment] = lambda: Moment(datetime.now(UTC))
        self._is_voltage_low = False
        self._pi, self._run = pi, uuid.uuid4().hex[:8]
        try:
            make_shared_folder(data_dir)
            # Locking the folder itself needs no write, so a box on a failed card still starts and says so.
            self._lock = os.open(data_dir, os.O_RDONLY)
            present, damaged = list_exams(self._folder), list_exams(self._damaged)
            names = sorted({*present, *list_exams(data_dir / CLEARED)})
            self._box = read_box_id(data_dir) or uuid.uuid4().hex[:12]
            self._record = CardRecord(data_dir, self._box, simulated, names, self._set_aside)
        except OSError as error:
            remedy = JOIN_THE_GROUP if error.errno == errno.EACCES else "choose another --data-dir"
            raise CardError(f"{data_dir}: cannot be written ({error.strerror}); {remedy}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise CardError(f"{data_dir}: another mmtbox is using it; stop that one first") from None
        self.damaged_count = len(damaged)
        self._last_number = max((listed.number for listed in names + damaged), default=0)
        self._counted = (0, 0)
        self._recover(present)

    def __len__(self) -> int:
        """Exams on the card now. Another process may have cleared some."""
        with suppress(OSError):
            if (changed_ns := self._folder.stat().st_mtime_ns) != self._counted[0]:
                with os.scandir(self._folder) as files:
                    self._counted = (changed_ns, sum(file.name.endswith(".sqlite") for file in files))
        return self._counted[1]

    def close(self) -> None:
        with suppress(CardError):
            self.write_queue.finish()
        self.write_queue.close()
        os.close(self._lock)

    def _save_box_id(self) -> None:
        with card_errors(self._data_dir, "check the card"):
            if read_box_id(self._data_dir) != self._box:
                write_durably(self._data_dir / "box-id", f"{self._box}\n".encode(), shared=True)

    def _recover(self, present: list[ExamName]) -> None:
        """Checks the exams that a power cut may have caught, and folds each one's log back into it."""
        logged = {wal.name.removesuffix("-wal") for wal in self._folder.glob("*.sqlite-wal")}
        for listed in [each for each in present if str(each) in logged or each is present[-1]]:
            path = self._folder / str(listed)
            uri = f"{path.resolve().as_uri()}?mode=rw"
            try:
                with closing(sqlite3.connect(uri, uri=True, timeout=0)) as db:
                    if (integrity := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                        raise sqlite3.DatabaseError(integrity)
                    db.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.OperationalError as error:  # read-only, or being read: not the exam's fault
                log.warning("%s: left as it is (%s)", path, error)
            except sqlite3.DatabaseError as error:
                self._set_aside(listed, f"{path}: is damaged ({error})")

    def _set_aside(self, listed: ExamName, reason: str) -> None:
        self.damaged_count += 1
        log.warning("%s; setting it aside in %s", reason, self._damaged)
        with suppress(OSError):
            make_shared_folder(self._damaged)
            for path in sorted(self._folder.glob(f"{listed}*"), reverse=True):
                path.rename(self._damaged / path.name)

    def recent_patients(self) -> list[int]:
        """The numbers of the latest patients, the latest first. A new box offers number 1."""
        recent: dict[int, None] = {}
        for number in self._record.numbers():
            recent[number] = None
            if len(recent) == RECENT_PATIENTS:
                break
        return list(recent) or [1]

    def highest_patient(self) -> int:
        return self._record.highest_number()

    def holder(self, number: int) -> Holder | None:
        """Who holds the number. None if it is new, or its holder has been forgotten."""
        if (held := self._record.holder(number)) is None:
            return None
        (patient, last), record = held, self._record.of(number)
        days_ago = self._days_since(last)
        has_rested = days_ago is None or abs(days_ago) >= RESTED_DAYS  # If it is negative, nobody knows.
        is_discharged = not record.stays_of(patient)[-1].exams
        is_in_doubt = has_rested or is_discharged or last.listing.pi not in (None, self._pi)
        return Holder(patient.id, len(record.exams_of(patient)), last.when, is_in_doubt)

    def _days_since(self, exam: FiledExam) -> int | None:
        return (self.now().day - exam.when.day).days if exam.when else None

    def _stay(self, subject: Subject) -> Stay:
        """The patient's latest admission. It is empty until they have an exam."""
        record = self._record.of(subject.patient)
        if subject.patient_id:
            patient = record.patients.get(record.ids_of(subject.patient_id)[0])
        else:
            patient, _ = self._record.holder(subject.patient) or (None, None)
        return record.stays_of(patient)[-1] if patient else Stay(None, [])

    def _of_arm(self, subject: Subject) -> list[FiledExam]:
        """This admission's exams of the subject's side and task, the latest first."""
        exams = (each for each in reversed(self._stay(subject).exams) if each.patient)
        return [each for each in exams if (each.side, each.listing.name.task) == (subject.side, subject.task)]

    def earlier_exams(self, subject: Subject) -> Iterator[EarlierExam]:
        """This admission's graded exams of the subject's side and test, as corrected, the latest first."""
        test = subject.test or task_named(subject.task).default_test
        for exam in (each for each in self._of_arm(subject) if each.listing.test == test):
            if (brief := self._record.brief(exam)) is None:
                return  # An older grade must not pass for the last one.
            if (brief.label or brief.bests) and brief.stands(exam.listing.finished):
                yield EarlierExam(exam.key, self._days_since(exam), brief, exam.listing.position)

    def todays_grades(self, subject: Subject) -> list[Graded]:
        """Today's muscle tests of the subject's patient, as corrected, in their order."""
        found: list[Graded] = []
        for exam in self._stay(subject).exams:
            listing = exam.listing
            if not (exam.patient and listing.name.task == STRENGTH and self._days_since(exam) == 0):
                continue
            if (brief := self._record.brief(exam)) is None:  # An older grade must not pass for this one.
                found = [each for each in found if (each.side, each.test) != (exam.side, listing.test)]
            elif brief.stands(listing.finished):
                found.append(exam.graded(brief))
        return found

    def save_calibration(self, counts_per_n: float) -> None:
        self.write_queue.do(
            partial(save_calibration, self._data_dir, self._simulated, counts_per_n), is_shown=True
        )

    def save_imu_calibration(self, measured: dict[str, Any]) -> None:
        self.write_queue.do(
            partial(save_imu_calibration, self._data_dir, self._simulated, measured), is_shown=True
        )

    def paused(self, subject: Subject) -> Paused | None:
        """This arm's latest exam, if it can be resumed."""
        if not (exams := self._of_arm(subject)):
            return None
        filed, name = exams[0], exams[0].listing.name
        # A copy of the card may resume it too, and then neither would hold the whole exam.
        if filed.listing.pi not in (None, self._pi):
            return None
        if (exam := self._record.open.get(name)) and not exam.is_closed:
            results, latest_s = exam.results, exam.latest_s
        else:
            try:
                stored = with_corrections(read_exam(self._folder / str(name)), filed.marks)
                results, latest_s = stored.results, latest_time_s(stored.path)
            except ExamError:  # It has been cleared, or set aside.
                return None
        if filed.listing.finished and not task_named(subject.task).is_partial(results):
            return None
        is_likely = not filed.listing.finished or self._days_since(filed) == 0
        return Paused(str(filed.when), is_likely, results, partial(self._reopen, filed, results, latest_s))

    def _reopen(self, filed: FiledExam, results: Sequence[Result], latest_s: float) -> CardRecorder:
        path = self._folder / str(filed.listing.name)
        reopened = CardRecorder(self.write_queue, path, filed.listing, results, latest_s)
        reopened.open()
        reopened.note(finished=False)
        return self._keep_open(reopened)

    def _keep_open(self, exam: CardRecorder) -> CardRecorder:
        self._record.add(exam.listing.name, exam)
        if self._is_voltage_low:
            exam.note(low_voltage=True)
        return exam

    def note_voltage(self, is_low: bool) -> None:
        if is_low and not self._is_voltage_low:
            for exam in self._record.open.values():
                exam.note(low_voltage=True)
        self._is_voltage_low = is_low

    def free_mb(self) -> int:
        try:
            return shutil.disk_usage(self._data_dir).free // 10**6
        except OSError:
            return 0

    def obstacle(self) -> str | None:
        """Why no exam can start. Only a real write finds a card that has failed, so this waits for one."""
        try:
            make_shared_folder(self._folder)
            with tempfile.TemporaryFile(dir=self._folder, buffering=0) as probe:
                probe.write(b"probe")
                os.fsync(probe.fileno())
        except OSError as error:
            return _OBSTACLES.get(error.errno or 0, "read-only")
        return "full" if self.free_mb() < self._min_free_mb else None

    def require_room(self) -> None:
        """Checks the card without waiting. The write queue raises `UnfitCardError` if no exam can start."""

        def probe() -> None:
            if obstacle := self.obstacle():
                raise UnfitCardError(f"{self._folder}: is {obstacle}", obstacle)

        self.write_queue.do(probe)

    def new_exam(self, subject: Subject, settings: Settings, model: Model | None) -> CardRecorder:
        if subject.patient_id is None:
            holder = self.holder(subject.patient)
            subject = replace(subject, patient_id=holder.patient_id if holder else uuid.uuid4().hex)
        admission = self._stay(subject).begun_by
        self._last_number += 1
        origin = Origin(
            number=self._last_number,
            simulated=self._simulated,
            box=self._box,
            pi=self._pi,
            run=self._run,
            admission=admission.start if admission else None,
        )
        self.write_queue.do(self._save_box_id)
        exam = begin_exam(self.write_queue, self._folder, subject, settings, model, self.now(), origin)
        return self._keep_open(exam)
