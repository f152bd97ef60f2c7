"""The commands that show the archive: in the browser, as reports, and as exports."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import STREAMS_OF_TASK, STRENGTH
from mmtbox.tasks.measure.joints import JOINTS
from mmtlab.cli.common import ARCHIVE, SSH, command, flag, option, tell
from mmtlab.core.outputs import check_writable, left_out_notes, new_folder, writing_to

USUAL_ARCHIVE = "mmtbox-exams"
USUAL_DAYS = 3  # Early after a stroke, strength can really change within a week.
TABLES, FOLDERS = ("csv", "xlsx"), ("recordings", "bids")

_SIMULATED = flag("--simulated", "the simulated exams in place of the real ones")


@command(
    option("--archive", "D", f"default: {USUAL_ARCHIVE}, in your home folder", type=Path),
    flag("--no-browser", "only print the address"),
    flag("--shortcut", "put a shortcut on the desktop, and do no more"),
    *SSH,
)
def open_(arguments: Namespace) -> None:
    """Open the archive in the browser: fetch, read, correct and print with no terminal."""
    import webbrowser

    from mmtlab.archive.remote import Route
    from mmtlab.web.server import serve
    from mmtlab.web.shortcut import make_shortcut

    archive = (arguments.archive or Path.home() / USUAL_ARCHIVE).expanduser().resolve()
    changed = (key for key in ("ssh", "mmtbox") if getattr(arguments, key) != getattr(Route, key))
    again = [f"--archive={archive}", *(f"--{key}={getattr(arguments, key)}" for key in changed)]
    if arguments.shortcut:
        print(make_shortcut(again if arguments.archive or again[1:] else []))
        return
    with writing_to(archive):
        archive.mkdir(parents=True, exist_ok=True)

    def on_ready(address: str) -> None:
        print(address, flush=True)
        tell(["it runs until you press Quit on the page, or Ctrl-C here"])
        if not arguments.no_browser:
            webbrowser.open(address)

    serve(archive, Route(arguments.ssh, arguments.mmtbox), again, on_ready)


@command(
    ARCHIVE,
    option("--out", "PATH", "a folder (default: reports, in the archive)", type=Path),
    option("--patient", "N|BOX-N", "this one alone; --out may then end in .html"),
    flag("--summary", "of that patient: one page, to sign and file"),
)
def report(arguments: Namespace) -> None:
    """Write a page for each patient, and an index of them."""
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.layout import REPORTS
    from mmtlab.reporting.pages import report_all, report_one

    if arguments.summary and not arguments.patient:
        raise ConfigError("--summary is one patient's page; add --patient")
    archive = Archive(arguments.archive)
    out = arguments.out or archive.folder / REPORTS
    if arguments.patient:
        print(report_one(archive, archive.patient_named(arguments.patient), out, arguments.summary))
    else:
        print(report_all(archive, out))
        tell(f"{problem}; left out" for problem in archive.index.problems.values())
    tell(archive.problems)


@command(
    ARCHIVE,
    option("--out", "D", "default: agreement, in the archive", type=Path),
    option("--model", "F", "judge this model in place of the box's", type=Path),
    option("--test", help="this muscle test alone", choices=TESTS | JOINTS),
    option(
        "--within-days",
        "N",
        f"the longest interval between an exam and its repeat (default {USUAL_DAYS})",
        type=whole_number(0, 365),
        default=USUAL_DAYS,
    ),
    _SIMULATED,
    flag("--json", "print the figures, as it also does into a pipe"),
)
def agreement(arguments: Namespace) -> None:
    """Find out how well the box agrees with the therapists' blind grades, and with itself."""
    from mmtlab.archive.archive import Archive
    from mmtlab.archive.layout import AGREEMENT
    from mmtlab.study.findings import study_findings, write_findings

    archive = Archive(arguments.archive)
    out = arguments.out or archive.folder / AGREEMENT
    check_writable(out)
    if (out / "model.onnx").exists():
        raise ConfigError(
            f"{out}: holds a training's report, which this would replace; choose another folder"
        )
    findings = study_findings(
        archive, arguments.within_days, arguments.test, arguments.model, arguments.simulated
    )
    with archive.publishing(out):
        page = write_findings(findings, out)
    if arguments.json or not sys.stdout.isatty():
        print(json.dumps(findings, indent=2))
    verdict = findings["verdict"]
    tell([*findings["notes"], " ".join([verdict["headline"], *verdict["details"], f"See {page}"])])


@command(
    ARCHIVE,
    option("--out", "PATH", "a .csv or .xlsx file, or a folder", type=Path, required=True),
    option("--format", help="default: by --out, or csv", type=str.lower, choices=TABLES + FOLDERS),
    option(
        "--per", help="a table's rows; default: repetition", type=str.lower, choices=("repetition", "exam")
    ),
    option("--task", help="default: strength for a table, and all for a folder", choices=STREAMS_OF_TASK),
    _SIMULATED,
)
def export(arguments: Namespace) -> None:
    """Write the archive as a table, as recordings, or as EMG-BIDS."""
    from mmtbox.tasks.task_table import TASKS
    from mmtlab.archive.archive import Archive
    from mmtlab.exporting.bids import export_bids
    from mmtlab.exporting.exam_table import export_exams
    from mmtlab.exporting.recordings import export_recordings, export_results

    out, per_exam = arguments.out, arguments.per == "exam"
    suffix = out.suffix.lower().removeprefix(".")
    kind = arguments.format or (suffix if suffix in TABLES else "csv")
    if suffix in (*TABLES, "xls") and suffix != kind:
        raise ConfigError(f"{out}: does not suit --format {kind}; end it in .csv or .xlsx, or give a folder")
    task = arguments.task or (STRENGTH if kind in TABLES else None)
    if per_exam and (kind not in TABLES or task != STRENGTH):
        raise ConfigError("--per exam is a table of muscle tests; leave out --task, and use csv or xlsx")
    archive = Archive(arguments.archive)
    if not (exams := archive.select(task, arguments.simulated)):
        raise DataError(f"{archive.folder}: has no such exams that can be read; check --task and --simulated")
    if kind in TABLES:
        if suffix != kind:
            out /= f"{'exams' if per_exam else TASKS[task or STRENGTH].plural}.{kind}"
        count = (export_exams if per_exam else export_results)(archive, exams, out)
    else:
        with new_folder(out) as draft:
            count = (export_bids if kind == "bids" else export_recordings)(archive, exams, draft)
    tell(left_out_notes(archive.left_out))
    print(f"{out}: {count} {'rows' if kind in TABLES else 'exams'}")
