"""boxes.json: the clinic's boxes, by name."""

import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.stored import known_fields
from mmtbox.formats.durable import sole_writer, write_durably
from mmtbox.formats.text import read_text
from mmtlab.archive.layout import BOX_LIST
from mmtlab.core.outputs import writing_to

FORMAT_VERSION = 1
MAX_BYTES, MAX_NAME_LENGTH = 1_000_000, 40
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


def read_boxes(archive: Path) -> list[NamedBox]:
    if not (path := archive / BOX_LIST).exists():
        return []
    try:
        stored = json.loads(read_text(path, MAX_BYTES, DataError))
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return [NamedBox(**known_fields(NamedBox, each)) for each in stored["boxes"]]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DataError(f"{path}: is damaged; delete it, and add the boxes again") from None
    raise DataError(f"{path}: is format {version}, newer than this mmtlab; upgrade mmtbox")


def change_boxes(archive: Path, change: Callable[[list[NamedBox]], list[NamedBox]]) -> None:
    with writing_to(archive / BOX_LIST), sole_writer(archive):
        boxes = [asdict(each) for each in change(read_boxes(archive))]
        text = json.dumps({"format_version": FORMAT_VERSION, "boxes": boxes}, indent=1)
        write_durably(archive / BOX_LIST, f"{text}\n".encode())
