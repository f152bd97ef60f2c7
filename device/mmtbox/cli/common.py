"""Options and output that several commands share."""

import argparse
import logging
import math
from pathlib import Path

from mmtbox.config import data_dir_of
from mmtbox.fma.results import Item
from mmtbox.fma.scale import QUESTIONS
from mmtbox.grading.results import Repetition, Result
from mmtbox.intent.results import Attempt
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


def describe(result: Result) -> str:
    """One line."""
    if isinstance(result, Repetition):
        return _describe_repetition(result)
    line = f"{result.number:3d}  {result.start_s:6.1f} s  "
    if isinstance(result, Item):
        line += f"{QUESTIONS[result.number].name}:"
        line += f" {'skipped' if result.score is None else result.score}" * result.answered
        line += f" (proposed {result.proposed})" * (result.proposed is not None)
    elif isinstance(result, Attempt):
        line += f"meant: {result.intended}  " * bool(result.intended)
        if result.decisions and not result.fault:
            line += f"{result.movement or 'unsure'} after {result.decisions[-1].window_s:.2f} s"
        line += ", over" * (result.over and bool(result.decisions))
    line += f" withheld: {result.fault}. {result.fault.remedy}." if result.fault else ""
    return line.rstrip() + "  DEMO" * ("demo" in result.flags)


def _describe_repetition(repetition: Repetition) -> str:
    line = f"{repetition.number:3d}  {repetition.start_s:6.1f} s  {repetition.range_deg:4.0f} deg  "
    if repetition.fault:
        return f"{line}no grade: {repetition.fault}. {repetition.fault.remedy}."
    score = "" if repetition.score is None else f"  score {repetition.score:.2f}"
    if repetition.score_interval:
        score += " ({:.1f} to {:.1f})".format(*repetition.score_interval)
    flags = ", ".join("DEMO" if flag == "demo" else flag.replace("_", " ") for flag in repetition.flags)
    return f"{line}grade {repetition.label:<2}{score}  {flags}".rstrip()
