"""Put a backup's exams and corrections into an archive. Nothing newer is lost."""

import argparse
from pathlib import Path

from mmtbox.core.errors import DataError, plural
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("backup", type=Path, metavar="F", help="a file that `mmtlab backup` wrote")
    common.add_archive_argument(parser)
    parser.add_argument("--yes", action="store_true", help="do not ask first, if it would erase exams")


def execute(arguments: argparse.Namespace) -> int:
    from mmtlab.archive.backup import erased_by, opened_backup, restore
    from mmtlab.archive.naming import exam_line

    with opened_backup(arguments.backup, arguments.archive) as backup:
        if going := erased_by(backup, arguments.archive):
            print(f"This erases {plural(len(going), 'exam')}, as was done where the backup was made:")
            print(*(f"{exam_line(each)}  number {each.label[1]}" for each in going), sep="\n", flush=True)
            if not (arguments.yes or common.confirms("To go on, type yes", ["yes"])):
                common.tell(["nothing has changed"])
                return 1
        tally = restore(backup, arguments.archive)
    print(f"exams: {str(tally) or 'none'}")
    common.tell(tally.warnings)
    if tally.errors:
        raise DataError(common.first_of(tally.errors))
    return 0
