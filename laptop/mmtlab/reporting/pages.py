"""Writing a page for each patient, and their index."""

import hashlib
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mmtbox.core.errors import ConfigError, append_if
from mmtbox.record.record import Patient
from mmtlab.archive.archive import Archive, CorrectedExam
from mmtlab.archive.index import Page, stamp_of
from mmtlab.archive.naming import exam_line, label_of
from mmtlab.core.outputs import writing_to
from mmtlab.core.progress import on_all_cores
from mmtlab.pages.charts import COLOURS
from mmtlab.pages.rendering import render, write_page
from mmtlab.reporting.history import Dossier, History
from mmtlab.reporting.traces import Traces, traces_of
from mmtlab.tasks.task import LabTask
from mmtlab.tasks.task_table import lab_task

_PAGE_NAME = re.compile(r"[0-9a-f]{12}-\d+(-[g-z]{4})?(-simulated)?\.html")


def report_all(archive: Archive, folder: Path) -> Path:
    """Makes again only the pages that would change."""
    if folder.suffix.lower() == ".html":
        raise ConfigError(f"{folder}: one file holds one patient; add --patient, or give a folder")
    patients = sorted(archive.record.patients.values(), key=lambda each: each.simulated)
    dossiers = {
        str(folder.resolve() / f"{label_of(each)}.html"): Dossier.of(archive, each) for each in patients
    }
    sources = {path: _sources_of(archive, dossier) for path, dossier in dossiers.items()}
    pages = {
        path: known
        for path in dossiers
        if (known := archive.index.pages.get(path))
        and (known.sources, known.stamp) == (sources[path], stamp_of(path))
    }
    stale = [path for path in dossiers if path not in pages]
    with archive.publishing(), writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        rows = on_all_cores(
            [partial(_write_listed, dossiers[path], Path(path)) for path in stale], "Reporting"
        )
        pages |= {
            path: Page(sources[path], stamp_of(path), row) for path, row in zip(stale, rows, strict=True)
        }
        for page in folder.resolve().glob("*.html"):  # or an exam would stay on the page of the wrong patient
            if _PAGE_NAME.fullmatch(page.name) and str(page) not in pages:
                page.unlink()
        left_out = [
            exam_line(each) for each in archive.record.exams.values() if not (each.patient and each.is_sound)
        ]
        write_page(
            folder / "index.html",
            "index.html",
            rows=[pages[path].row for path in dossiers],
            left_out=left_out,
        )
    archive.remember_pages(pages)
    return folder / "index.html"


def _sources_of(archive: Archive, dossier: Dossier) -> str:
    """A hash that changes whenever the patient's page would."""
    record, patient = archive.record, dossier.patient
    exams = [(each.key, str(each.when), each.when and each.when.time) for each in record.exams_of(patient)]
    stamps = [stamp_of(each.path) for each in dossier.readable]
    entries = [each.id for each in record.entries_about([*patient.ids, *(key for key, *_ in exams)])]
    return hashlib.sha256(
        repr((exams, stamps, entries, dossier.caveats, len(dossier.counted))).encode()
    ).hexdigest()


def _write_listed(dossier: Dossier, page: Path) -> str:
    """Returns its row in the index."""
    return render("index-row.html", page=page.name, row=_write_patient(dossier, page, "patient.html", True))


def report_one(archive: Archive, patient: Patient, out: Path, is_summary: bool = False) -> Path:
    if out.suffix.lower() == ".pdf":
        raise ConfigError(f"{out}: a report is a web page; end its name in .html, and print that to PDF")
    name = append_if(label_of(patient), "-summary", is_summary)
    page = out if out.suffix.lower() in (".html", ".htm") else out / f"{name}.html"
    with archive.publishing(), writing_to(page):
        page.parent.mkdir(parents=True, exist_ok=True)
        _write_patient(
            Dossier.of(archive, patient), page, "summary.html" if is_summary else "patient.html", False
        )
    return page


def _write_patient(dossier: Dossier, page: Path, template: str, has_index: bool) -> History:
    history = History(dossier)
    write_page(
        page, template, history=history, details=_details(dossier), has_index=has_index, colours=COLOURS
    )
    return history


def _details(dossier: Dossier) -> Iterator[tuple[CorrectedExam, LabTask, Traces | None]]:
    """The latest first. One exam's samples are in memory at a time."""
    for corrected in (open_exam() for open_exam in reversed(dossier.readable)):
        task = lab_task(corrected.exam.task)
        yield corrected, task, traces_of(corrected) if task.has_traces else None
