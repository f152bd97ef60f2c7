"""Run the box, on its hardware or on a recording."""

import argparse
import json
from contextlib import closing
from pathlib import Path

from mmtbox.box import Box
from mmtbox.cli import common
from mmtbox.config import load_settings
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.errors import CardError, ConfigError, ModelError
from mmtbox.grading.results import Result
from mmtbox.loading import load_model
from mmtbox.service import request_power_off, serve
from mmtbox.settings import FMA, POSITIONS, SEATED, TASKS
from mmtbox.sim.assessor import Assessor
from mmtbox.sim.bench import Bench, settings_for
from mmtbox.sim.therapist import Therapist
from mmtbox.ui.screens import Notice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_storage_arguments(parser)
    parser.add_argument("--model", type=Path, metavar="F", help="model to use in place of the installed one")
    parser.add_argument(
        "--task", choices=TASKS, help="offer this task alone (default: the model's, or as configured)"
    )
    parser.add_argument("--json", action="store_true", help="print each result as a line of JSON")
    parser.add_argument("--simulate", type=Path, metavar="RECORDING", help="one exam on simulated hardware")
    parser.add_argument(
        "--speed", type=common.speed, metavar="N", help="times real time (default 1; 0: no limit)"
    )
    parser.add_argument(
        "--position", choices=POSITIONS, help="position for the simulated exam (default seated)"
    )


def execute(arguments: argparse.Namespace) -> None:
    if not arguments.simulate and (arguments.speed or arguments.position):
        raise ConfigError("--speed and --position are for a simulation; add --simulate RECORDING")
    settings = load_settings(arguments.config)
    model = load_model(arguments.model) if arguments.model else None
    if task := arguments.task or (model and model.task) or (arguments.simulate and settings.exam.tasks[0]):
        settings = settings.with_task(task)
    if model and model.task != task:
        raise ModelError(f"{model.name}: is a model for {model.task}; leave out --task")
    data_dir = common.data_dir(arguments, settings)

    def announce(result: Result) -> None:
        line = result.to_json() | {"simulated": bool(arguments.simulate)}
        print(json.dumps(line) if arguments.json else common.describe(result), flush=True)

    if not arguments.simulate:
        with Box(RaspberryPi(), settings, data_dir, announce, model) as box:
            serve(box)
        if box.shutting_down:
            request_power_off()
        return
    recording = common.read_recording_aloud(arguments.simulate)
    settings = settings_for(recording, settings)
    with closing(Bench(settings, recording, arguments.speed or 1.0)) as bench:
        bench.match_board_to(recording)
        with Box(bench, settings, data_dir, announce, model) as box:
            position = (arguments.position or SEATED).capitalize()
            picks = (str(box.context.card.last_patient()), "Left", position)
            therapist = (
                Assessor(bench, box, lambda _: recording) if task == FMA else Therapist(bench, box, picks)
            )
            serve(box, therapist.act)
            if therapist.done and isinstance(box.screen, Notice) and box.screen.headline.startswith("Card"):
                raise CardError(f"{data_dir}: {box.screen.headline}; make room, or choose another --data-dir")
