"""Options and output that several commands share."""

import argparse
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from mmtbox.app.service import read_status
from mmtbox.core.command import require_linux
from mmtbox.core.errors import JOIN_THE_GROUP, ConfigError, HardwareError
from mmtbox.core.muscle_tests import TESTS, all_positions, muscle_test
from mmtbox.core.progress import byte_bar
from mmtbox.core.settings import SHOULDER_FLEXION, Settings
from mmtbox.formats.config import data_dir_of, load_settings
from mmtbox.formats.recording import Samples, open_recording
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.task_table import TASKS

if TYPE_CHECKING:  # Most commands need not wait for the whole box to load.
    from mmtbox.app.box import Box

log = logging.getLogger(__name__)


def add_storage_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="F", help="settings file (default /etc/mmtbox/mmtbox.toml)"
    )
    parser.add_argument("--data-dir", type=Path, metavar="D", help="folder that holds the exams")


def settings_and_data_dir(arguments: argparse.Namespace) -> tuple[Settings, Path]:
    settings = load_settings(arguments.config)
    return settings, arguments.data_dir or data_dir_of(settings)


def speed(text: str) -> float:
    """Reads a multiple of real time, in which 0 means as fast as possible."""
    if not float(text) >= 0:
        raise ValueError(text)
    return float(text) or math.inf


def open_recording_verbosely(folder: Path, encoding: str | None = None) -> Samples:
    with byte_bar("Reading", folder.glob("*.[cC][sS][vV]")) as bar:
        recording = open_recording(folder, bar.update, encoding)
    for note in recording.notes:
        log.warning("%s", note)
    return recording


def add_test_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--test", choices=TESTS | JOINTS, help=f"the muscle test (default {SHOULDER_FLEXION})"
    )
    parser.add_argument("--position", choices=all_positions(), help="default: the test's usual one")


def offer_first(box: "Box", test: str | None, position: str | None) -> None:
    """Has the menus offer that test first. Raises `ConfigError` if the box cannot take it so."""
    context = box.context
    kinds = [TASKS[task].kinds(context.settings, context.models) for task in context.settings.exam.tasks]
    if not (offered := next(filter(None, kinds), None)):
        return
    name = test or next(iter(offered))
    if name in TESTS:
        muscle_test(name, position)
    if name not in offered or (position and position not in offered[name].positions):
        raise ConfigError(f"this task has no {name}, {position or 'in any position'}; check --task")
    context.first_test = name


def refuse_if_running() -> None:
    """Raises `HardwareError` unless the hardware is known to be free of the service."""
    require_linux()
    try:
        running = read_status() is not None
    except PermissionError:
        raise HardwareError(f"cannot tell whether the service is running; {JOIN_THE_GROUP}") from None
    if running:
        raise HardwareError("the service is using the hardware; stop it first: sudo systemctl stop mmtbox")
