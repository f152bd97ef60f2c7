"""Agreement, training, and models on the boxes."""

import json
from contextlib import suppress
from typing import Any

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import MistakeError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.link.box_state import BoxState
from mmtlab.archive.box_list import NamedBox, read_boxes
from mmtlab.archive.layout import AGREEMENT
from mmtlab.archive.upkeep import hash_of, last_state
from mmtlab.web.boxes import box_at, status_at, statuses_of
from mmtlab.web.forms import field_of, go_to, returns_to
from mmtlab.web.jobs import JobStep
from mmtlab.web.trainings import MODEL_FILE, Training, new_training_folder, trainings_in
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("research", __name__)

REPORT_FILE = "report.html"
_TRAINABLE = {name: test for name, test in TESTS.items() if test.positions}


def _training_at(sha256: str) -> Training:
    """Finds a model by its hash, so that an old tab never acts on another than the one that it shows."""
    found = (each for each in trainings_in(workspace().folder) if each.sha256 == sha256)
    return next(found, None) or flask.abort(404)


def _findings() -> dict[str, Any]:
    """The figures of the agreement report. Empty if there are none, or they have no date."""
    with suppress(OSError, ValueError, TypeError):
        findings = dict(json.loads((workspace().folder / AGREEMENT / "metrics.json").read_bytes()))
        if "made_from" in findings:
            return findings
    return {}


@views.get("/research")
def show() -> str:
    folder, findings = workspace().folder, _findings()
    return page(
        "app/research.html",
        tests=_TRAINABLE,
        has_report=(folder / AGREEMENT / REPORT_FILE).exists(),
        findings=findings,
        is_outdated=findings.get("made_from") != hash_of(archive().record),
        trainings=trainings_in(folder),
        boxes=statuses_of(read_boxes(folder)),
    )


@views.get("/research/agreement")
def agreement_report() -> ResponseReturnValue:
    if not (findings := _findings()):
        return flask.send_from_directory(workspace().folder / AGREEMENT, REPORT_FILE)
    is_outdated = findings["made_from"] != hash_of(archive().record)
    return page("agreement.html", m=findings, tests=TESTS, is_outdated=is_outdated)


@views.get("/models/<sha256>")
def training_report(sha256: str) -> ResponseReturnValue:
    return flask.send_from_directory(_training_at(sha256).folder, REPORT_FILE)


@views.post("/research/agreement")
def agreement() -> ResponseReturnValue:
    here = workspace()
    arguments = ["agreement", f"--archive={here.folder}"]
    step = JobStep("Working out the agreement", arguments, lambda _: "The agreement report is ready.")
    here.start("agreement", [step], "research.show")
    return go_to("research.show")


@views.post("/research/train")
@returns_to(show)
def train() -> ResponseReturnValue:
    here, test = workspace(), field_of("test")
    if test not in _TRAINABLE:  # No other name becomes a path.
        raise MistakeError("choose a test from the list", "test")
    if here.is_running("train"):
        raise MistakeError("another model is being trained; wait until that is done")
    out = new_training_folder(here.folder, test)
    arguments = ["train", f"--archive={here.folder}", f"--out={out}", f"--test={test}"]

    def trained(_: object) -> str:
        verdicts = (each.headline for each in trainings_in(here.folder) if each.folder == out)
        return f"The new model is under Research, and on no box yet. {next(verdicts, '')}"

    here.start(
        "train", [JobStep(f"Training for {TESTS[test].title.lower()}", arguments, trained)], "research.show"
    )
    return go_to("research.show")


@views.get("/models/<sha256>/boxes/<key>")
def ask_to_install(sha256: str, key: str) -> str:
    trainings = trainings_in(workspace().folder)
    return page("app/install.html", training=_training_at(sha256), status=status_at(key), trainings=trainings)


@views.post("/models/<sha256>/boxes/<key>")
@returns_to(ask_to_install)
def install(sha256: str, key: str) -> ResponseReturnValue:
    training, box = _training_at(sha256), box_at(key)
    if not (training.is_good or field_of("accept")):
        raise MistakeError("this model's verdict is short of good; tick the box if you accept that", "accept")
    return _change_models(
        box, ["deploy", training.folder / MODEL_FILE], f"Installing the model on {box.name}"
    )


@views.get("/boxes/<key>/undo")
def ask_to_undo(key: str) -> str:
    return page("app/undo.html", status=status_at(key), trainings=trainings_in(workspace().folder))


@views.post("/boxes/<key>/undo")
@returns_to(ask_to_undo)
def undo(key: str) -> ResponseReturnValue:
    box = box_at(key)
    return _change_models(box, ["rollback"], f"Going back to the earlier model on {box.name}")


def _change_models(box: NamedBox, command: list[object], title: str) -> ResponseReturnValue:
    """Runs the command, which changes nothing unless the box has the models that the page showed."""
    here, before = workspace(), last_state(box.place)
    if not before or before.hashes != field_of("using"):
        raise MistakeError(
            "nothing has changed, since the box's model is no longer the one shown; read this again"
        )
    arguments = [*command, f"--if-using={before.hashes}"]
    with here.lock:
        if here.is_running("install"):
            raise MistakeError("a box's model is being changed; wait until that is done")
        step = JobStep(title, arguments, lambda _: _changed(before, last_state(box.place)), box)
        here.start("install", [step], "research.show")
    return go_to("research.show")


def _changed(before: BoxState, after: BoxState | None) -> str:
    roles = {each.decides for each in after.models if each not in before.models} if after else set()
    if True in roles:
        return "Done. From the next exam on, that model decides grades above 3."
    return (
        "Done. From the next exam on, that model only scores, and decides no grade."
        if False in roles
        else "Done."
    )
