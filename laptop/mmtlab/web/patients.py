"""Reading a patient's pages."""

from collections import defaultdict

import flask

from mmtlab.archive.reading import data_dirs, read_entry
from mmtlab.pages.charts import COLOURS
from mmtlab.reporting.history import History
from mmtlab.reporting.record_text import record_text
from mmtlab.reporting.traces import traces_of
from mmtlab.tasks.table import lab_task
from mmtlab.web.catalogue import Listed
from mmtlab.web.workspace import page, workspace

views = flask.Blueprint("patients", __name__)

FUGL_MEYER = "fugl-meyer"


def exams_of(key: str) -> list[Listed]:
    return [each for each in workspace().catalogue.exams() if each.patient_key == key] or flask.abort(404)


def exam_named(exam_id: str) -> Listed:
    return next((each for each in workspace().catalogue.exams() if each.id == exam_id), None) or flask.abort(
        404
    )


def _history(exams: list[Listed]) -> History:
    return History(read_entry(workspace().archive, each.path) for each in exams)


@views.get("/patients")
def index() -> str:
    of_patient = defaultdict(list)
    for each in workspace().catalogue.exams():
        of_patient[each.patient_key].append(each)
    wanted = flask.request.args.get("number", "").strip()
    rows = [
        exams for exams in of_patient.values() if wanted.lstrip("0") in ("", str(exams[0].patient.number))
    ]
    rows.sort(key=lambda exams: exams[-1].when.started, reverse=True)
    return page("app/patients.html", rows=rows, wanted=wanted)


@views.get("/patients/<key>")
def show(key: str) -> str:
    history = _history(exams := exams_of(key))
    boxes = [folder.name for folder in data_dirs(workspace().archive)[1:]]
    return page(
        "app/patient.html",
        key=key,
        exams=exams,
        history=history,
        boxes=boxes,
        text=record_text(history),
        has_index=False,
    )


@views.get("/patients/<key>/trends/<test>")
def trends(key: str, test: str) -> str:
    """One test to a page, since each chart takes a tenth of a second."""
    exams, wanted = exams_of(key), None if test == FUGL_MEYER else test
    first = 1 + max((index for index, each in enumerate(exams[:-1]) if each.ends_admission), default=-1)
    history = _history([each for each in exams[first:] if each.test == wanted] or flask.abort(404))
    with workspace().lock:  # Matplotlib's style is global.
        return page(
            "app/trends.html",
            key=key,
            history=history,
            test=test,
            name="fma" if test == FUGL_MEYER else "strength",
        )


@views.get("/exams/<exam_id>")
def exam(exam_id: str) -> str:
    entry = read_entry(workspace().archive, (listed := exam_named(exam_id)).path)
    task = lab_task(entry.exam.task)
    traces = traces_of(entry) if task.has_traces else None
    return page(
        "app/exam.html",
        listed=listed,
        entry=entry,
        exam=entry.exam,
        task=task,
        traces=traces,
        colours=COLOURS,
    )
