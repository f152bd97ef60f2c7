"""Write a page for each patient, and an index of them."""

import argparse
from pathlib import Path

from mmtbox.core.errors import ConfigError
from mmtlab.archive.layout import REPORTS
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)
    parser.add_argument(
        "--out", type=Path, metavar="PATH", help="a folder (default: reports, in the archive)"
    )
    parser.add_argument("--patient", metavar="N|BOX-N", help="this one alone; --out may then end in .html")
    parser.add_argument("--summary", action="store_true", help="of that patient: one page, to sign and file")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive
    from mmtlab.reporting.pages import report_all, report_one

    if arguments.summary and not arguments.patient:
        raise ConfigError("--summary is one patient's page; add --patient")
    archive = Archive(arguments.archive)
    out = arguments.out or archive.folder / REPORTS
    if arguments.patient:
        print(report_one(archive, archive.patient_named(arguments.patient), out, arguments.summary))
    else:
        print(report_all(archive, out))
        common.tell(f"{problem}; left out" for problem in archive.index.problems.values())
    common.tell(archive.problems)
