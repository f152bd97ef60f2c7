"""Copy the whole archive into one file, and check that it reads back."""

import argparse
from pathlib import Path

from mmtbox.core.errors import DataError, plural
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="F", help="a .zip file, on another drive")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.backup import back_up

    out, tally = back_up(Archive(arguments.archive).folder, arguments.out)
    print(f"{out}: {plural(tally.counts['exams'], 'exam')}, verified")
    common.tell(tally.warnings)
    if tally.errors:
        raise DataError(common.first_of(tally.errors))
