"""Options and output that several commands share."""

import argparse
import logging
import math
from pathlib import Path

from mmtbox.config import data_dir_of
from mmtbox.grading.results import Repetition
from mmtbox.settings import Settings
from mmtbox.store.recording import Recording, read_recording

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


def describe(repetition: Repetition) -> str:
    line = f"{repetition.number:3d}  {repetition.start_s:6.1f} s  {repetition.range_deg:4.0f} deg  "
    if repetition.fault:
        return f"{line}no grade: {repetition.fault}. {repetition.fault.remedy}."
    score = "" if repetition.score is None else f"  score {repetition.score:.2f}"
    if repetition.score_interval:
        score += " ({:.1f} to {:.1f})".format(*repetition.score_interval)
    flags = ", ".join("DEMO" if flag == "demo" else flag.replace("_", " ") for flag in repetition.flags)
    return f"{line}grade {repetition.label:<2}{score}  {flags}".rstrip()
