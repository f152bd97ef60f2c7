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
from mmtlab.tasks.task_table import LabTask, lab_task

_PAGE_NAME = re.compile(r"[0-9a-f]{12}-\d+(-[g-z]{4})?(-simulated)?\.html")


def report_all(archive: Archive, folder: Path) -> Path:
    """Writes the index, and each patient's page that would change. Returns the index."""
    if folder.suffix.lower() == ".html":
        raise ConfigError(f"{folder}: one file holds one patient; add --patient, or give a folder")
    patients = sorted(archive.record.patients.values(), key=lambda each: each.simulated)
    pages: dict[str, Page] = {}  # by path, in the order of the index
    stale: dict[str, Dossier] = {}
    for patient in patients:
        path, dossier = str(folder.resolve() / f"{label_of(patient)}.html"), Dossier.of(archive, patient)
        pages[path] = Page(_sources_of(archive, dossier), stamp_of(path), row="")
        known = archive.index.pages.get(path)
        if known and (known.sources, known.stamp) == (pages[path].sources, pages[path].stamp):
            pages[path] = known
        else:
            stale[path] = dossier
    with archive.publishing(), writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        jobs = [partial(_write_listed, dossier, Path(path)) for path, dossier in stale.items()]
        for path, row in zip(stale, on_all_cores(jobs, "Reporting"), strict=True):
            pages[path] = Page(pages[path].sources, stamp_of(path), row)
        for page in folder.resolve().glob("*.html"):  # or an exam would stay on the page of the wrong patient
            if _PAGE_NAME.fullmatch(page.name) and str(page) not in pages:
                page.unlink()
        left_out = (each for each in archive.record.exams.values() if not (each.patient and each.is_sound))
        rows = [each.row for each in pages.values()]
        write_page(folder / "index.html", "index.html", rows=rows, left_out=list(map(exam_line, left_out)))
    archive.remember_pages(pages)
    return folder / "index.html"


def _sources_of(archive: Archive, dossier: Dossier) -> str:
    """A hash that changes whenever the patient's page would."""
    record, patient = archive.record, dossier.patient
    exams = [(each.key, str(each.when), each.when and each.when.time) for each in record.exams_of(patient)]
    stamps = [stamp_of(each.path) for each in dossier.readable]
    entries = [each.id for each in record.entries_about([*patient.ids, *(key for key, *_ in exams)])]
    sources = exams, stamps, entries, dossier.caveats, len(dossier.counted)
    return hashlib.sha256(repr(sources).encode()).hexdigest()


def _write_listed(dossier: Dossier, page: Path) -> str:
    """Writes a patient's page, and returns its row in the index."""
    return render("index-row.html", page=page.name, row=_write_patient(dossier, page, "patient.html", True))


def report_one(archive: Archive, patient: Patient, out: Path, is_summary: bool = False) -> Path:
    if out.suffix.lower() == ".pdf":
        raise ConfigError(f"{out}: a report is a web page; end its name in .html, and print that to PDF")
    name = append_if(label_of(patient), "-summary", is_summary)
    page = out if out.suffix.lower() in (".html", ".htm") else out / f"{name}.html"
    with archive.publishing(), writing_to(page):
        page.parent.mkdir(parents=True, exist_ok=True)
        template = "summary.html" if is_summary else "patient.html"
        _write_patient(Dossier.of(archive, patient), page, template, has_index=False)
    return page


def _write_patient(dossier: Dossier, page: Path, template: str, has_index: bool) -> History:
    history, details = History(dossier), _details(dossier)
    write_page(page, template, history=history, details=details, has_index=has_index, colours=COLOURS)
    return history


def _details(dossier: Dossier) -> Iterator[tuple[CorrectedExam, LabTask, Traces | None]]:
    """Opens each exam for its part of the page, the latest first. One's samples are in memory at a time."""
    for corrected in (open_exam() for open_exam in reversed(dossier.readable)):
        task = lab_task(corrected.exam.task)
        yield corrected, task, traces_of(corrected) if task.has_traces else None
