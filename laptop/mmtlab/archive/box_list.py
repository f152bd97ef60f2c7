"""boxes.json: the clinic's boxes, by name."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import msgspec

from mmtbox.core.errors import DataError, MistakeError, Trouble
from mmtbox.formats.durable import write_durably
from mmtbox.store.entry_files import UNDECODABLE, read_small
from mmtbox.store.exam_folder import record_lock
from mmtlab.archive.layout import BOX_LIST
from mmtlab.archive.upkeep import Place
from mmtlab.core.outputs import writing_to

FORMAT_VERSION = 1
MAX_NAME_LENGTH = 40
HOTSPOT = "10.42.0.1"  # the address of every box on its own Wi-Fi network
_ADDRESS = re.compile(r"(\w[\w.-]{0,63}@)?[A-Za-z0-9][\w.-]{0,252}(:\d{1,5})?", re.ASCII)
_Fingerprint = Annotated[str, msgspec.Meta(pattern=r"\ASHA256:[A-Za-z0-9+/]{43}\Z")]


@dataclass(frozen=True)
class NamedBox:
    name: str
    address: str  # user@host, and any :port
    box_id: str | None = None  # None until it has taken an exam
    data_dir: str | None = None
    fingerprint: _Fingerprint | None = None  # It tells boxes apart, but makes no key trusted.
    other_addresses: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 0 < len(self.name) <= MAX_NAME_LENGTH or not self.name.isprintable():
            raise MistakeError(
                f"a box's name needs 1 to {MAX_NAME_LENGTH} characters, such as Ward 3", "name"
            )
        if not all(map(_ADDRESS.fullmatch, (self.address, *self.other_addresses))):
            raise MistakeError(
                f"{self.address[:80]!r} is not a box's address; write it like pi@ward3.local", "address"
            )

    @property
    def addresses(self) -> dict[str, str]:
        """Every address at which it has been found, by the part after the user's name."""
        return {each.rpartition("@")[2].lower(): each for each in (self.address, *self.other_addresses)}

    def succeeding(self, earlier: "NamedBox") -> "NamedBox":
        """This box, with the addresses of the row that it replaces. The hotspot's is tried last."""
        known = self.addresses | earlier.addresses | self.addresses
        first, *others = (known[host] for host in sorted(known, key=lambda host: host == HOTSPOT))
        return replace(self, address=first, other_addresses=tuple(others))

    @property
    def host(self) -> str:
        """Its address as `connect` takes it. In this form it is never mistaken for a folder."""
        return f"ssh://{self.address}"

    @property
    def place(self) -> Place:
        """Where its exams are. Two rows with one place are one box."""
        return f"{self.host}#{self.fingerprint}" if self.fingerprint else self.host, self.data_dir

    @property
    def key(self) -> str:
        """Its place, as one word for the address of a page."""
        return hashlib.sha256(repr(self.place).encode()).hexdigest()[:12]


class BoxList(msgspec.Struct):
    """The listed boxes. `names` has every box that was ever listed, by identity, since its exams stay."""

    format_version: int = FORMAT_VERSION
    boxes: list[NamedBox] = []
    names: dict[str, str] = {}

    def __post_init__(self) -> None:
        self.names |= {box.box_id: box.name for box in self.boxes if box.box_id}


def read_box_list(archive: Path) -> BoxList:
    if not (path := archive / BOX_LIST).exists():
        return BoxList()
    try:
        stored = msgspec.json.decode(read_small(path), type=BoxList)
    except UNDECODABLE:
        raise DataError(
            f"{path}: is damaged; restore a backup, or delete it and add the boxes again",
            Trouble.BAD_BOX_LIST,
        ) from None
    if stored.format_version > FORMAT_VERSION:
        problem = f"is format {stored.format_version}, newer than this mmtlab; upgrade mmtbox"
        raise DataError(f"{path}: {problem}", Trouble.OLD_LAPTOP)
    return stored


def read_boxes(archive: Path) -> list[NamedBox]:
    return read_box_list(archive).boxes


def change_boxes(archive: Path, change: Callable[[list[NamedBox]], list[NamedBox]]) -> None:
    with writing_to(archive / BOX_LIST), record_lock(archive):
        before = read_box_list(archive)
        _write(archive, BoxList(boxes=change(before.boxes), names=before.names))


def note_identity(archive: Path, host: str, data_dir: str | None, box_id: str | None) -> Place:
    """Stores a listed box's identity. It has none until its first exam, and another with a new card.

    Returns its place in the list. Since boxes may share an address, a plain one needs the identity to match.
    """
    with suppress(DataError):
        boxes = [each for each in read_boxes(archive) if box_id and each.data_dir == data_dir]
        if stale := [each for each in boxes if each.place[0] == host and each.box_id != box_id]:
            change_boxes(archive, lambda now: [replace(b, box_id=box_id) if b in stale else b for b in now])
        for box in boxes:
            if box.box_id == box_id and host.removeprefix("ssh://") in box.addresses.values():
                return box.place
    return host, data_dir


def restore_boxes(archive: Path, earlier: BoxList) -> None:
    """Adds the boxes and names that the list lacks. A damaged list is replaced."""
    with record_lock(archive):
        ours = BoxList()
        with suppress(DataError):
            ours = read_box_list(archive)
        taken = {each for box in ours.boxes for each in (box.name, box.place)}
        # One whose name is known but that is not listed has been removed on purpose.
        unknown = (box for box in earlier.boxes if box.box_id not in ours.names)
        added = [box for box in unknown if taken.isdisjoint((box.name, box.place))]
        _write(archive, BoxList(boxes=[*ours.boxes, *added], names=earlier.names | ours.names))


def _write(archive: Path, boxes: BoxList) -> None:
    write_durably(archive / BOX_LIST, msgspec.json.format(msgspec.json.encode(boxes), indent=1) + b"\n")
