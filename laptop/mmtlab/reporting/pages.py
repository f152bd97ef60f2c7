"""Writing the pages."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mmtbox.errors import ConfigError, DataError
from mmtbox.fma.results import scores_of
from mmtbox.fma.scale import QUESTIONS
from mmtlab.archive.corrections import Patient
from mmtlab.archive.reading import Archive, read_entry
from mmtlab.outputs import writing_to
from mmtlab.pages.charts import COLOURS
from mmtlab.pages.rendering import write_page
from mmtlab.progress import on_all_cores
from mmtlab.reporting.assessments import Assessment
from mmtlab.reporting.history import History, Visit
from mmtlab.reporting.traces import traces_of

_PAGE_NAME = re.compile(r"[0-9a-f]{12}-\d+(-simulated)?\.html")


@dataclass(frozen=True)
class IndexRow:
    patient: Patient
    simulated: bool
    page: str
    exams: int
    last_date: str
    latest: dict[str, Visit]
    assessed: list[Assessment]  # the latest, if there is one


def _page_name(patient: Patient, simulated: bool) -> str:
    return f"{patient}{'-simulated' * simulated}.html"


def report_all(archive: Archive, folder: Path) -> Path:
    if folder.suffix.lower() == ".html":
        raise ConfigError(f"{folder}: one file holds one patient; add --patient, or give a folder")
    jobs = [
        partial(_write_patient, archive.folder, paths, folder / _page_name(patient, simulated), True)
        for simulated in (False, True)
        for patient, paths in archive.patients(simulated).items()
    ]
    rows = on_all_cores(jobs, "Reporting")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        current = {row.page for row in rows}
        for page in folder.glob("*.html"):  # or an exam would stay on the page of the wrong patient
            if _PAGE_NAME.fullmatch(page.name) and page.name not in current:
                page.unlink()
    write_page(
        folder / "index.html", "index.html", rows=rows, unreadable=archive.left_out["unreadable exams"]
    )
    return folder / "index.html"


def report_one(archive: Archive, patient: Patient, out: Path) -> Path:
    for simulated in (False, True):
        if paths := archive.patients(simulated).get(patient):
            page = out if out.suffix.lower() == ".html" else out / _page_name(patient, simulated)
            _write_patient(archive.folder, paths, page, False)
            return page
    raise DataError(f"{archive.folder}: has no exam of patient {patient}; the report's index lists them")


def _write_patient(archive: Path, paths: list[Path], page: Path, has_index: bool) -> IndexRow:
    history = History(read_entry(archive, path) for path in paths)
    # One exam's samples are in memory at a time.
    details = ((entry, traces_of(entry)) for entry in (read_entry(archive, path) for path in reversed(paths)))
    with writing_to(page):
        page.parent.mkdir(parents=True, exist_ok=True)
    write_page(
        page,
        "patient.html",
        history=history,
        details=details,
        has_index=has_index,
        colours=COLOURS,
        questions=QUESTIONS,
        scores_of=scores_of,
    )
    return IndexRow(
        history.patient,
        history.simulated,
        page.name,
        len(paths),
        history.last_date,
        history.latest(),
        history.assessments[-1:],
    )
