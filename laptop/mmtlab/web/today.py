"""The first page: fetching from every box, what needs attention, and a day's results by patient."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import DataError, MistakeError, Trouble, append_if, plural
from mmtbox.record.record import FiledExam, Patient
from mmtlab.archive.box_list import NamedBox, read_boxes
from mmtlab.archive.layout import BOXES, SIMULATED_BOX
from mmtlab.archive.naming import title_of
from mmtlab.archive.upkeep import last_backup, not_backed_up
from mmtlab.pages.course import Course
from mmtlab.reporting.history import Dossier
from mmtlab.tasks.correcting import parse_day
from mmtlab.tasks.task_table import lab_task
from mmtlab.web.boxes import statuses_of
from mmtlab.web.forms import go_to, returns_to
from mmtlab.web.jobs import JobStep
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("today", __name__)

RECENT = timedelta(days=7)  # A decline stays on the first page this long, since exams may be fetched late.


@dataclass(frozen=True)
class PatientDay:
    """A patient's exams of one day, and their courses as they stood at the end of it."""

    patient: Patient
    exams: list[FiledExam]
    courses: list[Course]

    @property
    def open_exams(self) -> list[FiledExam]:
        """Those that have left no result, and were not done again."""
        kept = (each for each in self.exams if not (each.brief and each.brief.is_cancelled))
        latest = {(title_of(each), each.side): each for each in kept}
        return [each for each in latest.values() if not _has_result(each)]


def _has_result(exam: FiledExam) -> bool:
    lacks_grade = lab_task(exam.listing.name.task).has_one_grade and not (exam.brief and exam.brief.label)
    return exam.stands and not lacks_grade


@views.get("/")
def show() -> str:
    here, record, errors = workspace(), archive().record, archive().errors
    day, of_day = date.today(), defaultdict(list)
    try:
        day = parse_day(flask.request.args.get("day") or str(day), earliest=date.min)
    except MistakeError as error:
        flask.g.error = error
    for exam in record.exams.values():
        if exam.patient and exam.when:
            of_day[exam.when.day].append(exam)
    boxes: list[NamedBox] = []
    try:
        boxes = read_boxes(here.folder)
    except DataError as error:
        errors.append(error)
    seen = _patient_days(of_day.get(day, []), day)
    courses = {each.patient: each.courses for each in seen}
    if day == date.today():
        recent = (
            exam for each in sorted(of_day, reverse=True) if each >= day - RECENT for exam in of_day[each]
        )
        courses = {
            each: _recent_courses(each) for each in dict.fromkeys(e.patient for e in recent if e.patient)
        }
    declines = {
        who: worse for who, own in courses.items() if (worse := [each for each in own if each.is_worse])
    }
    unsound = (each for each in record.exams.values() if not (each.is_sound or each.doubt))
    return page(
        "app/today.html",
        day=day,
        earlier=max((each for each in of_day if each < day), default=None),
        later=min((each for each in (*of_day, date.today()) if each > day), default=None),
        seen=sorted(seen, key=lambda each: (each.patient not in declines, not each.open_exams)),
        declines=declines,
        undated=sum(bool(each.when and not each.when.is_trusted) for each in record.exams.values()),
        is_empty=not record.exams,
        undecided=[each for each in record.unowned if each.doubt],
        unsound=record.in_order(unsound)[::-1],
        errors=errors,
        boxes=statuses_of(boxes),
        backup=(backup := last_backup(here.folder)),
        unsaved=len(not_backed_up(record, backup)),
    )


def _patient_days(exams: list[FiledExam], day: date) -> list[PatientDay]:
    """Groups a day's exams by patient, the one who was seen last first."""
    record, of_patient = archive().record, defaultdict[Patient, list[FiledExam]](list)
    for exam in reversed(record.in_order(exams)):
        assert exam.patient
        of_patient[exam.patient].insert(0, exam)
    days = []
    for patient, own in of_patient.items():
        stay = next(stay.exams for stay in record.stays_of(patient) if own[-1] in stay.exams)
        so_far = [archive().opener(each) for each in stay[: stay.index(own[-1]) + 1] if each.stands]
        courses = workspace().courses(replace(Dossier.of(archive(), patient), counted=so_far))
        days.append(PatientDay(patient, own, [each for each in courses if each.points[-1].when.day == day]))
    return days


def _recent_courses(patient: Patient) -> list[Course]:
    """Those with a result of today, or a recent one in an admission that has not ended."""
    dossier = Dossier.of(archive(), patient)
    first_day = date.today() if dossier.has_ended else date.today() - RECENT
    return [each for each in workspace().courses(dossier) if each.points[-1].when.day >= first_day]


def _fetched(counts: Counter[str]) -> str:
    new = counts["copied"] + counts["copied while still open"]
    text = f"Fetched {plural(new, 'new exam')}." if new else "There are no new exams."
    text = append_if(text, " One is still open on the box.", counts["copied while still open"])
    return append_if(text, f" The box has erased {plural(counts['erased'], 'exam')}.", counts["erased"])


@views.post("/fetch")
@returns_to(show)
def fetch() -> ResponseReturnValue:
    here = workspace()
    if here.is_running("clear"):  # It could clear what this fetches, which is in no backup.
        raise MistakeError("a card is being cleared; fetch when that is done")
    pull = ["pull", f"--archive={here.folder}"]
    if any(Trouble.DAMAGED_EXAM in step.troubles for job in here.jobs.values() for step in job.outcomes):
        pull.append("--verify")
    steps = [JobStep(f"Fetching from {box.name}", pull, _fetched, box) for box in read_boxes(here.folder)]
    if not steps:
        raise MistakeError("there is no box to fetch from; add one under Boxes")
    here.start("fetch", steps, "today.show")
    return go_to("today.show")


@views.post("/examples")
def examples() -> ResponseReturnValue:
    here, said = workspace(), "The simulated patients are ready. You can remove them under Boxes."
    step = JobStep("Making simulated patients", ["examples", f"--archive={here.folder}"], lambda _: said)
    if (here.folder / BOXES / SIMULATED_BOX).exists():
        return go_to("today.show", said)
    here.start("examples", [step], "today.show")
    return go_to("today.show")


@views.get("/jobs/<name>")
def progress(name: str) -> ResponseReturnValue:
    job = workspace().jobs.get(name) or flask.abort(404)
    return {"running": job.is_running, "doing": job.doing, "percent": job.percent}


@views.post("/jobs/<name>/stop")
def stop(name: str) -> ResponseReturnValue:
    job = workspace().jobs.get(name) or flask.abort(404)
    if flask.request.form.get("job") == job.id:  # An old tab must not stop a later one.
        job.stop()
    return flask.redirect(job.home, 303)
