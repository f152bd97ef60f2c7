"""Adding a box: its name and address, its fingerprint, and this computer's key."""

import shutil
from dataclasses import replace

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import ConfigError, TransferError
from mmtlab.archive.box_list import NamedBox, change_boxes, read_boxes
from mmtlab.archive.layout import BOXES, SIMULATED_BOX
from mmtlab.archive.remote import connect
from mmtlab.web.workspace import field_of, go_to, page, workspace

views = flask.Blueprint("boxes", __name__)


def _typed_box() -> NamedBox:
    name = field_of("name")
    box = NamedBox(name, field_of("address"), data_dir=field_of("data_dir") or None)
    if any(each.name == name and each.place != box.place for each in read_boxes(workspace().folder)):
        raise ConfigError(f"another box is called {name}; choose another name, or remove that one first")
    return box


@views.get("/boxes")
def show() -> str:
    folder = workspace().folder
    has_examples = (folder / BOXES / SIMULATED_BOX).exists()
    return page("app/boxes.html", boxes=read_boxes(folder), has_examples=has_examples)


@views.post("/boxes/fingerprint")
def fingerprint() -> str:
    here, box = workspace(), _typed_box()
    key = here.ssh.host_key(box)
    here.shown_keys[box.address, key.fingerprint] = key
    return page("app/fingerprint.html", box=box, fingerprint=key.fingerprint)


@views.post("/boxes")
def add() -> ResponseReturnValue:
    """Lists the box if it lets this computer in. Only the key whose fingerprint was shown is trusted."""
    here, box, shown = workspace(), _typed_box(), flask.request.form.get("fingerprint", "")
    here.ssh.trust(here.shown_keys.get((box.address, shown)) or flask.abort(400))
    try:
        with connect(box.host, here.ssh.route_to(box)) as connection:
            added = replace(box, box_id=connection.box_id)
    except TransferError as error:
        problem, public_key = str(error).removeprefix(f"{box.host}: "), here.ssh.public_key()
        return page("app/key.html", box=box, fingerprint=shown, public_key=public_key, problem=problem)
    change_boxes(here.folder, lambda boxes: [*(each for each in boxes if each.place != box.place), added])
    return go_to("today.show", done="added")


@views.post("/boxes/remove")
def remove() -> ResponseReturnValue:
    name = flask.request.form.get("name")
    change_boxes(workspace().folder, lambda boxes: [each for each in boxes if each.name != name])
    return go_to("boxes.show", done="removed")


@views.post("/boxes/remove-examples")
def remove_examples() -> ResponseReturnValue:
    shutil.rmtree(workspace().folder / BOXES / SIMULATED_BOX, ignore_errors=True)
    workspace().jobs.pop("examples", None)
    return go_to("today.show")
