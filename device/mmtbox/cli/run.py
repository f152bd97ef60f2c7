"""Run the box, on its hardware or on a recording."""

import argparse
import json
from contextlib import closing
from functools import partial
from pathlib import Path

from mmtbox.app.box import Box
from mmtbox.app.service import request_power_off, serve
from mmtbox.app.starting import failure_shown, filter_loader, forget_failure
from mmtbox.cli import common
from mmtbox.core.command import require_linux
from mmtbox.core.errors import CardError, ConfigError, ModelError
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.store.models import load_model
from mmtbox.store.replay import grade
from mmtbox.tasks.task_table import TASKS
from mmtbox.ui.flow import Message


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_storage_arguments(parser)
    parser.add_argument("--model", type=Path, metavar="F", help="model to use in place of the installed one")
    parser.add_argument(
        "--task", choices=TASKS, help="offer this task alone (default: the model's, or as configured)"
    )
    common.add_test_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print each result as a line of JSON")
    parser.add_argument("--simulate", type=Path, metavar="RECORDING", help="one exam on simulated hardware")
    parser.add_argument(
        "--speed", type=common.speed, metavar="N", help="times real time (default 1; 0: no limit)"
    )


def execute(arguments: argparse.Namespace) -> None:
    require_linux()
    if arguments.simulate:
        _simulate(arguments)
        return
    if arguments.speed or arguments.position:
        raise ConfigError("--speed and --position are for a simulation; add --simulate RECORDING")
    hardware = RaspberryPi()
    with failure_shown(hardware, arguments.config):
        settings, data_dir, model = _setup(arguments)
        with Box(hardware, settings, data_dir, partial(_announce, arguments), model) as box:
            if arguments.test:
                common.offer_first(box, arguments.test, None)
            forget_failure()
            serve(box, filter_loader())
    if box.shutting_down:
        request_power_off()


def _setup(arguments: argparse.Namespace) -> tuple[Settings, Path, Model | None]:
    """Gives the settings, the data folder and any model that the options name."""
    settings, data_dir = common.settings_and_data_dir(arguments)
    model = load_model(arguments.model) if arguments.model else None
    task = arguments.task or (model.task if model else None)
    if arguments.simulate and not task:
        task = settings.exam.tasks[0]
    if model and model.task != task:
        raise ModelError(f"{model.name}: is a model for {model.task}; leave out --task")
    settings = settings.trusting_the_model() if model else settings
    return settings.with_task(task) if task else settings, data_dir, model


def _announce(arguments: argparse.Namespace, result: Result) -> None:
    line = result.to_json() | {"simulated": bool(arguments.simulate)}
    print(json.dumps(line) if arguments.json else result.describe(), flush=True)


def _simulate(arguments: argparse.Namespace) -> None:
    from mmtbox.sim.bench import Bench, settings_for
    from mmtbox.sim.navigation import Wish
    from mmtbox.sim.scenarios import therapist_for

    settings, data_dir, model = _setup(arguments)
    recording = common.open_recording_verbosely(arguments.simulate).loaded()
    settings = settings_for(recording, settings)
    if recording.answers:  # An answer that is about no movement is refused before the exam begins.
        grade(recording, settings=settings, position=arguments.position, test=arguments.test)
    with closing(Bench(settings, recording, arguments.speed or 1.0)) as bench:
        bench.match_board_to(recording)
        with Box(bench, settings, data_dir, partial(_announce, arguments), model) as box:
            common.offer_first(box, arguments.test, arguments.position)
            serve(box, therapist_for(bench, box, Wish(position=arguments.position)).act)
            if isinstance(box.dialog, Message) and box.dialog.card_problem:
                raise CardError(
                    f"{data_dir}: {box.dialog.card_problem}; make room, or choose another --data-dir"
                )
