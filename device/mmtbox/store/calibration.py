"""The force pad's calibration, which is kept in the data folder since the box itself may change it."""

import json
import logging
from dataclasses import replace
from pathlib import Path

from mmtbox.core.errors import CardError, ConfigError
from mmtbox.core.settings import Settings
from mmtbox.formats.durable import make_shared_folder, write_durably

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


def _path(data_dir: Path, simulated: bool) -> Path:
    return data_dir / ("pad-simulated.json" if simulated else "pad.json")


def with_counts_per_n(settings: Settings, counts_per_n: float) -> Settings:
    return replace(settings, pad=replace(settings.pad, counts_per_n=counts_per_n))


def calibrated(settings: Settings, data_dir: Path, simulated: bool) -> Settings:
    """With the latest calibration, so that each exam stores it. One that cannot be read is none."""
    path = _path(data_dir, simulated)
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise ValueError("of a newer format")
        return with_counts_per_n(settings, stored["counts_per_n"])
    except (FileNotFoundError, NotADirectoryError):
        return settings
    except (OSError, ConfigError, KeyError, TypeError, ValueError) as error:
        log.warning("%s: cannot be read (%s); calibrate the pad again", path, error)
        return with_counts_per_n(settings, 0.0)


def save_calibration(data_dir: Path, simulated: bool, counts_per_n: float) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, "counts_per_n": counts_per_n})
    try:
        make_shared_folder(data_dir)
        write_durably(_path(data_dir, simulated), f"{text}\n".encode(), shared=True)
    except OSError as error:
        raise CardError(
            f"{data_dir}: cannot be written ({error.strerror}); check the card and the user"
        ) from None
