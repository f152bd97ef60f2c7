"""Write the archive as a table, as recordings, or as EMG-BIDS."""

import argparse
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.settings import STRENGTH
from mmtbox.tasks.task_table import TASKS
from mmtlab.cli import common
from mmtlab.core.outputs import left_out_notes, new_folder

TABLES, FOLDERS = ("csv", "xlsx"), ("recordings", "bids")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="PATH", help="a .csv or .xlsx file, or a folder"
    )
    parser.add_argument(
        "--format", type=str.lower, choices=TABLES + FOLDERS, help="default: by --out, or csv"
    )
    parser.add_argument(
        "--per", type=str.lower, choices=("repetition", "exam"), help="a table's rows; default: repetition"
    )
    parser.add_argument("--task", choices=TASKS, help="default: strength for a table, and all for a folder")
    parser.add_argument(
        "--simulated", action="store_true", help="the simulated exams in place of the real ones"
    )


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive
    from mmtlab.core.progress import counted
    from mmtlab.exporting.bids import export_bids
    from mmtlab.exporting.exam_table import export_exams
    from mmtlab.exporting.recordings import export_recordings, result_rows
    from mmtlab.tables.writing import write_table

    out: Path = arguments.out
    suffix = out.suffix.lower().removeprefix(".")
    kind = arguments.format or (suffix if suffix in TABLES else "csv")
    if suffix in (*TABLES, "xls") and suffix != kind:
        raise ConfigError(f"{out}: does not suit --format {kind}; end it in .csv or .xlsx, or give a folder")
    task = arguments.task or (STRENGTH if kind in TABLES else None)
    if arguments.per == "exam" and (kind not in TABLES or task != STRENGTH):
        raise ConfigError("--per exam is a table of muscle tests; leave out --task, and use csv or xlsx")
    archive = Archive(arguments.archive)
    if not (exams := archive.select(task, arguments.simulated)):
        raise DataError(f"{archive.folder}: has no such exams that can be read; check --task and --simulated")
    if arguments.per == "exam":
        out = out if suffix == kind else out / f"exams.{kind}"
        count = export_exams(archive, exams, out)
    elif kind in TABLES:
        out = out if suffix == kind else out / f"{TASKS[task or STRENGTH].plural}.{kind}"
        count = write_table(
            out,
            lambda: (
                row
                for corrected in archive.open_each(counted(exams, "Exporting"))
                for row in result_rows(corrected)
            ),
        )
    else:
        with new_folder(out) as draft:
            count = (export_bids if kind == "bids" else export_recordings)(archive, exams, draft)
    common.tell(left_out_notes(archive.left_out))
    print(f"{out}: {count} {'rows' if kind in TABLES else 'exams'}")
