"""The first page: fetching from every box, and a day's results."""

from contextlib import suppress
from dataclasses import replace
from datetime import date

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import MmtError
from mmtlab.archive.box_list import change_boxes, read_boxes
from mmtlab.archive.remote import connect
from mmtlab.web.jobs import Step
from mmtlab.web.workspace import Workspace, go_to, page, workspace

views = flask.Blueprint("today", __name__)


@views.get("/")
def show() -> str:
    here, today = workspace(), date.today().isoformat()
    exams, day = here.catalogue.exams(), flask.request.args.get("day", today)
    days = sorted({each.when.day for each in exams})
    return page(
        "app/today.html",
        day=day,
        is_today=day == today,
        earlier=max((each for each in days if each < day), default=None),
        later=min((each for each in (*days, today) if each > day), default=None),
        exams=[each for each in reversed(exams) if each.when.day == day],
        undated=sum(not each.when.is_trusted for each in exams),
        is_empty=not exams,
        problems=here.catalogue.problems,
        boxes=read_boxes(here.archive),
    )


@views.post("/fetch")
def fetch() -> ResponseReturnValue:
    here = workspace()
    steps = [
        Step(box.name, ["pull", *here.ssh.arguments_for(box), f"--archive={here.archive}"], subject=box.host)
        for box in read_boxes(here.archive)
    ]
    if steps:
        here.start("fetch", steps, lambda: _learn_identities(here))
    return go_to("today.show")


def _learn_identities(here: Workspace) -> None:
    """A new box has none until its first exam."""
    found = {}
    for box in (box for box in read_boxes(here.archive) if box.box_id is None):
        with suppress(MmtError), connect(box.host, here.ssh.route_to(box)) as connection:
            found[box] = replace(box, box_id=connection.box_id)
    if found:
        change_boxes(here.archive, lambda boxes: [found.get(each, each) for each in boxes])


@views.post("/examples")
def examples() -> ResponseReturnValue:
    here = workspace()
    here.start("examples", [Step("Simulated ward", ["examples", f"--archive={here.archive}"])])
    return go_to("today.show")


@views.get("/jobs/<name>")
def progress(name: str) -> ResponseReturnValue:
    job = workspace().jobs.get(name) or flask.abort(404)
    return {"running": job.is_running, "doing": job.doing, "percent": job.percent}
