"""Writing the pages."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.words import marked
from mmtlab.archive.corrections import Patient
from mmtlab.archive.reading import Archive, Entry, read_entry
from mmtlab.core.outputs import writing_to
from mmtlab.core.progress import on_all_cores
from mmtlab.pages.charts import COLOURS
from mmtlab.pages.rendering import render, write_page
from mmtlab.reporting.history import History
from mmtlab.reporting.memory import Memory, digest
from mmtlab.reporting.traces import Traces, traces_of
from mmtlab.tasks.table import lab_task
from mmtlab.tasks.task import LabTask

_PAGE_NAME = re.compile(r"[0-9a-f]{12}-\d+(-simulated)?\.html")


def _page_name(patient: Patient, simulated: bool) -> str:
    return marked(str(patient), "-simulated", simulated) + ".html"


def report_all(archive: Archive, folder: Path) -> Path:
    if folder.suffix.lower() == ".html":
        raise ConfigError(f"{folder}: one file holds one patient; add --patient, or give a folder")
    memory = Memory(folder)
    archive.known = memory.exams
    exams = {
        _page_name(patient, simulated): paths
        for simulated in (False, True)
        for patient, paths in archive.patients(simulated).items()
    }
    sources = {page: digest(list(map(archive.facts_of, paths))) for page, paths in exams.items()}
    rows = {page: memory.row_of(page, sources[page]) or "" for page in exams}
    stale = [page for page in exams if not rows[page]]
    jobs = [partial(_write_listed, archive.folder, exams[page], folder / page) for page in stale]
    rows.update(zip(stale, on_all_cores(jobs, "Reporting"), strict=True))
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for page in folder.glob("*.html"):  # or an exam would stay on the page of the wrong patient
            if _PAGE_NAME.fullmatch(page.name) and page.name not in rows:
                page.unlink()
        memory.save(rows, sources)
    unreadable = archive.left_out["unreadable exams"]
    write_page(folder / "index.html", "index.html", rows=rows.values(), unreadable=unreadable)
    return folder / "index.html"


def _write_listed(archive: Path, paths: list[Path], page: Path) -> str:
    """Returns its row in the index."""
    return render("index-row.html", page=page.name, row=_write_patient(archive, paths, page, True))


def report_one(archive: Archive, patient: Patient, out: Path, is_summary: bool = False) -> Path:
    if out.suffix.lower() == ".pdf":
        raise ConfigError(f"{out}: a report is a web page; end its name in .html, and print that to PDF")
    for simulated in (False, True):
        if paths := archive.patients(simulated).get(patient):
            name = marked(_page_name(patient, simulated).removesuffix(".html"), "-summary", is_summary)
            page = out if out.suffix.lower() in (".html", ".htm") else out / f"{name}.html"
            _write_patient(archive.folder, paths, page, False, is_summary)
            return page
    raise DataError(f"{archive.folder}: has no exam of patient {patient}; the report's index lists them")


def _write_patient(
    archive: Path, paths: list[Path], page: Path, has_index: bool, is_summary: bool = False
) -> History:
    history = History(read_entry(archive, path) for path in paths)
    with writing_to(page):
        page.parent.mkdir(parents=True, exist_ok=True)
    details = _details(archive, reversed(paths))
    template = "summary.html" if is_summary else "patient.html"
    write_page(page, template, history=history, details=details, has_index=has_index, colours=COLOURS)
    return history


def _details(archive: Path, paths: Iterable[Path]) -> Iterator[tuple[Entry, LabTask, Traces | None]]:
    """One exam's samples are in memory at a time."""
    for path in paths:
        entry = read_entry(archive, path)
        task = lab_task(entry.exam.task)
        yield entry, task, traces_of(entry) if task.has_traces else None
