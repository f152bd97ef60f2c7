"""Copy new exams from boxes into the archive, and exchange corrections. The boxes keep their exams."""

import argparse

from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_host_arguments(parser)
    common.add_archive_argument(parser)
    parser.add_argument(
        "--verify", action="store_true", help="hash the copies here, and replace damaged ones"
    )


def execute(arguments: argparse.Namespace) -> int:
    return common.visit_boxes(arguments, lambda copy: copy.pull(arguments.verify))
