"""The boxes: how each one is, adding it by its fingerprint and this computer's key, and clearing its card."""

import shutil
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime

import flask
from flask.typing import ResponseReturnValue

from mmtbox.core.errors import MistakeError, TransferError, Trouble, append_if, plural
from mmtbox.link.box_state import BoxState
from mmtlab.archive.box_list import NamedBox, change_boxes, read_boxes
from mmtlab.archive.layout import BOXES, SIMULATED_BOX
from mmtlab.archive.remote import connect
from mmtlab.archive.upkeep import ask_state, last_backup, last_fetch, last_state, not_backed_up
from mmtlab.web.forms import field_of, go_to, returns_to
from mmtlab.web.jobs import JobStep
from mmtlab.web.trainings import trainings_in
from mmtlab.web.workspace import archive, page, workspace

views = flask.Blueprint("boxes", __name__)


@dataclass(frozen=True)
class BoxStatus:
    box: NamedBox
    fetched: datetime | None
    state: BoxState | None


def statuses_of(boxes: list[NamedBox]) -> list[BoxStatus]:
    folder = workspace().folder
    return [BoxStatus(box, last_fetch(folder, box.place), last_state(box.place)) for box in boxes]


def box_at(key: str) -> NamedBox:
    """Finds a box by its place, so that an old tab never acts on another that has since got its name."""
    return _listed(key) or flask.abort(404)


def status_at(key: str) -> BoxStatus:
    return statuses_of([box_at(key)])[0]


def _listed(key: str) -> NamedBox | None:
    return next((each for each in read_boxes(workspace().folder) if each.key == key), None)


@views.get("/boxes")
def show() -> str:
    folder = workspace().folder
    has_examples = (folder / BOXES / SIMULATED_BOX).exists()
    boxes = statuses_of(read_boxes(folder))
    return page("app/boxes.html", boxes=boxes, trainings=trainings_in(folder), has_examples=has_examples)


@views.get("/boxes/address")
def address() -> str:
    """Asks for a box's name and address. `was` is the box that it takes the place of."""
    flask.g.typed, was = flask.request.values, flask.request.values.get("was", "")
    return page("app/box-address.html", box=_listed(was), was=was)


def _typed_box() -> tuple[NamedBox, NamedBox | None]:
    """The box in the form, and any listed one that it would take the place of."""
    box = NamedBox(field_of("name"), field_of("address"), data_dir=field_of("data_dir") or None)
    namesake = next((each for each in read_boxes(workspace().folder) if each.name == box.name), None)
    earlier = _listed(field_of("was")) or namesake
    if namesake not in (None, earlier):
        raise MistakeError(f"another box is called {box.name}; choose another name", "name")
    return box, earlier


@views.post("/boxes/fingerprint")
@returns_to(address)
def fingerprint() -> str:
    """Shows the key at an address. `known` is a listed box that has it; `changed`, one that should."""
    here, (box, earlier) = workspace(), _typed_box()
    key = here.ssh.host_key(box.address)
    here.shown_keys[box.address, key.fingerprint] = key
    owners = [each for each in read_boxes(here.folder) if here.ssh.fingerprint_of(each) == key.fingerprint]
    known = earlier if earlier in owners else next(iter(owners), None)
    changed = earlier if earlier and here.ssh.fingerprint_of(earlier) not in (None, key.fingerprint) else None
    values = {"box": box, "was": field_of("was"), "earlier": earlier, "known": known, "changed": changed}
    return page("app/fingerprint.html", fingerprint=key.fingerprint, **values)


@views.post("/boxes")
@returns_to(address)
def add() -> ResponseReturnValue:
    """Lists the box if it lets this computer in. Only the key whose fingerprint was shown is trusted."""
    here, (box, earlier), shown = workspace(), _typed_box(), field_of("fingerprint")
    if not (key := here.shown_keys.get((box.address, shown))):
        raise MistakeError("the box at this address has not been looked for yet; look for it", "address")
    here.ssh.trust(key)
    added = replace(box, fingerprint=shown).succeeding(earlier or box)
    try:
        with connect(box.host, here.ssh.route_to(added)) as connection:
            added = replace(added, box_id=connection.box_id)
            ask_state(connection, added.place)
    except TransferError as error:
        if error.trouble not in (Trouble.LOGIN, Trouble.SHUT_OUT):
            raise
        values = {"box": box, "was": field_of("was"), "fingerprint": shown, "refusal": error}
        return page("app/key.html", public_key=here.ssh.public_key(), **values)
    replaced = {added.key, (earlier or added).key}
    change_boxes(here.folder, lambda boxes: [*(each for each in boxes if each.key not in replaced), added])
    return go_to("today.show", f"{box.name} is ready. Press Fetch to copy its exams.")


@views.get("/boxes/<key>/remove")
def ask_to_remove(key: str) -> str:
    return page("app/box-remove.html", status=status_at(key))


@views.post("/boxes/<key>/remove")
@returns_to(ask_to_remove)
def remove(key: str) -> ResponseReturnValue:
    name = box_at(key).name
    change_boxes(workspace().folder, lambda boxes: [each for each in boxes if each.key != key])
    return go_to("boxes.show", f"{name} is off the list. Its exams stay.")


@views.get("/boxes/<key>/clear")
def ask_to_clear(key: str) -> str:
    backup = last_backup(workspace().folder)
    unsaved = len(not_backed_up(archive().record, backup))
    return page("app/box-clear.html", status=status_at(key), backup=backup, unsaved=unsaved)


def _cleared(counts: Counter[str]) -> str:
    kept = counts.total() - counts["cleared"] - counts["erased"]
    text = f"Cleared {plural(counts['cleared'], 'exam')} from the card."
    return append_if(text, f" It keeps {kept} that this laptop does not have whole, or that can go on.", kept)


@views.post("/boxes/<key>/clear")
@returns_to(ask_to_clear)
def clear(key: str) -> ResponseReturnValue:
    """Clears the card, if every exam that this would delete from it is in a backup too."""
    here, box = workspace(), box_at(key)
    with here.lock:
        if any(map(here.is_running, ("fetch", "restore", "clear"))):
            raise MistakeError("nothing is cleared, since exams are being read; wait until that is done")
        if not_backed_up(archive().record, last_backup(here.folder)):
            raise MistakeError("nothing is cleared, since some exams are in no backup yet")
        arguments = ["clear", f"--archive={here.folder}"]
        here.start("clear", [JobStep(f"Clearing {box.name}", arguments, _cleared, box)], "boxes.show")
    return go_to("boxes.show")


@views.post("/boxes/remove-examples")
def remove_examples() -> ResponseReturnValue:
    shutil.rmtree(workspace().folder / BOXES / SIMULATED_BOX, ignore_errors=True)
    return go_to("today.show", "The simulated patients are removed.")
