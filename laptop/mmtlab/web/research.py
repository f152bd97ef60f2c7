"""Agreement, training, and models on the boxes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import ConfigError, MmtError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.store.models import load_model
from mmtlab.archive.box_list import read_boxes
from mmtlab.archive.layout import AGREEMENT, TRAINING
from mmtlab.web.workspace import JobStep, go_to, page, workspace

views = flask.Blueprint("research", __name__)

_TRAINABLE = {name: test for name, test in TESTS.items() if test.positions}


def _folder(name: str) -> Path:
    """The folder of the agreement's report, or of a test's training. No other name becomes a path."""
    if name != AGREEMENT and name not in _TRAINABLE:
        flask.abort(404)
    return workspace().folder / (AGREEMENT if name == AGREEMENT else f"{TRAINING}/{name}")


@views.get("/research")
def show() -> str:
    verdicts: dict[str, Any] = {}
    for test in _TRAINABLE:
        with suppress(MmtError):
            verdicts[test] = load_model(_folder(test) / "model.onnx").metadata["validation"]["verdict"]
    reports = {name for name in (AGREEMENT, *_TRAINABLE) if (_folder(name) / "report.html").exists()}
    boxes = read_boxes(workspace().folder)
    return page("app/research.html", tests=_TRAINABLE, verdicts=verdicts, reports=reports, boxes=boxes)


@views.get("/research/<name>")
def report(name: str) -> ResponseReturnValue:
    return flask.send_from_directory(_folder(name), "report.html")


@views.post("/research/agreement")
def agreement() -> ResponseReturnValue:
    here = workspace()
    arguments = ["agreement", f"--archive={here.folder}"]
    here.start("agreement", [JobStep("Agreement", arguments, prints_json=True)])
    return go_to("research.show")


@views.post("/research/train")
def train() -> ResponseReturnValue:
    here, test = workspace(), flask.request.form.get("test", "")
    arguments = ["train", f"--archive={here.folder}", f"--out={_folder(test)}", f"--test={test}"]
    here.start("train", [JobStep("Training", arguments, prints_json=True)])
    return go_to("research.show")


@views.post("/research/install")
def install() -> ResponseReturnValue:
    """Installs a test's model on a box. With no test, it undoes the box's latest installation."""
    here, form = workspace(), flask.request.form
    box = {each.name: each for each in read_boxes(here.folder)}.get(form.get("box", "")) or flask.abort(400)
    if here.is_running("install"):
        raise ConfigError("a box's model is being changed; wait until that is done")
    command = ["deploy", _folder(form["test"])] if form.get("test") else ["rollback"]
    here.start("install", [JobStep(box.name, [*command, *here.ssh.arguments_for(box)], subject=box.host)])
    return go_to("research.show")
