"""Options and output that several commands share."""

import argparse
import logging
import math
from pathlib import Path

from mmtbox.core.settings import SHOULDER_FLEXION, Settings
from mmtbox.formats.config import data_dir_of
from mmtbox.formats.recording import Recording, read_recording
from mmtbox.tasks.strength.muscle_tests import TESTS

log = logging.getLogger(__name__)


def add_storage_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, metavar="F", help="settings file (default /etc/mmtbox/mmtbox.toml)"
    )
    parser.add_argument("--data-dir", type=Path, metavar="D", help="folder that holds the exams")


def data_dir(arguments: argparse.Namespace, settings: Settings) -> Path:
    return arguments.data_dir or data_dir_of(settings)


def speed(text: str) -> float:
    """Times real time; 0 is as fast as possible."""
    if not float(text) >= 0:
        raise ValueError(text)
    return float(text) or math.inf


def read_recording_aloud(folder: Path) -> Recording:
    recording = read_recording(folder)
    for note in recording.notes:
        log.warning("%s", note)
    return recording


def add_test_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--test", choices=TESTS, help=f"the muscle test (default {SHOULDER_FLEXION})")
