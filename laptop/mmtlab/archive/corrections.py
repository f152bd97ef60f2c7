"""Corrections to an exam. They lie beside the pulled file, which never changes."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from mmtbox.errors import DataError
from mmtbox.store.durable import write_durably
from mmtbox.store.exam import Exam
from mmtbox.store.text import read_text
from mmtlab.outputs import writing_to

FORMAT_VERSION = 1
MAX_BYTES = 10_000_000


@dataclass(frozen=True, order=True)
class Patient:
    """Two boxes may give one number to different people."""

    box: str
    number: int

    def __str__(self) -> str:
        return f"{self.box}-{self.number}"


@dataclass(frozen=True, kw_only=True)
class Correction:
    """What is None stays as it was."""

    made: str
    note: str = ""
    box: str | None = None
    patient: int | None = None
    side: str | None = None
    repetition: int | None = None
    grade: str | None = None
    discarded: bool | None = None

    def __str__(self) -> str:
        changes = [f"patient {Patient(self.box or '', self.patient)}"] if self.patient else []
        changes += [f"side {self.side}"] if self.side else []
        if self.grade:
            changes.append(f"repetition {self.repetition} graded {self.grade}")
        if self.discarded is not None:
            changes.append(f"repetition {self.repetition} {'discarded' if self.discarded else 'kept'}")
        return "; ".join([*changes, self.note] if self.note else changes)


def _path(archive: Path, exam: Exam) -> Path:
    return archive / "corrections" / f"{exam.id}.json"


def read_corrections(archive: Path, exam: Exam) -> tuple[Correction, ...]:
    if not (path := _path(archive, exam)).exists():
        return ()
    text = read_text(path, MAX_BYTES, DataError)
    try:
        stored = json.loads(text)
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return tuple(Correction(**each) for each in stored["corrections"])
    except (KeyError, TypeError, ValueError):
        raise DataError(f"{path}: is damaged; restore it, or delete it and correct the exam again") from None
    raise DataError(f"{path}: is format {version}, newer than this mmtlab; upgrade mmtbox")


def add_correction(archive: Path, exam: Exam, correction: Correction) -> None:
    corrections = [asdict(each) for each in (*read_corrections(archive, exam), correction)]
    text = json.dumps({"format_version": FORMAT_VERSION, "corrections": corrections}, indent=2)
    path = _path(archive, exam)
    with writing_to(path):
        path.parent.mkdir(exist_ok=True)
        write_durably(path, f"{text}\n".encode())


def corrected(exam: Exam, corrections: Sequence[Correction]) -> tuple[Exam, Patient]:
    """The later of two corrections wins."""
    box, repetitions = exam.box, {repetition.number: repetition for repetition in exam.repetitions}
    for change in corrections:
        box = change.box or box
        exam = replace(exam, patient=change.patient or exam.patient, side=change.side or exam.side)
        if (number := change.repetition) is not None and number in repetitions:
            if change.grade:
                repetitions[number] = replace(
                    repetitions[number], therapist_grade=change.grade, therapist_blind=False
                )
            if change.discarded is not None:
                repetitions[number] = replace(repetitions[number], discarded=change.discarded)
    return replace(exam, repetitions=tuple(repetitions.values())), Patient(box, exam.patient)
