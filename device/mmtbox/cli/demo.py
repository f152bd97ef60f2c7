"""Watch a simulated patient go through the whole box, or press the buttons yourself."""

import argparse
from pathlib import Path

from mmtbox.app.patients import MAX_PATIENT
from mmtbox.cli import common
from mmtbox.core.command import require_linux, whole_number
from mmtbox.core.settings import STRENGTH
from mmtbox.tasks.task_table import TASKS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--task", choices=TASKS, default=STRENGTH)
    parser.add_argument(
        "--patient", type=whole_number(1, MAX_PATIENT), metavar="N", help="the patient's number"
    )
    parser.add_argument("--strength", type=int, choices=range(6), default=4, help="the patient's (default 4)")
    common.add_test_arguments(parser)
    parser.add_argument("--pad", action=argparse.BooleanOptionalAction, help="a break test with a force pad")
    parser.add_argument("--collect", action="store_true", help="hide each grade until you have entered yours")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="another number, another patient")
    parser.add_argument("--speed", type=common.speed, metavar="N", help="times real time (0: no limit)")
    parser.add_argument("--data-dir", type=Path, metavar="D", help="keep the exams here, and use its models")


def execute(arguments: argparse.Namespace) -> None:
    require_linux()
    # Imported late, so that the real box does not carry the simulated people's libraries.
    from mmtbox.cli.demonstration import demonstrate

    demonstrate(arguments)
