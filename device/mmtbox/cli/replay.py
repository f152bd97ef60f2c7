"""Grade a recording, or a stored exam again, from its raw samples."""

import argparse
import json
import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from mmtbox.cli import common
from mmtbox.config import load_settings
from mmtbox.errors import DataError
from mmtbox.grading.results import fatigue_trend
from mmtbox.loading import load_model
from mmtbox.replay import grade
from mmtbox.settings import POSITIONS
from mmtbox.signals.motion import TRACE_COLUMNS
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.recording import Recording

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RECORDING|EXAM")
    parser.add_argument("--json", action="store_true", help="print everything as JSON")
    parser.add_argument("--position", choices=POSITIONS, help="default: the exam's own, or seated")
    parser.add_argument(
        "--model", type=Path, metavar="F", help="default: the exam's own, or the configured one"
    )
    parser.add_argument(
        "--config", type=Path, metavar="F", help="default: the exam's own settings, or the box's"
    )
    parser.add_argument(
        "--trace", type=Path, metavar="F", help="write angle and orientation for each IMU sample"
    )


def execute(arguments: argparse.Namespace) -> None:
    path: Path = arguments.source
    source: Recording | Exam
    if path.is_file() and path.suffix.lower() != ".csv":
        source = read_exam(path)
        settings = load_settings(arguments.config) if arguments.config else source.settings
        model = load_model(arguments.model) if arguments.model else source.load_model()
        muscles = source.settings.emg.muscles
    else:
        source = common.read_recording_aloud(path)
        settings = load_settings(arguments.config)
        model = load_model(arguments.model or settings.storage.model)
        muscles = source.muscles
    if muscles and (misfit := model.misfit(settings, muscles)):
        log.warning("%s: %s; movements get no grade", model.name, misfit)

    with ExitStack() as stack:
        trace = None
        if arguments.trace:
            inputs = list(path.glob("*.csv")) if path.is_dir() else [path]
            if arguments.trace.resolve() in [each.resolve() for each in inputs if not _is_trace(each)]:
                raise DataError(f"{arguments.trace}: is part of the input; give --trace another name")
            try:
                file = stack.enter_context(arguments.trace.open("w"))
            except OSError as error:
                raise DataError(
                    f"{arguments.trace}: cannot be written ({error.strerror}); choose another"
                ) from None
            print(*TRACE_COLUMNS, sep=",", file=file)
            trace = partial(np.savetxt, file, fmt="%.6f", delimiter=",")
        repetitions = grade(source, model=model, position=arguments.position, settings=settings, trace=trace)

    fatigue = fatigue_trend(repetitions)
    if arguments.json:
        result = {"repetitions": [each.to_json() for each in repetitions], "model": model.to_json()}
        print(
            json.dumps(
                result | {"fatigue": fatigue, "simulated": isinstance(source, Exam) and source.simulated}
            )
        )
        return
    for repetition in repetitions:
        print(common.describe(repetition))
    if fatigue:
        slopes = (f"{muscle} {trend['slope_hz_per_min']:+.1f}" for muscle, trend in fatigue.items())
        print("Median frequency, Hz a minute:", ", ".join(slopes))


def _is_trace(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"time_s,angle_deg" and file.read(3) == b",qw"
