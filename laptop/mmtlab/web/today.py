"""The first page: fetching from every box, what needs a decision, and a day's results."""

from collections import defaultdict
from datetime import date

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import DataError
from mmtlab.archive.box_list import NamedBox, read_boxes
from mmtlab.web.workspace import JobStep, archive, go_to, page, workspace

views = flask.Blueprint("today", __name__)


@views.get("/")
def show() -> str:
    record, problems, today = archive().record, archive().problems, date.today().isoformat()
    day, of_day = flask.request.args.get("day", today), defaultdict(list)
    for exam in (each for each in record.exams.values() if each.patient and each.when):
        of_day[str(exam.when and exam.when.day)].append(exam)
    boxes: list[NamedBox] = []
    try:
        boxes = read_boxes(workspace().folder)
    except DataError as error:
        problems.append(str(error))
    unsound = (each for each in record.exams.values() if not (each.is_sound or each.doubt))
    return page(
        "app/today.html",
        day=day,
        is_today=day == today,
        earlier=max((each for each in of_day if each < day), default=None),
        later=min((each for each in (*of_day, today) if each > day), default=None),
        exams=record.in_order(of_day.get(day, ()))[::-1],
        undated=sum(bool(each.when and not each.when.is_trusted) for each in record.exams.values()),
        is_empty=not record.exams,
        undecided=[each for each in record.unowned if each.doubt],
        unsound=record.in_order(unsound)[::-1],
        problems=problems,
        boxes=boxes,
    )


@views.post("/fetch")
def fetch() -> ResponseReturnValue:
    here = workspace()
    pull, boxes = ["pull", f"--archive={here.folder}"], read_boxes(here.folder)
    if steps := [JobStep(box.name, pull + here.ssh.arguments_for(box), subject=box.host) for box in boxes]:
        here.start("fetch", steps)
    return go_to("today.show")


@views.post("/examples")
def examples() -> ResponseReturnValue:
    here = workspace()
    here.start("examples", [JobStep("Simulated ward", ["examples", f"--archive={here.folder}"])])
    return go_to("today.show")


@views.get("/jobs/<name>")
def progress(name: str) -> ResponseReturnValue:
    job = workspace().jobs.get(name) or flask.abort(404)
    return {"running": job.is_running, "doing": job.doing, "percent": job.percent}
