"""What the box keeps of its own sensors and its clock. It is in the data folder, which the box may write."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import msgspec

from mmtbox.core.settings import ImuSettings, Settings
from mmtbox.store.card_files import JsonFile, card_errors
from mmtbox.store.entry_files import UNDECODABLE

log = logging.getLogger(__name__)


class _PadFile(JsonFile, frozen=True):
    counts_per_n: float


class _ImuFile(JsonFile, frozen=True):
    """Holds those of the [imu] settings that the self-test has measured."""

    offset_g: tuple[float, ...] | None = None
    second_offset_g: tuple[float, ...] | None = None
    along_limb: str | None = None


def state_path(data_dir: Path, simulated: bool, name: str) -> Path:
    return data_dir / (f"{name}-simulated.json" if simulated else f"{name}.json")


def with_counts_per_n(settings: Settings, counts_per_n: float) -> Settings:
    return replace(settings, pad=replace(settings.pad, counts_per_n=counts_per_n))


def calibrated(settings: Settings, data_dir: Path, simulated: bool) -> Settings:
    """Adds the latest calibrations, so that each exam stores them. An unreadable one counts as none."""
    measured = _imu_calibration(state_path(data_dir, simulated, "imu"))
    if settings.imu.along_limb:  # What the builder wrote stands.
        measured.pop("along_limb", None)
    settings = replace(settings, imu=replace(settings.imu, **measured))
    path = state_path(data_dir, simulated, "pad")
    try:
        pad = _PadFile.read(path)
        return with_counts_per_n(settings, pad.counts_per_n) if pad else settings
    except UNDECODABLE as error:
        log.warning("%s: cannot be read (%s); calibrate the pad again", path, error)
        return with_counts_per_n(settings, 0.0)


def save_calibration(data_dir: Path, simulated: bool, counts_per_n: float) -> None:
    with card_errors(data_dir, "check the card and the user"):
        _PadFile(counts_per_n).write(state_path(data_dir, simulated, "pad"))


def save_imu_calibration(data_dir: Path, simulated: bool, measured: Mapping[str, Any]) -> None:
    """Stores what was measured, and keeps the rest as it was."""
    path = state_path(data_dir, simulated, "imu")
    with card_errors(data_dir, "check the card and the user"):
        _ImuFile(**{**_imu_calibration(path), **measured}).write(path)


def _imu_calibration(path: Path) -> dict[str, Any]:
    try:
        measured: dict[str, Any] = msgspec.to_builtins(_ImuFile.read(path) or {})
        ImuSettings(**measured)  # It checks their ranges.
    except UNDECODABLE as error:
        log.warning("%s: cannot be read (%s); run the self-test again", path, error)
        return {}
    return measured


class EnteredDate(JsonFile, frozen=True):
    """The date last entered by hand. It serves until the Pi is switched off, and is then offered again."""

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
