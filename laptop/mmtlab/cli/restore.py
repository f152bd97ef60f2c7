"""Put a backup's exams and corrections into an archive. Nothing newer is lost."""

import argparse
from pathlib import Path

from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("backup", type=Path, metavar="F", help="a file that `mmtlab backup` wrote")
    common.add_archive_argument(parser)


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.backup import restore

    counts = restore(arguments.backup, arguments.archive)
    print(f"exams: {', '.join(f'{count} {what}' for what, count in counts.items()) or 'none'}")
