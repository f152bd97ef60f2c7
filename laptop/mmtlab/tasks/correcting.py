"""Checking a correction, and making its entries. The command and the pages both come here."""

import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from mmtbox.core.dates import EARLIEST_DATE
from mmtbox.core.errors import ConfigError, DataError, MistakeError, suggest
from mmtbox.core.settings import BY_EYE, SIDES
from mmtbox.core.streams import (
    ACTIVE,
    DISCARD,
    FELT_QUESTION,
    HELD_QUESTION,
    PAIN,
    RESISTED,
    UNAIDED_QUESTION,
    Mark,
)
from mmtbox.record.entries import (
    MAX_NOTE_LENGTH,
    Admission,
    Day,
    Entry,
    Examiner,
    Marked,
    Move,
    Note,
    SamePerson,
    Side,
)
from mmtbox.record.record import FiledExam, Patient, Record
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.marks import GRADE, KEEP, RESULT
from mmtlab.archive.archive import Archive
from mmtlab.archive.naming import parse_label, patients_fitting, the_patient
from mmtlab.tasks.task_table import lab_task


@dataclass(frozen=True, kw_only=True)
class Correction:
    """What a person has asked for. What is None stays as it is, and a `RESULT` needs no repetition."""

    marks: Sequence[Mark] = ()
    side: str | None = None
    day: str | None = None
    examiner: int | None = None
    patient: str | None = None
    ends_admission: bool | None = None
    note: str = ""


def entries_of(archive: Archive, filed: FiledExam, correction: Correction) -> list[Entry]:
    """The entries that make the correction. Raises `MmtError` if any part of it does not fit the exam."""
    key, entries = filed.key, list[Entry]()
    owner_id = filed.patient.id if filed.patient else None
    if correction.patient:
        entries += (moves := moves_to(archive.record, [filed], correction.patient))
        owner_id = moves[0].patient
    if correction.ends_admission is not None:
        if owner_id is None:
            raise ConfigError("this exam is undecided, so it ends no admission; give it to a patient first")
        entries.append(admission_after(filed, owner_id, is_undone=not correction.ends_admission))
    if correction.side:
        if correction.side not in SIDES:
            raise MistakeError(
                f"{correction.side[:20]!r} is no side; {suggest(correction.side, SIDES)}", "side"
            )
        entries.append(Side(exam=key, side="left" if correction.side == "left" else "right"))
    if correction.day:
        entries.append(Day(exam=key, day=parse_day(correction.day)))
    if correction.examiner:
        entries.append(Examiner(exam=key, examiner=correction.examiner))
    if correction.marks:
        exam = archive.open(filed).exam
        entries += [_checked(exam, mark, key) for mark in correction.marks]
    if len(correction.note) > MAX_NOTE_LENGTH:
        raise MistakeError(f"the note is longer than {MAX_NOTE_LENGTH} characters; shorten it", "note")
    if correction.note:
        printable = re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", correction.note)
        entries.append(Note(exam=key, text=printable))
    return entries


def _checked(exam: Exam, mark: Mark, key: str) -> Marked:
    task, number, value = lab_task(exam.task), mark.repetition, mark.value
    if mark.action not in (GRADE, DISCARD, KEEP, *task.actions):
        raise ConfigError(
            f"{exam.path}: is an exam of {exam.task}, which takes no {mark.action}; check the exam's id"
        )
    if mark.action in (RESULT, PAIN):
        if (deciding := exam.conclusion.repetition) is None:
            raise DataError(
                f"exam {exam.id[:8]} was cancelled, or has no repetition that counts; "
                "undo a discard with --keep first"
            )
        number = deciding.number
    if number > task.last_number(exam):
        raise DataError(f"{exam.path}: has no number {number}; the last is {task.last_number(exam)}")
    if mark.action == ACTIVE and exam.repetitions[number - 1].step != RESISTED:
        raise ConfigError(f"{exam.path}: number {number} was no push; to raise a grade, use --grade")
    if mark.action == FELT_QUESTION and (exam.repetitions[number - 1].features or exam.position == BY_EYE):
        raise ConfigError(
            f"{exam.path}: number {number} is no round of tries; to change its grade, use --grade"
        )
    if mark.action in (HELD_QUESTION, UNAIDED_QUESTION) and not exam.repetitions[number - 1].features:
        raise ConfigError(f"{exam.path}: number {number} is no movement; to give it a grade, use --grade")
    if mark.action in (GRADE, RESULT):
        value, allowed = task.spelt(value) or "", task.answers(exam, number)
        if value not in allowed:
            hint = suggest(mark.value, allowed) if allowed else "this task takes none"
            field = "grade" if mark.action == RESULT else "answer"
            raise MistakeError(f"{mark.value[:40]!r} is no answer for number {number}; {hint}", field)
    return Marked(exam=key, action=mark.action, repetition=number, value=value)


def admission_after(last: FiledExam, patient_id: str, is_undone: bool = False) -> Admission:
    """Ends the admission with this exam. A copy that lacks the exam begins the next one on the day after."""
    day = (last.when.day if last.when else date.today()) + timedelta(days=1)
    return Admission(patient=patient_id, after=last.key, day=day, is_undone=is_undone)


def parse_day(text: str, field: str = "day", earliest: date = EARLIEST_DATE) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise MistakeError(f"{text[:40]!r} is not a date; write it as YYYY-MM-DD", field) from None
    # It may be tomorrow on a ward in another time zone.
    if not earliest <= day <= date.today() + timedelta(days=1):
        raise MistakeError(f"{day} is in the future, or before {earliest.year}; check the date", field)
    return day


def destination(record: Record, exam: FiledExam, label: str) -> Patient | None:
    """The patient whom `label` means for this exam: a plain number is on its box. None for a new patient."""
    found = patients_fitting(record, label, exam.label[0], exam.listing.name.simulated)
    return the_patient(found, label) if found or parse_label(label)["tag"] else None


def moves_to(record: Record, exams: Sequence[FiledExam], label: str) -> list[Move]:
    """Gives the exams to the patient with that label, who is made if there is none."""
    if patient := destination(record, exams[0], label):
        patient_id, box, number = patient.id, patient.box, patient.number
    else:
        typed = parse_label(label)
        known = {box for each in record.exams.values() for box in (each.listing.box, each.label[0])}
        boxes = [box for box in known if box.startswith(typed["box"] or exams[0].label[0])]
        if len(boxes) != 1:
            raise DataError(f"{len(boxes) or 'no'} boxes match {label!r}; give BOX-N as in the report")
        patient_id, box, number = uuid.uuid4().hex, boxes[0], int(typed["number"])
    move = partial(Move, patient=patient_id, box=box, number=number)
    return [move(exam=each.key, settles=tuple(sorted(record.unsettled(each.key)))) for each in exams]


def joining(patient: Patient, other: Patient) -> SamePerson:
    """Says that two patients are one person, who goes by `other`'s label from now on."""
    if patient == other or patient.simulated != other.simulated:
        raise MistakeError("give two different patients, both real or both simulated")
    numbers = sorted({number for _, number in patient.labels | other.labels})
    return SamePerson(patient=patient.id, other=other.id, numbers=tuple(numbers))


def parting(record: Record, patient: Patient) -> list[SamePerson]:
    """Undoes all that was said of this patient being the same person as another."""
    links = [each for each in record.entries_about(patient.ids) if isinstance(each, SamePerson)]
    return [
        SamePerson(patient=each.patient, other=each.other, numbers=each.numbers, is_undone=True)
        for each in links
        if each.other in patient.ids and not each.is_undone
    ]
