"""The pages of patients and their exams: reading, correcting, moving and erasing."""

import dataclasses
from collections.abc import Sequence
from itertools import pairwise

import flask
from flask.typing import ResponseReturnValue
from msgspec.structs import replace

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.settings import STRENGTH
from mmtbox.core.streams import Mark
from mmtbox.record.entries import Admission
from mmtbox.record.record import FiledExam, Patient
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.strength.marks import RESULT
from mmtlab.archive.archive import changing
from mmtlab.archive.erasing import erasure_of, exams_to_forget
from mmtlab.archive.naming import parse_label
from mmtlab.pages.charts import COLOURS
from mmtlab.reporting.history import Dossier, History, record_text
from mmtlab.reporting.traces import traces_of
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
from mmtlab.tasks.task_table import lab_task
from mmtlab.web.workspace import archive, field_of, go_to, page, workspace

views = flask.Blueprint("patients", __name__)

FUGL_MEYER = "fugl-meyer"
LIKELY_DISCHARGE_DAYS = 14  # After a gap this long, the form suggests that a new admission began.


def patient_at(patient_id: str) -> Patient:
    """Finds a page's patient by their id, so that an old tab never acts on a later holder of the number."""
    record = archive().record
    return record.patients.get(record.ids_of(patient_id)[0]) or flask.abort(404)


def exam_at(key: str) -> FiledExam:
    return archive().record.exams.get(key) or flask.abort(404)


@views.get("/patients")
def index() -> str:
    record, wanted = archive().record, flask.request.args.get("number", "").strip()
    rows = [
        (each, record.exams_of(each))
        for each in record.patients.values()
        if not wanted or any(wanted.lstrip("0") == str(number) for _, number in each.labels)
    ]
    rows.sort(key=lambda row: when.utc.timestamp() if (when := row[1][-1].when) else 0, reverse=True)
    return page("app/patients.html", rows=rows, wanted=wanted)


@views.get("/patients/<patient_id>")
def show(patient_id: str) -> str:
    record, patient = archive().record, patient_at(patient_id)
    history, stays = History(Dossier.of(archive(), patient)), record.stays_of(patient)
    days = sorted({each.when.day for each in stays[-1].exams if each.when})
    after_gaps = [day for before, day in pairwise(days) if (day - before).days >= LIKELY_DISCHARGE_DAYS]
    others = (each for each in record.patients.values() if each != patient)
    return page(
        "app/patient.html",
        patient=patient,
        history=history,
        stays=stays,
        first_days=days[1:],
        likely_day=max(after_gaps or days, default=None),
        namesakes=[
            each for each in others if each.simulated == patient.simulated and each.labels & patient.labels
        ],
        boxes=sorted({each.box for each in record.patients.values()}),
        text=record_text(history),
        has_index=False,
    )


@views.get("/patients/<patient_id>/trends/<test>")
def trends(patient_id: str, test: str) -> str:
    """Charts one test. Each has its own page, since each chart takes a tenth of a second."""
    dossier, name = Dossier.of(archive(), patient_at(patient_id)), None if test == FUGL_MEYER else test
    wanted = [each for each in dossier.counted if each.filed.listing.test == name]
    history = History(dataclasses.replace(dossier, counted=wanted or flask.abort(404)))
    with workspace().lock:  # Matplotlib's style is global.
        return page("app/trends.html", history=history, name=STRENGTH if name else FMA)


@views.get("/exams/<key>")
def exam(key: str) -> str:
    filed = exam_at(key)
    if not filed.is_sound:
        return page("app/exam.html", filed=filed, corrected=None)
    corrected = archive().open(filed)
    task = lab_task(corrected.exam.task)
    traces = traces_of(corrected) if task.has_traces else None
    values = {"exam": corrected.exam, "task": task, "traces": traces, "colours": COLOURS}
    return page("app/exam.html", filed=filed, corrected=corrected, **values)


@views.post("/exams/<key>")
def correct(key: str) -> ResponseReturnValue:
    """Saves a correction. An empty field means no change, so that an old tab undoes nothing."""
    grade, side, day, note = map(field_of, ("grade", "side", "day", "note"))
    marks = [Mark(0.0, RESULT, value=grade)] if grade else []
    correction = Correction(marks=marks, side=side, day=day, note=note)
    if not (entries := entries_of(archive(), exam_at(key), correction)):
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
        begun_by = next((each for each in begun if each and each.start == undone), None) or flask.abort(400)
        entry = replace(begun_by, is_undone=True)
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
    if field_of("number") != str(number):
        raise ConfigError(f"nothing is erased, since that is not the patient's number; type {number}")
    with changing(workspace().folder) as locked:
        locked.add([erasure])
    if locked.unerased:
        raise DataError(f"the exams are erased, but {locked.unerased}")
    return go_to("patients.index" if patient else "today.show", done="erased")
