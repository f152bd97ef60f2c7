"""Copy the whole archive into one file, and check that it reads back."""

import argparse
from pathlib import Path

from mmtbox.core.words import plural
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="F", help="a .zip file, on another drive")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.backup import back_up
    from mmtlab.archive.reading import Archive

    count = back_up(Archive(arguments.archive).folder, arguments.out)
    print(f"{arguments.out}: {plural(count, 'exam')}, verified")
