"""boxes.json: the clinic's boxes, by name."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.formats.durable import write_durably
from mmtbox.store.entry_files import UNDECODABLE, read_small
from mmtbox.store.exam_folder import record_lock
from mmtlab.archive.layout import BOX_LIST
from mmtlab.core.outputs import writing_to

FORMAT_VERSION = 1
MAX_NAME_LENGTH = 40
_ADDRESS = re.compile(r"(\w[\w.-]{0,63}@)?[A-Za-z0-9][\w.-]{0,252}(:\d{1,5})?", re.ASCII)


@dataclass(frozen=True)
class NamedBox:
    name: str
    address: str  # user@host, and any :port
    box_id: str | None = None  # None until it has taken an exam
    data_dir: str | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.name) <= MAX_NAME_LENGTH or not self.name.isprintable():
            raise ConfigError(f"a box's name needs 1 to {MAX_NAME_LENGTH} characters, such as Ward 3")
        if not _ADDRESS.fullmatch(self.address):
            raise ConfigError(f"{self.address[:80]!r} is not a box's address; write it like pi@ward3.local")

    @property
    def host(self) -> str:
        """As `connect` takes it. In this form it is never mistaken for a folder."""
        return f"ssh://{self.address}"


@dataclass
class BoxList:
    """`names` keeps the name of every box that was ever listed, by its identity, since its exams stay."""

    format_version: int = FORMAT_VERSION
    boxes: list[NamedBox] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.names |= {box.box_id: box.name for box in self.boxes if box.box_id}


def read_box_list(archive: Path) -> BoxList:
    if not (path := archive / BOX_LIST).exists():
        return BoxList()
    try:
        stored = msgspec.json.decode(read_small(path), type=BoxList)
    except UNDECODABLE:
        raise DataError(
            f"{path}: is damaged; restore a backup, or delete it and add the boxes again"
        ) from None
    if stored.format_version > FORMAT_VERSION:
        raise DataError(f"{path}: is format {stored.format_version}, newer than this mmtlab; upgrade mmtbox")
    return stored


def read_boxes(archive: Path) -> list[NamedBox]:
    return read_box_list(archive).boxes


def change_boxes(archive: Path, change: Callable[[list[NamedBox]], list[NamedBox]]) -> None:
    with writing_to(archive / BOX_LIST), record_lock(archive):
        before = read_box_list(archive)
        _write(archive, BoxList(boxes=change(before.boxes), names=before.names))


def note_identity(archive: Path, host: str, data_dir: str | None, box_id: str | None) -> None:
    """A box has no identity until its first exam, and gets another with a new card."""
    with suppress(DataError):
        stale = [box for box in read_boxes(archive) if (box.host, box.data_dir) == (host, data_dir)]
        if box_id and any(box.box_id != box_id for box in stale):
            change_boxes(
                archive, lambda boxes: [replace(b, box_id=box_id) if b in stale else b for b in boxes]
            )


def restore_boxes(archive: Path, earlier: BoxList) -> None:
    """Adds the boxes and names that the list lacks. A damaged list is replaced."""
    with record_lock(archive):
        try:
            ours = read_box_list(archive)
        except DataError:
            ours = BoxList()
        taken = {each for box in ours.boxes for each in (box.name, (box.address, box.data_dir))}
        # One whose name is known but that is not listed has been removed on purpose.
        added = [
            box
            for box in earlier.boxes
            if taken.isdisjoint((box.name, (box.address, box.data_dir))) and box.box_id not in ours.names
        ]
        _write(archive, BoxList(boxes=[*ours.boxes, *added], names=earlier.names | ours.names))


def _write(archive: Path, boxes: BoxList) -> None:
    write_durably(archive / BOX_LIST, msgspec.json.format(msgspec.json.encode(boxes), indent=1) + b"\n")
