"""Correcting, moving and erasing exams, and saying who a patient is."""

from collections.abc import Sequence

import flask
from flask.typing import ResponseReturnValue
from msgspec.structs import replace

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.streams import Mark
from mmtbox.record.entries import Admission
from mmtbox.record.record import FiledExam, Patient
from mmtbox.tasks.strength.marks import RESULT
from mmtlab.archive.archive import changing
from mmtlab.archive.erasing import erasure_of, exams_to_forget
from mmtlab.archive.naming import parse_label
from mmtlab.tasks.correcting import (
    Correction,
    admission_after,
    destination,
    entries_of,
    joining,
    moves_to,
    parse_day,
    parting,
)
from mmtlab.web.patients import exam_at, patient_at
from mmtlab.web.workspace import archive, go_to, page, workspace

views = flask.Blueprint("changes", __name__)


@views.post("/exams/<key>")
def correct(key: str) -> ResponseReturnValue:
    """An empty field means no change, so that an old tab undoes nothing."""
    grade, side, day, note = (
        flask.request.form.get(name, "").strip() for name in ("grade", "side", "day", "note")
    )
    marks = [Mark(0.0, RESULT, value=grade)] if grade else []
    if not (
        entries := entries_of(archive(), exam_at(key), Correction(marks=marks, side=side, day=day, note=note))
    ):
        raise ConfigError("nothing has changed; choose a grade, a side or a date, or write a note")
    archive().add(entries)
    return go_to("patients.exam", key=key, done="saved")


@views.post("/move")
def move() -> ResponseReturnValue:
    form, record = flask.request.form, archive().record
    if not (chosen := [exam_at(key) for key in form.getlist("exam")]):
        raise ConfigError("no exam is ticked; tick those that belong to the other patient")
    typed = parse_label(form.get("number", ""))
    label = typed.string if typed["box"] or not form.get("box") else f"{form['box']}-{typed.string}"
    moves = moves_to(record, chosen, label)
    if not (form.get("is_new") or destination(record, chosen[0], label)):
        return page("app/new-patient.html", chosen=chosen, move=moves[0])
    archive().add(moves)
    return go_to("patients.show", patient_id=moves[0].patient, done="saved")


@views.post("/patients/<patient_id>/admission")
def admission(patient_id: str) -> ResponseReturnValue:
    form, patient = flask.request.form, patient_at(patient_id)
    if undone := form.get("undo"):
        begun = (stay.begun_by for stay in archive().record.stays_of(patient))
        entry = replace(
            next((each for each in begun if each and each.start == undone), None) or flask.abort(400),
            is_undone=True,
        )
    elif form.get("day"):
        entry = Admission(patient=patient.id, day=parse_day(form["day"]))
    else:
        entry = admission_after(exam_at(form.get("last", "")), patient.id)
    archive().add([entry])
    return go_to("patients.show", patient_id=patient.id, done="saved")


@views.post("/patients/<patient_id>/same")
def same_person(patient_id: str) -> ResponseReturnValue:
    patient, other = patient_at(patient_id), flask.request.form.get("other")
    archive().add([joining(patient, patient_at(other))] if other else parting(archive().record, patient))
    return go_to("patients.show", patient_id=patient.id, done="saved")


@views.route("/patients/<patient_id>/forget", methods=["GET", "POST"])
def forget(patient_id: str) -> ResponseReturnValue:
    patient = patient_at(patient_id)
    return _erasing(exams_to_forget(archive().record, patient), patient.number, patient)


@views.route("/exams/<key>/erase", methods=["GET", "POST"])
def erase(key: str) -> ResponseReturnValue:
    exam = exam_at(key)
    return _erasing([exam], exam.label[1], None)


def _erasing(exams: Sequence[FiledExam], number: int, patient: Patient | None) -> ResponseReturnValue:
    """Lists the exams, and erases them only if they are still those that the person saw listed."""
    form, erasure = flask.request.form, erasure_of(archive().record, exams, patient)
    listed = " ".join(sorted(erasure.exams | erasure.moves))
    if form.get("listed") != listed:
        values = {"exams": exams, "number": number, "patient": patient, "listed": listed}
        return page("app/forget.html", has_changed=flask.request.method == "POST", **values)
    if form.get("number", "").strip() != str(number):
        raise ConfigError(f"nothing is erased, since that is not the patient's number; type {number}")
    with changing(workspace().folder) as locked:
        locked.add([erasure])
    if locked.unerased:
        raise DataError(f"the exams are erased, but {locked.unerased}")
    return go_to("patients.index" if patient else "today.show", done="erased")
