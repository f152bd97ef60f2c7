"""A data folder's exams, in order of number and never of the clock."""

import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmtbox.errors import ExamError
from mmtbox.grading.results import Repetition, best_of
from mmtbox.settings import STRENGTH
from mmtbox.store.exam import Exam, read_exam

log = logging.getLogger(__name__)

EXAMS, DAMAGED, CLEARED = "exams", "damaged", "cleared"
NOTE_VERSION = 1
_EXAM_NAME = re.compile(
    r"([0-9]+)-p([0-9]+)-(left|right)-([0-9a-f]{8})(?:-(intent|fma))?(-simulated)?\.sqlite"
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
        found = _EXAM_NAME.fullmatch(name)
        parsed = found and cls(
            int(found[1]), int(found[2]), found[3], found[4], bool(found[6]), found[5] or STRENGTH
        )
        return parsed if str(parsed) == name else None

    def __str__(self) -> str:
        marks = f"-{self.task}" * (self.task != STRENGTH) + "-simulated" * self.simulated
        return f"{self.number:06d}-p{self.patient}-{self.side}-{self.short_id}{marks}.sqlite"


def list_exams(folder: Path) -> list[ExamName]:
    names = (ExamName.parse(path.name) for path in folder.iterdir()) if folder.is_dir() else ()
    return sorted(name for name in names if name)


def read_box_id(data_dir: Path) -> str | None:
    path = data_dir / "box-id"
    found = re.search(rb"[0-9a-f]{12}", path.read_bytes()) if path.exists() else None
    return found[0].decode() if found else None


def cleared_note(exam: Exam) -> dict[str, Any]:
    """What stays of a cleared exam, under its name: the box still numbers on and shows the last result."""
    best = best_of(exam.repetitions)
    return {"format_version": NOTE_VERSION, "best": best and best.to_json()}


def best_in_note(path: Path) -> Repetition | None:
    try:
        return Repetition.from_json(json.loads(path.read_bytes())["best"])
    except (OSError, AttributeError, KeyError, TypeError, ValueError):
        return None


def read_exams(data_dir: str | Path) -> Iterator[Exam]:
    """A data folder's exams, oldest first. One that cannot be read is logged as a warning and passed over."""
    if not Path(data_dir).is_dir():
        raise ExamError(f"{data_dir}: no such folder; give the box's data folder with --data-dir")
    folder = Path(data_dir) / EXAMS
    for name in list_exams(folder):
        try:
            yield read_exam(folder / str(name))
        except ExamError as error:
            log.warning("%s", error)
