"""Reading a patient's pages."""

from dataclasses import replace
from itertools import pairwise

import flask

from mmtbox.record.record import FiledExam, Patient
from mmtlab.pages.charts import COLOURS
from mmtlab.reporting.history import Dossier, History, record_text
from mmtlab.reporting.traces import traces_of
from mmtlab.tasks.task_table import lab_task
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("patients", __name__)

FUGL_MEYER = "fugl-meyer"
LIKELY_DISCHARGE_DAYS = 14  # After a gap this long, the form suggests that a new admission began.


def patient_at(patient_id: str) -> Patient:
    """Pages go by the id, so that an old tab never acts on a later holder of the number."""
    record = archive().record
    return record.patients.get(record.ids_of(patient_id)[0]) or flask.abort(404)


def exam_at(key: str) -> FiledExam:
    return archive().record.exams.get(key) or flask.abort(404)


@views.get("/patients")
def index() -> str:
    record, wanted = archive().record, flask.request.args.get("number", "").strip()
    patients = (
        each
        for each in record.patients.values()
        if not wanted or any(wanted.lstrip("0") == str(number) for _, number in each.labels)
    )
    rows = [(each, record.exams_of(each)) for each in patients]
    rows.sort(key=lambda row: when.utc.timestamp() if (when := row[1][-1].when) else 0, reverse=True)
    return page("app/patients.html", rows=rows, wanted=wanted)


@views.get("/patients/<patient_id>")
def show(patient_id: str) -> str:
    record, patient = archive().record, patient_at(patient_id)
    history, stays = History(Dossier.of(archive(), patient)), record.stays_of(patient)
    days = sorted({each.when.day for each in stays[-1].exams if each.when})
    after_gaps = [day for before, day in pairwise(days) if (day - before).days >= LIKELY_DISCHARGE_DAYS]
    return page(
        "app/patient.html",
        patient=patient,
        history=history,
        stays=stays,
        first_days=days[1:],
        likely_day=max(after_gaps or days, default=None),
        namesakes=[
            each
            for each in record.patients.values()
            if each != patient and each.simulated == patient.simulated and each.labels & patient.labels
        ],
        boxes=sorted({each.box for each in record.patients.values()}),
        text=record_text(history),
        has_index=False,
    )


@views.get("/patients/<patient_id>/trends/<test>")
def trends(patient_id: str, test: str) -> str:
    """One test to a page, since each chart takes a tenth of a second."""
    dossier = Dossier.of(archive(), patient_at(patient_id))
    wanted = [
        each for each in dossier.counted if each.filed.listing.test == (None if test == FUGL_MEYER else test)
    ]
    history = History(replace(dossier, counted=wanted or flask.abort(404)))
    with workspace().lock:  # Matplotlib's style is global.
        return page("app/trends.html", history=history, name="fma" if test == FUGL_MEYER else "strength")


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
