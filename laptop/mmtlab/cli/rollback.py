"""Undo the latest installation of a model on a box."""

import argparse

from mmtbox.tasks.task_table import TASKS
from mmtlab.archive.remote import connect
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_host_arguments(parser, count=None)
    parser.add_argument("--task", choices=TASKS, help="undo the latest for this task only")


def execute(arguments: argparse.Namespace) -> None:
    with connect(arguments.host, common.route_of(arguments)) as connection:
        slots = connection.ask("rollback", task=arguments.task)["slots"]
    print(
        f"{arguments.host}: rolled back {', '.join(slots)}; the earlier model is in use from the next exam on"
    )
