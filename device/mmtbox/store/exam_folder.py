"""A data folder's exams, in order of number and never of the clock."""

import hashlib
import json
import logging
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmtbox.core.errors import JOIN_THE_GROUP, ExamError
from mmtbox.core.result import Result
from mmtbox.core.settings import STRENGTH
from mmtbox.formats.durable import sync_folder, write_durably
from mmtbox.store.exam import Exam, read_exam
from mmtbox.tasks.table import TASK_NAME, task_named
from mmtbox.tasks.task import Task

log = logging.getLogger(__name__)

EXAMS, DAMAGED, CLEARED = "exams", "damaged", "cleared"
ERASED = "erased"  # an empty file, whose time tells a running box that exams are gone
NOTE_VERSION = 1
_EXAM_NAME = re.compile(
    r"(?P<number>[0-9]+)-p(?P<patient>[0-9]+)-(?P<side>left|right)-(?P<id>[0-9a-f]{8})"
    rf"(?:-(?!simulated\.)(?P<task>{TASK_NAME.pattern}))?(?P<simulated>-simulated)?\.sqlite"
)


@dataclass(frozen=True, order=True)
class ExamName:
    """What an exam's file name tells, so that nothing has to open every exam."""

    number: int
    patient: int
    side: str
    short_id: str
    simulated: bool
    task: str = STRENGTH

    @classmethod
    def parse(cls, name: str) -> "ExamName | None":
        if not (found := _EXAM_NAME.fullmatch(name)):
            return None
        number, patient, task = int(found["number"]), int(found["patient"]), found["task"] or STRENGTH
        parsed = cls(number, patient, found["side"], found["id"], bool(found["simulated"]), task)
        return parsed if str(parsed) == name else None

    @property
    def digest(self) -> str:
        """It stands for an erased exam, in place of its name."""
        return hashlib.sha256(str(self).encode()).hexdigest()[:16]

    def __str__(self) -> str:
        parts = [f"{self.number:06d}", f"p{self.patient}", self.side, self.short_id]
        if self.task != STRENGTH:
            parts.append(self.task)
        if self.simulated:
            parts.append("simulated")
        return "-".join(parts) + ".sqlite"


def list_exams(folder: Path) -> list[ExamName]:
    names = (ExamName.parse(path.name) for path in folder.iterdir()) if folder.is_dir() else ()
    return sorted(name for name in names if name)


def erase_exams(data_dir: Path, digests: Collection[str]) -> tuple[int, list[Path]]:
    """Returns how many went, and those that stay for now because a box may be writing to them."""
    erased, still_open = set(), []
    for folder in (data_dir / each for each in (EXAMS, DAMAGED, CLEARED)):
        for name in (name for name in list_exams(folder) if name.digest in digests):
            if folder.name == EXAMS and (folder / f"{name}-wal").exists():
                still_open.append(folder / str(name))
                continue
            for path in sorted(folder.glob(f"{name}*"), reverse=True):
                path.unlink()
            sync_folder(folder)
            erased.add(name)
    if erased and read_box_id(data_dir):
        write_durably(data_dir / ERASED, b"", shared=True)
    return len(erased), still_open


def read_box_id(data_dir: Path) -> str | None:
    path = data_dir / "box-id"
    found = re.search(rb"[0-9a-f]{12}", path.read_bytes()) if path.exists() else None
    return found[0].decode() if found else None


def cleared_note(exam: Exam) -> dict[str, Any]:
    """What stays of a cleared exam, under its name: the box still numbers on and shows the last result."""
    task = task_named(exam.task)
    best = task.best(exam.results)
    return {"format_version": NOTE_VERSION, "best": None, _note_key(task, exam.test): best and best.to_json()}


def _note_key(task: Task, test: str | None) -> str:
    """The first release knows one test, and must not take another's result for it."""
    return "best" if test == task.default_test else f"best of {test}"


def best_in_note(path: Path, task: Task, test: str | None) -> Result | None:
    try:
        return task.result.from_json(json.loads(path.read_bytes())[_note_key(task, test)])
    except (OSError, AttributeError, KeyError, TypeError, ValueError):
        return None


def read_exams(data_dir: str | Path) -> Iterator[Exam]:
    """Yields a box's exams, oldest first. One that cannot be read is logged as a warning and passed over.

    Args:
        data_dir: The box's data folder, or one box's folder in an archive.

    Raises:
        MmtError: There is no such folder, or it may not be read.
    """
    folder = Path(data_dir) / EXAMS
    try:
        names = list_exams(folder)
    except OSError as error:
        raise ExamError(f"{folder}: cannot be read ({error.strerror})", JOIN_THE_GROUP) from None
    if not Path(data_dir).is_dir():
        raise ExamError(f"{data_dir}: no such folder", "give the box's data folder with --data-dir")
    for name in names:
        try:
            yield read_exam(folder / str(name))
        except ExamError as error:
            log.warning("%s", error)
