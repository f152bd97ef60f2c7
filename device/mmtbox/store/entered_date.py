"""The date last entered by hand. It serves until the Pi is switched off, and is then offered again."""

import logging
from datetime import date
from pathlib import Path

from mmtbox.store.card_files import JsonFile
from mmtbox.store.entry_files import UNDECODABLE

log = logging.getLogger(__name__)


class EnteredDate(JsonFile, frozen=True):
    day: date
    boot_id: str
    monotonic_s: float


def read_entered_date(path: Path) -> EnteredDate | None:
    """Reads the date. An unreadable one counts as none, and the box asks again."""
    try:
        return EnteredDate.read(path)
    except UNDECODABLE:
        return None


def save_entered_date(path: Path, entered: EnteredDate) -> None:
    try:
        entered.write(path)
    except OSError as error:
        log.warning("%s: cannot be written (%s); the date will be asked for again", path, error.strerror)
