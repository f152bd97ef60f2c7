"""The pages of exams: reading one, correcting it, and moving or erasing some."""

from collections.abc import Sequence

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import DataError, MistakeError, plural
from mmtbox.core.streams import DISCARD, Mark
from mmtbox.record.record import FiledExam, Patient
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.marks import GRADE, KEEP, RESULT
from mmtbox.tasks.task_table import task_named
from mmtlab.archive.archive import changing
from mmtlab.archive.erasing import erasure_of, exams_to_forget
from mmtlab.archive.naming import parse_label, patients_fitting
from mmtlab.pages.charts import COLOURS
from mmtlab.reporting.traces import traces_of
from mmtlab.tasks.correcting import Correction, entries_of, moves_to
from mmtlab.tasks.task_table import lab_task
from mmtlab.web.forms import field_of, go_to, returns_to
from mmtlab.web.patients import exam_at, patient_at
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("exams", __name__)

NEW_PATIENT = "new"


@views.get("/exams/<key>")
def show(key: str) -> str:
    filed = exam_at(key)
    if not filed.is_sound:
        return page("app/exam.html", filed=filed, corrected=None)
    corrected = archive().open(filed)
    exam, task = corrected.exam, lab_task(corrected.exam.task)
    return page(
        "app/exam.html",
        filed=filed,
        corrected=corrected,
        exam=exam,
        task=task,
        noun=task_named(exam.task).noun,
        traces=traces_of(corrected) if task.has_traces else None,
        colours=COLOURS,
    )


@views.post("/exams/<key>")
@returns_to(show)
def correct(key: str) -> ResponseReturnValue:
    """Saves a correction. An empty field means no change, so that an old tab undoes nothing."""
    filed = exam_at(key)
    marks = _typed_marks(archive().open(filed).exam)
    correction = Correction(marks=marks, side=field_of("side"), day=field_of("day"), note=field_of("note"))
    if not (entries := entries_of(archive(), filed, correction)):
        raise MistakeError("nothing has changed; choose what to correct, or write a note")
    archive().add(entries)
    return go_to("exams.show", "The correction is saved.", key=key)


def _typed_marks(exam: Exam) -> list[Mark]:
    grade, number, answer = map(field_of, ("grade", "number", "answer"))
    noun, last = task_named(exam.task).noun, lab_task(exam.task).last_number(exam)
    if grade and (number or answer):
        raise MistakeError(f"correct the grade and the {noun} one after the other", "grade")
    if grade:
        if not exam.conclusion.repetition:
            raise MistakeError(f"this exam has no {noun} that counts; count one again first", "grade")
        return [Mark(0.0, RESULT, value=grade)]
    if not (number or answer):
        return []
    if number not in map(str, range(1, last + 1)):
        raise MistakeError(f"choose the {noun} that you want to correct", "number")
    if not answer:
        raise MistakeError(f"choose what is right for that {noun}", "answer")
    return [
        Mark(0.0, answer, int(number)) if answer in (DISCARD, KEEP) else Mark(0.0, GRADE, int(number), answer)
    ]


@views.get("/move")
def choose_move() -> str:
    """Lists the exams of `patient`, if one is given, with each `exam` ticked."""
    record, values = archive().record, flask.request.values
    ticked = [exam_at(key) for key in values.getlist("exam")]
    patient = patient_at(values["patient"]) if values.get("patient") else None
    exams = record.exams_of(patient)[::-1] if patient else ticked or flask.abort(404)
    boxes = sorted({exams[0].label[0], *(each.box for each in record.patients.values())})
    return page("app/move.html", patient=patient, exams=exams, ticked=ticked, boxes=boxes)


@views.post("/move")
@returns_to(choose_move)
def move() -> ResponseReturnValue:
    """Shows whose page the exams would go to. It moves them once the person has chosen from just that."""
    record, to = archive().record, field_of("to")
    if not (chosen := [exam_at(key) for key in flask.request.form.getlist("exam")]):
        raise MistakeError("no exam is ticked; tick those that belong to the other patient")
    try:
        typed = parse_label(field_of("number"))
    except DataError:
        raise MistakeError("give the patient's number, from 1 to 9999", "number") from None
    box, number = typed["box"] or field_of("box") or chosen[0].label[0], typed["number"]
    label = f"{box}-{number}"
    found = patients_fitting(record, label, simulated=chosen[0].listing.name.simulated)
    owner = next((each for each in found if all(exam.patient == each for exam in chosen)), None)
    said = f"Moved {plural(len(chosen), 'exam')} to this patient."
    if owner and to in (owner.id, NEW_PATIENT):
        return go_to("patients.show", said, patient_id=owner.id)
    if owner and len(found) == 1:
        raise MistakeError(
            f"patient {owner.short_label} has these exams already; give another number", "number"
        )
    shown = " ".join([*(f"{each.patient_id}{each.doubt}" for each in chosen), *(each.id for each in found)])
    choices = {each.id: f"{each.box}-{each.number}-{each.tag}" for each in found} or {NEW_PATIENT: label}
    if field_of("shown") != shown or to not in choices:
        return page(
            "app/move-to.html",
            chosen=chosen,
            candidates=[(each, record.exams_of(each)) for each in found if each != owner],
            box=box,
            number=number,
            shown=shown,
            has_changed=bool(to),
            origin=field_of("patient"),
        )
    archive().add(moves := moves_to(record, chosen, choices[to]))
    return go_to("patients.show", said, patient_id=moves[0].patient)


def _to_erase(key: str, patient_id: str) -> tuple[Sequence[FiledExam], int, Patient | None]:
    """The exams of a patient, or one exam; and the number that has to be typed."""
    if key:
        return [exam_at(key)], exam_at(key).label[1], None
    patient = patient_at(patient_id)
    return exams_to_forget(archive().record, patient), patient.number, patient


@views.get("/patients/<patient_id>/forget")
@views.get("/exams/<key>/erase")
def ask_to_erase(key: str = "", patient_id: str = "") -> str:
    exams, number, patient = _to_erase(key, patient_id)
    erasure = erasure_of(archive().record, exams, patient)
    listed = " ".join(sorted(erasure.exams | erasure.moves))
    owner = None if patient else exams[0].patient
    is_their_last = bool(owner and len(archive().record.exams_of(owner)) == 1)
    values = {"exams": exams, "number": number, "patient": patient, "listed": listed}
    return page("app/forget.html", is_their_last=is_their_last, **values)


@views.post("/patients/<patient_id>/forget")
@views.post("/exams/<key>/erase")
@returns_to(ask_to_erase)
def erase(key: str = "", patient_id: str = "") -> ResponseReturnValue:
    """Erases the exams only if they are still those that the person saw listed."""
    exams, number, patient = _to_erase(key, patient_id)
    erasure = erasure_of(archive().record, exams, patient)
    if set(field_of("listed").split()) != erasure.exams | erasure.moves:
        raise MistakeError("nothing is erased, since the list has changed; read it again")
    if field_of("number") != str(number):
        raise MistakeError(
            f"nothing is erased, since that is not the patient's number; type {number}", "number"
        )
    with changing(workspace().folder) as locked:
        locked.add([erasure])
    said = "Erased. Each box erases its copies at the next fetch. Delete older backups yourself."
    # The first page says so if a file could not be removed.
    return go_to("patients.index" if patient and not locked.unerased else "today.show", said)
