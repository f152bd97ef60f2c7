"""Corrections to an exam. They lie beside the pulled file, which never changes."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from mmtbox.errors import DataError
from mmtbox.fma.results import Item
from mmtbox.grading.results import Repetition, Result
from mmtbox.intent.results import Attempt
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
            changes.append(f"number {self.repetition} set to {self.grade}")
        if self.discarded is not None:
            changes.append(f"number {self.repetition} {'discarded' if self.discarded else 'kept'}")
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
    box, results = exam.box, {result.number: result for result in exam.results}
    for change in corrections:
        box = change.box or box
        exam = replace(exam, patient=change.patient or exam.patient, side=change.side or exam.side)
        if (number := change.repetition) is not None:
            # Only an assessment has items that were never reached.
            result = results.get(number) or Item(number=number, start_s=0, end_s=0)
            result = _regraded(result, change.grade) if change.grade else result
            results[number] = (
                result if change.discarded is None else replace(result, discarded=change.discarded)
            )
    return replace(exam, results=tuple(results[number] for number in sorted(results))), Patient(
        box, exam.patient
    )


def _regraded(result: Result, grade: str) -> Result:
    if isinstance(result, Item):
        return replace(result, score=int(grade), answered=True, therapist_blind=False)
    if isinstance(result, Attempt):
        return replace(result, intended=grade)
    assert isinstance(result, Repetition)
    return replace(result, therapist_grade=grade, therapist_blind=False)
