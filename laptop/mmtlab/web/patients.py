"""The pages of patients: their results, their facts and their admissions."""

import dataclasses
from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import Any

import flask
import msgspec
from flask.typing import ResponseReturnValue
from msgspec.structs import replace

from mmtbox.core.errors import MistakeError
from mmtbox.record.entries import Admission, Description, PatientFacts
from mmtbox.record.record import FiledExam, Patient
from mmtlab.archive.naming import title_of
from mmtlab.archive.patient_table import MAX_AGE
from mmtlab.reporting.courses import courses_of
from mmtlab.reporting.history import Dossier, History, record_text
from mmtlab.tasks.correcting import admission_after, joining, parse_day, parting
from mmtlab.tasks.task_table import lab_task
from mmtlab.web.forms import field_of, go_to, returns_to
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("patients", __name__)

SCORES = "scores"
LIKELY_DISCHARGE_DAYS = 14  # After a gap this long, the form suggests that a new admission began.
EARLIEST_STROKE = date(1930, 1, 1)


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
        if wanted in ("", each.short_label)
        or any(wanted.lstrip("0") == str(number) for _, number in each.labels)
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
    courses = courses_of(history)
    charted = {(title_of(exam_at(each.exam)), exam_at(each.exam).side) for each in courses if each.exam}
    latest = {(title_of(each.filed), each.filed.side): each.filed for each in history.dossier.counted}
    return page(
        "app/patient.html",
        patient=patient,
        history=history,
        courses=sorted(
            courses,
            key=lambda each: (not each.is_worse, patient.facts.is_affected(each.side) is False, each.side),
        ),
        uncharted=[exam for subject, exam in latest.items() if subject not in charted],
        exam_at=exam_at,
        subject_of=_subject_of,
        stays=stays,
        first_days=days[1:],
        likely_day=max(after_gaps or days, default=None),
        namesakes=[
            each for each in others if each.simulated == patient.simulated and each.labels & patient.labels
        ],
        text=record_text(history),
    )


def _subject_of(exam: FiledExam | None) -> str:
    """Names the page of trends for an exam, or with none, for the scores that are added up from several."""
    return (exam.listing.test or exam.listing.name.task) if exam else SCORES


@views.get("/patients/<patient_id>/trends/<subject>")
def trends(patient_id: str, subject: str) -> str:
    """Charts one subject. Each has its own page, since a large chart takes a tenth of a second."""
    dossier = Dossier.of(archive(), patient_at(patient_id))
    wanted = [each for each in dossier.counted if _subject_of(each.filed) == subject]
    if subject == SCORES:
        wanted = [each for each in dossier.counted if lab_task(each.filed.listing.name.task).has_one_grade]
    history = History(dataclasses.replace(dossier, counted=wanted or flask.abort(404)))
    with workspace().lock:  # Matplotlib's style is global.
        return page("app/trends.html", history=history, only_scores=subject == SCORES)


@views.post("/patients/<patient_id>/facts")
@returns_to(show)
def describe(patient_id: str) -> ResponseReturnValue:
    """Saves the facts that differ from those that the form showed, so that an old tab undoes nothing."""
    patient, form = patient_at(patient_id), flask.request.form
    names = ("affected_side", "age", "sex", "stroke_day")
    changed = {name: field_of(name) for name in names if field_of(name) != form.get(f"shown_{name}", "")}
    facts = replace(patient.facts, **_facts_from(changed))
    if facts != patient.facts:
        archive().add([Description(patient=patient.id, facts=facts)])
    return go_to("patients.show", "The patient's details are saved.", patient_id=patient.id)


def _facts_from(typed: Mapping[str, str]) -> dict[str, Any]:
    """The typed facts as values. An empty field takes a fact away."""
    facts: dict[str, Any] = {name: text or None for name, text in typed.items()}
    if age := typed.get("age"):
        if not (len(age) <= 3 and age.isdecimal() and int(age) <= MAX_AGE):
            raise MistakeError(f"give the age in whole years, from 0 to {MAX_AGE}", "age")
        facts["age"] = int(age)
    if "stroke_day" in typed:
        facts["weeks_since_stroke"] = None
    if day := typed.get("stroke_day"):
        facts["stroke_day"] = parse_day(day, "stroke_day", EARLIEST_STROKE)
    try:
        checked = msgspec.convert(facts, PatientFacts)
    except msgspec.ValidationError:
        raise MistakeError("choose the side and the sex from their lists") from None
    return {name: getattr(checked, name) for name in facts}


@views.post("/patients/<patient_id>/admission")
@returns_to(show)
def admission(patient_id: str) -> ResponseReturnValue:
    patient = patient_at(patient_id)
    if undone := field_of("undo"):
        begun = (stay.begun_by for stay in archive().record.stays_of(patient))
        if not (begun_by := next((each for each in begun if each and each.start == undone), None)):
            raise MistakeError("that admission has been undone already")
        entry, said = replace(begun_by, is_undone=True), "The two admissions are one again."
    elif field_of("day"):
        entry = Admission(patient=patient.id, day=parse_day(field_of("day")))
        said = "A new admission has begun. Earlier exams are no longer compared."
    else:
        last = exam_at(field_of("last"))
        if archive().record.stays_of(patient)[-1].exams[-1:] != [last]:
            raise MistakeError(
                "nothing has changed, since this page was out of date; look at the exams again"
            )
        entry, said = admission_after(last, patient.id), "This admission has ended."
    archive().add([entry])
    return go_to("patients.show", said, patient_id=patient.id)


@views.post("/patients/<patient_id>/same")
@returns_to(show)
def same_person(patient_id: str) -> ResponseReturnValue:
    patient, other = patient_at(patient_id), field_of("other")
    if not other:
        archive().add(parting(archive().record, patient))
    elif patient_at(other) != patient:
        archive().add([joining(patient, patient_at(other))])
    return go_to(
        "patients.show", f"The records are {'joined' if other else 'parted'}.", patient_id=patient.id
    )
