"""Corrections to an exam. They lie beside the pulled file, which never changes."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.settings import STRENGTH
from mmtbox.core.stored import known_fields
from mmtbox.core.streams import DISCARD, HELD_QUESTION, UNAIDED_QUESTION, Mark
from mmtbox.core.version import VERSION
from mmtbox.formats.durable import sole_writer, write_durably
from mmtbox.formats.text import read_text
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.entries import GRADE, KEEP, RESULT, is_fact
from mmtbox.tasks.table import task_named
from mmtlab.archive.layout import CORRECTIONS
from mmtlab.archive.rereading import with_marks
from mmtlab.core.outputs import writing_to

# Format 2 added `step` and `final`. In format 3, a changed fact has the whole muscle test read again.
FORMAT_VERSION = 3
MAX_BYTES = 10_000_000
MAX_NOTE_LENGTH = 2000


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
    examiner: int | None = None
    ends_admission: bool | None = None  # whether later exams are compared only with each other
    repetition: int | None = None
    grade: str | None = None
    discarded: bool | None = None
    step: str | None = None
    final: bool = False  # whether the grade is the whole exam's
    held: str | None = None  # the answers to a muscle test's questions
    unaided: str | None = None
    software: str | None = None  # the version that made it, from format 3 on

    @classmethod
    def now(cls, note: str = "", **changes: Any) -> "Correction":
        if len(note) > MAX_NOTE_LENGTH:
            raise ConfigError(f"the note is longer than {MAX_NOTE_LENGTH} characters; shorten it")
        note = re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", note)
        return cls(
            made=datetime.now(UTC).isoformat(timespec="seconds"), note=note, software=VERSION, **changes
        )

    def marks(self, time_s: float) -> list[Mark]:
        """What it says of a muscle test, as the box would have noted it."""
        entries = [(RESULT if self.final else GRADE, self.grade)] if self.grade else []
        entries += [(self.step, "")] if self.step else []
        answers = ((HELD_QUESTION, self.held), (UNAIDED_QUESTION, self.unaided))
        entries += [(question, answer) for question, answer in answers if answer]
        entries += [] if self.discarded is None else [(DISCARD if self.discarded else KEEP, "")]
        return [Mark(time_s, action, self.repetition or 0, value) for action, value in entries]

    def __str__(self) -> str:
        changes = [f"patient {Patient(self.box or '', self.patient)}"] if self.patient else []
        changes += [f"side {self.side}"] if self.side else []
        changes += [f"examiner {self.examiner}"] if self.examiner else []
        if self.ends_admission is not None:
            changes.append("the last of its admission" if self.ends_admission else "the admission goes on")
        if self.grade:
            changes.append(f"{'result' if self.final else f'number {self.repetition}'} set to {self.grade}")
        if self.step:
            changes.append(f"number {self.repetition} was {self.step}")
        if self.held:
            changes.append(f"number {self.repetition} held: {self.held.replace('_', ' ')}")
        if self.unaided:
            changes.append(f"number {self.repetition} unaided: {self.unaided}")
        if self.discarded is not None:
            changes.append(f"number {self.repetition} {'discarded' if self.discarded else 'kept'}")
        return "; ".join([*changes, self.note] if self.note else changes)


def _path(archive: Path, exam: Exam) -> Path:
    return archive / CORRECTIONS / f"{exam.id}.json"


def read_corrections(archive: Path, exam: Exam) -> tuple[Correction, ...]:
    return tuple(correction for correction, _ in _read(_path(archive, exam)))


def _read(path: Path) -> list[tuple[Correction, dict[str, Any]]]:
    """Each correction, and how it is stored, with any keys of a later release."""
    if not path.exists():
        return []
    return _parsed(read_text(path, MAX_BYTES, DataError), path)


def _parsed(text: str, path: Path) -> list[tuple[Correction, dict[str, Any]]]:
    try:
        stored = json.loads(text)
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return [(Correction(**known_fields(Correction, each)), each) for each in stored["corrections"]]
    except (KeyError, TypeError, ValueError):
        raise DataError(f"{path}: is damaged; restore it, or delete it and correct the exam again") from None
    raise DataError(f"{path}: is format {version}, newer than this mmtlab; upgrade mmtbox")


def add_correction(archive: Path, exam: Exam, correction: Correction) -> None:
    path = _path(archive, exam)
    with writing_to(path):
        path.parent.mkdir(exist_ok=True)
        with sole_writer(path.parent):
            _write(path, [*(stored for _, stored in _read(path)), asdict(correction)])


def merge_corrections(path: Path, earlier: bytes) -> None:
    """Adds those of a backup that the file lacks, in the order in which all were made."""
    ours = [stored for _, stored in _read(path)]
    if missing := [
        stored for _, stored in _parsed(earlier.decode(errors="replace"), path) if stored not in ours
    ]:
        _write(path, sorted([*missing, *ours], key=lambda stored: stored["made"]))


def _write(path: Path, corrections: list[dict[str, Any]]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, "corrections": corrections}, indent=2)
    write_durably(path, f"{text}\n".encode())


def corrected_patient(archive: Path, short_id: str, as_taken: Patient) -> Patient:
    """Without opening the exam."""
    patient = as_taken
    for path in (archive / CORRECTIONS).glob(f"{short_id}*.json"):
        for change, _ in _read(path):
            patient = Patient(change.box or patient.box, change.patient or patient.number)
    return patient


def corrected(exam: Exam, corrections: Sequence[Correction]) -> tuple[Exam, Patient]:
    """The later of two corrections wins."""
    box = exam.box
    for change in corrections:
        box = change.box or box
        exam = replace(exam, patient=change.patient or exam.patient, side=change.side or exam.side)
        exam = replace(exam, examiner=change.examiner or exam.examiner)
    if changes := [change for change in corrections if change.repetition]:
        exam = _corrected_test(exam, changes) if exam.task == STRENGTH else _corrected_results(exam, changes)
    return exam, Patient(box, exam.patient)


def _corrected_test(exam: Exam, changes: Sequence[Correction]) -> Exam:
    end_s = max((each.start_s for each in exam.marks), default=0.0)
    # A correction by an earlier version keeps the effect that it had.
    has_new_fact = any(is_fact(mark) for change in changes if change.software for mark in change.marks(end_s))
    return with_marks(exam, [mark for change in changes for mark in change.marks(end_s)], has_new_fact)


def _corrected_results(exam: Exam, changes: Sequence[Correction]) -> Exam:
    results = {result.number: result for result in exam.results}
    for change in changes:
        number = change.repetition or 0
        # A task with a fixed list of questions may have some that were never reached.
        result = results.get(number) or task_named(exam.task).result(number=number, start_s=0, end_s=0)
        if change.grade:
            result = result.with_answer(change.grade)
        if change.discarded is not None:
            result = replace(result, discarded=change.discarded)
        results[number] = result
    return replace(exam, results=tuple(results[number] for number in sorted(results)))
