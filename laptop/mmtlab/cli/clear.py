"""Delete from boxes the exams that have a verified copy in the archive."""

import argparse

from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_host_arguments(parser)
    common.add_archive_argument(parser)
    parser.add_argument("--dry-run", action="store_true", help="count them, and delete nothing")


def execute(arguments: argparse.Namespace) -> int:
    return common.visit_boxes(arguments, lambda copy: copy.clear(arguments.dry_run))
