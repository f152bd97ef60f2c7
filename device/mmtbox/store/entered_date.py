"""The date last entered by hand. It serves until the Pi is switched off, and is then offered again."""

import json
import logging
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from mmtbox.formats.durable import write_durably

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


@dataclass(frozen=True)
class EnteredDate:
    day: date
    boot_id: str
    monotonic_s: float


def date_path(data_dir: Path, simulated: bool) -> Path:
    return data_dir / ("date-simulated.json" if simulated else "date.json")


def read_entered_date(path: Path) -> EnteredDate | None:
    """One that cannot be read is none, and the box asks again."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            return None
        return EnteredDate(date.fromisoformat(stored["day"]), stored["boot_id"], float(stored["monotonic_s"]))
    except (OSError, KeyError, TypeError, ValueError):
        return None


def save_entered_date(path: Path, entered: EnteredDate) -> None:
    stored = {"format_version": FORMAT_VERSION, **vars(entered), "day": entered.day.isoformat()}
    try:
        write_durably(path, f"{json.dumps(stored)}\n".encode(), shared=True)
    except OSError as error:
        log.warning("%s: cannot be written (%s); the date will be asked for again", path, error.strerror)
