"""Finding the patient or the exam that a person names, and putting exams and entries into words."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import PurePath

from mmtbox.core.errors import DataError, append_if
from mmtbox.core.muscle_tests import MuscleTest
from mmtbox.core.settings import STRENGTH
from mmtbox.core.streams import DISCARD, FELT_QUESTION, HELD_QUESTION, PAIN, UNAIDED_QUESTION
from mmtbox.record.entries import Admission, Day, Entry, Examiner, Marked, Move, Note, Side
from mmtbox.record.listing import Condition, ExamName
from mmtbox.record.record import FiledExam, Patient, Record
from mmtbox.tasks.strength.marks import GRADE, KEEP, RESULT
from mmtbox.tasks.task_table import task_named

_LABEL = re.compile(
    r"(?:(?P<box>[0-9a-f]+)-)?0*(?P<number>[1-9]\d{0,3})(?:-(?P<tag>[g-z]{4}))?(?P<simulated>-simulated)?"
)
_MARKS = {
    RESULT: "result set to {value}",
    GRADE: "number {number} set to {value}",
    HELD_QUESTION: "number {number} held: {value}",
    UNAIDED_QUESTION: "number {number} unaided: {value}",
    FELT_QUESTION: "number {number} felt to contract: {value}",
    PAIN: "pain: {value}",
    DISCARD: "number {number} discarded",
    KEEP: "number {number} kept",
}


def parse_label(text: str) -> re.Match[str]:
    """Reads "7", "1a2b-7" with the start of a box's identity, "7-kmpq" with a tag, or "7-simulated"."""
    if not (typed := _LABEL.fullmatch(text.strip().lower())):
        raise DataError(
            f"{text[:40]!r} is not a patient; give a number from 1 to 9999, or BOX-N as in the report"
        )
    return typed


def patients_fitting(
    record: Record, text: str, usual_box: str = "", simulated: bool | None = None
) -> list[Patient]:
    """Everyone whom that label may mean. It is a simulated patient only if it says so, or fits no other."""
    typed = parse_label(text)
    box, number = typed["box"] or ("" if typed["tag"] else usual_box), int(typed["number"])
    found = [
        patient
        for patient in record.patients.values()
        if any(label[1] == number and label[0].startswith(box) for label in patient.labels)
        and typed["tag"] in (None, patient.tag)
    ]
    if simulated is None:
        simulated = bool(typed["simulated"]) or all(each.simulated for each in found)
    return [each for each in found if each.simulated == simulated]


def the_patient(found: list[Patient], text: str) -> Patient:
    """The one patient that `text` fits. Raises `DataError` if it fits none, or several."""
    if not found:
        raise DataError(f"there is no exam of patient {text}; `mmtlab patients` lists the patients")
    if len(found) > 1:
        labels = ", ".join(map(label_of, found))
        raise DataError(f"patient {text} may be {len(found)} people; give one of {labels}")
    return found[0]


def label_of(patient: Patient) -> str:
    """The label that fits this patient alone, among both real and simulated ones."""
    return append_if(str(patient), "-simulated", patient.simulated)


def exam_named(record: Record, reference: str) -> FiledExam:
    """Finds an exam by its file's name, or by the start of its id."""
    name, start = ExamName.parse(PurePath(reference).name), reference.strip().lower()
    found = [
        each
        for each in record.exams.values()
        if each.listing.name == name
        or (len(start) >= 4 and (each.listing.id or each.listing.name.short_id + start[8:]).startswith(start))
    ]
    if len(found) != 1:
        raise DataError(
            f"{len(found) or 'no'} exams match {reference[:80]!r}; "
            "give the eight characters that the report shows as the exam's id"
        )
    return found[0]


def title_of(exam: FiledExam) -> str:
    """The title of the exam's test, or else of its task."""
    test, task = exam.listing.test, task_named(exam.listing.name.task)
    if test:
        title = MuscleTest(name=test).title
        return append_if(title, f" ({task.title.lower()})", task.name != STRENGTH)
    return "Muscle test" if task.default_test else task.title


def result_of(exam: FiledExam) -> str:
    """The exam's result in words, with whatever keeps that from standing."""
    brief = exam.brief
    if brief and brief.is_cancelled:
        return "cancelled"
    text = brief.text if brief else "result not known"
    text = append_if(text, " (unfinished)", brief and not brief.stands(exam.listing.finished))
    return append_if(text, f" ({exam.listing.condition})", exam.listing.condition is not Condition.SOUND)


def exam_line(exam: FiledExam) -> str:
    """One line with the exam's id, day, test, side and result, and whether it is simulated."""
    name, day = exam.listing.name, exam.when or "day not known"
    line = f"{name.short_id}  {day}  {title_of(exam)}, {exam.side}: {result_of(exam)}"
    return append_if(line, "  SIMULATED", name.simulated)


def trail_of(entries: Iterable[Entry]) -> Iterator[tuple[Entry, str]]:
    """For each correction, its first entry, and all that it changed in words."""
    for _, group in groupby(entries, key=lambda each: (each.counter, each.author, each.made)):
        together = list(group)
        yield together[0], "; ".join(map(_in_words, together))


def _in_words(entry: Entry) -> str:
    match entry:
        case Marked():
            wording = _MARKS.get(entry.action, "number {number} was {action}")
            value = entry.value.replace("_", " ")
            return wording.format(number=entry.repetition, action=entry.action, value=value)
        case Move():
            return f"patient {entry.box}-{entry.number}"
        case Side():
            return f"side {entry.side}"
        case Day():
            return f"date {entry.day}"
        case Examiner():
            return f"examiner {entry.examiner}"
        case Admission():
            return "the admission goes on" if entry.is_undone else "the last of its admission"
    return entry.text if isinstance(entry, Note) else entry.kind
