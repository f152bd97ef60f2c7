"""Correcting, moving and erasing a patient's exams."""

import shutil
from dataclasses import replace

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import ConfigError
from mmtbox.core.settings import SIDES
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtlab.archive.corrections import Correction, add_correction
from mmtlab.archive.erasing import forget
from mmtlab.archive.reading import Archive, read_entry
from mmtlab.web.catalogue import Listed
from mmtlab.web.patients import exam_named, exams_of
from mmtlab.web.workspace import go_to, page, workspace

views = flask.Blueprint("changes", __name__)


def _correct(listed: Listed, correction: Correction) -> None:
    archive = workspace().archive
    add_correction(archive, read_entry(archive, listed.path).exam, correction)


@views.post("/exams/<exam_id>")
def correct(exam_id: str) -> ResponseReturnValue:
    """An empty field means no change, so that an old tab undoes nothing."""
    listed, form = exam_named(exam_id), flask.request.form
    grade, side, note = form.get("grade") or None, form.get("side") or None, form.get("note", "").strip()
    if grade not in (None, *GRADE_LABELS) or side not in (None, *SIDES):
        flask.abort(400)
    if not (grade or side or note):
        raise ConfigError("nothing has changed; choose a grade or a side, or write a note")
    archive, correction = workspace().archive, Correction.now(note, side=side)
    exam = read_entry(archive, listed.path).exam
    if grade:
        deciding = exam.conclusion.repetition
        if deciding is None:
            raise ConfigError(
                "this exam was cancelled, or has no repetition that counts, so it can have no grade"
            )
        correction = replace(correction, repetition=deciding.number, grade=grade, final=True)
    add_correction(archive, exam, correction)
    return go_to("patients.exam", exam_id=exam_id, done="saved")


@views.post("/patients/<key>/move")
def move(key: str) -> ResponseReturnValue:
    here, form = workspace(), flask.request.form
    if not (chosen := [each for each in exams_of(key) if each.id in form.getlist("exam")]):
        raise ConfigError("no exam is ticked; tick those that belong to the other patient")
    patient = Archive(here.archive).patient_named(
        form.get("number", ""), form.get("box") or chosen[0].patient.box
    )
    moved = replace(chosen[0], patient=patient)
    if not (
        form.get("is_new") or any(each.patient_key == moved.patient_key for each in here.catalogue.exams())
    ):
        return page("app/new-patient.html", key=key, chosen=chosen, patient=patient)
    for each in chosen:
        # The end of one patient's admission says nothing of another's.
        ends_admission = False if each.ends_admission else None
        _correct(each, Correction.now(box=patient.box, patient=patient.number, ends_admission=ends_admission))
    return go_to("patients.show", key=moved.patient_key, done="saved")


@views.post("/patients/<key>/admission")
def admission(key: str) -> ResponseReturnValue:
    form = flask.request.form
    last = next((each for each in exams_of(key) if each.id == form.get("last")), None) or flask.abort(400)
    _correct(last, Correction.now(ends_admission=not form.get("undo")))
    return go_to("patients.show", key=key, done="saved")


@views.get("/patients/<key>/forget")
def ask_to_forget(key: str) -> str:
    patient = exams_of(key)[0].patient
    count = sum(each.patient == patient for each in workspace().catalogue.exams())
    return page("app/forget.html", key=key, patient=patient, count=count)


@views.post("/patients/<key>/forget")
def erase(key: str) -> ResponseReturnValue:
    here, patient = workspace(), exams_of(key)[0].patient
    if flask.request.form.get("number", "").strip() != str(patient.number):
        raise ConfigError(
            f"nothing is erased, since that is not this patient's number; type {patient.number}"
        )
    forget(Archive(here.archive), patient)
    shutil.rmtree(here.scratch / "backup", ignore_errors=True)
    return go_to("patients.index", done="erased")
