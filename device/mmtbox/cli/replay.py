"""Analyse a recording, or a stored exam again, from its raw samples."""

import argparse
import json
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from mmtbox.cli import common
from mmtbox.core.errors import ConfigError, DataError, ModelError
from mmtbox.core.model import Model
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.progress import progress_bar
from mmtbox.core.settings import SHOULDER_FLEXION, STRENGTH, Settings
from mmtbox.core.streams import Event
from mmtbox.formats.config import load_settings
from mmtbox.formats.recording import Samples
from mmtbox.formats.text import add_encoding_argument
from mmtbox.signals.motion import TRACE_COLUMNS, Trace
from mmtbox.store.exam import Exam, latest_time_s, read_exam
from mmtbox.store.models import load_model
from mmtbox.store.replay import replay, task_of
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.task_table import TASKS

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RECORDING|EXAM")
    parser.add_argument("--json", action="store_true", help="print everything as JSON")
    parser.add_argument("--task", choices=TASKS, help="default: the exam's, the model's, or strength")
    common.add_test_arguments(parser)
    add_encoding_argument(parser)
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
    source: Samples | Exam
    model = load_model(arguments.model) if arguments.model else None
    if path.is_file() and path.suffix.lower() != ".csv":
        source = read_exam(path)
        settings = load_settings(arguments.config) if arguments.config else source.settings
        if not model and source.model:
            model = source.load_models()[0]
        muscles = source.settings.emg.muscles
    else:
        source = common.open_recording_verbosely(path, arguments.encoding)
        settings = load_settings(arguments.config)
        is_default_test = arguments.test in (None, SHOULDER_FLEXION)
        if not model and arguments.task in (None, STRENGTH):
            model = load_model(settings.storage.model if is_default_test else None)
        muscles = source.muscles
    settings = settings.trusting_the_model() if arguments.model else settings
    task = TASKS[arguments.task] if arguments.task else task_of(source, model)
    if isinstance(source, Exam) and task.name != source.task:
        raise ConfigError(f"{path}: is an exam of {source.task}; leave out --task")
    if arguments.task and model and model.task != task.name:
        raise ModelError(f"{model.name}: is a model for {model.task}; leave out --task")
    test = arguments.test or (source.test if isinstance(source, Exam) else getattr(model, "test", None))
    if model and muscles and (misfit := _misfit(model, test, settings, muscles)):
        log.warning("%s: %s; so it gives no answer", model.name, misfit)
    if not task.default_test and (arguments.trace or arguments.position or arguments.test):
        raise ConfigError(f"{path}: --trace, --position and --test are not for {task.name}; leave them out")

    with _tracing(arguments.trace, path) as trace:
        watch = partial(_with_a_bar, source)
        results = replay(task, source, model, settings, arguments.position, trace, arguments.test, watch)
    conclusion = task.conclude(results)
    summary = task.summary(results, conclusion)
    if arguments.json:
        printed: dict[str, object] = {
            task.plural: [each.to_json() for each in results],
            "model": model.to_json() if model else None,
            "test": test,
            **summary,
            "simulated": isinstance(source, Exam) and source.simulated,
        }
        print(json.dumps(printed))
        return
    for line in (*(each.describe() for each in results), *task.closing_lines(results, conclusion)):
        print(line)


def _with_a_bar(source: Samples | Exam, events: Iterable[Event]) -> Iterator[Event]:
    start_s, end_s = (0.0, latest_time_s(source.path)) if isinstance(source, Exam) else source.span_s
    with progress_bar("Analysing", math.ceil(end_s - start_s), "s") as bar:
        for event in events:
            bar.update(max(0, int(event.start_s - start_s) - bar.n))
            yield event


def _misfit(model: Model, test: str | None, settings: Settings, muscles: tuple[str, ...]) -> str | None:
    if isinstance(model, StrengthModel) and test in TESTS:
        return model.misfit_in(test, settings, muscles)
    return model.misfit(settings, muscles)


@contextmanager
def _tracing(target: Path | None, source: Path) -> Iterator[Trace | None]:
    if target is None:
        yield None
        return
    inputs = list(source.glob("*.csv")) if source.is_dir() else [source]
    if target.resolve() in [each.resolve() for each in inputs if not _is_trace(each)]:
        raise DataError(f"{target}: is part of the input; give --trace another name")
    try:
        with target.open("w", encoding="utf-8") as file:
            print(*TRACE_COLUMNS, sep=",", file=file)
            yield partial(np.savetxt, file, fmt="%.6f", delimiter=",")
    except OSError as error:
        raise DataError(f"{target}: cannot be written ({error.strerror}); choose another") from None


def _is_trace(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(64).startswith(b"time_s,angle_deg,qw")
