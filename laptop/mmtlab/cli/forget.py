"""Erase one patient from the archive now, and from their boxes at the next pull. It cannot be undone."""

import argparse
import sys

from mmtbox.core.words import plural
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("patient", metavar="N|BOX-N", help="as the report shows them")
    common.add_archive_argument(parser)
    parser.add_argument("--yes", action="store_true", help="do not ask first, as it does on a terminal")


def execute(arguments: argparse.Namespace) -> int:
    from mmtlab.archive.erasing import forget
    from mmtlab.archive.reading import Archive

    archive = Archive(arguments.archive, may_be_empty=True)
    patient = archive.patient_named(arguments.patient)
    if not arguments.yes and sys.stdin and sys.stdin.isatty():
        print(
            f"This erases patient {patient} for good. To go on, type their number: ",
            end="",
            file=sys.stderr,
            flush=True,
        )
        if sys.stdin.readline().strip() not in (str(patient.number), str(patient)):
            common.tell(["nothing is erased"])
            return 1
    print(f"patient {patient}: {plural(forget(archive, patient), 'exam')} erased")
    common.tell(
        ["each box erases its copies at the next pull; delete any backups, exports and printouts yourself"]
    )
    return 0
