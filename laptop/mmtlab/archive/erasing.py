"""Erasing a patient from the archive, and from all that was made of it there."""

import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from mmtbox.core.errors import DataError
from mmtbox.formats.durable import sole_writer
from mmtbox.store.exam_folder import CLEARED, DAMAGED, EXAMS, ExamName, erase_exams, list_exams, read_box_id
from mmtlab.archive.corrections import Patient, corrected_patient
from mmtlab.archive.forgotten import Forgotten
from mmtlab.archive.layout import AGREEMENT, BOXES, CORRECTIONS, INCOMING, RECEIPTS, REPORTS, TRAINING
from mmtlab.archive.patient_table import remove_from_table
from mmtlab.archive.reading import Archive, data_dirs
from mmtlab.core.outputs import writing_to


def forget(archive: Archive, patient: Patient) -> int:
    """Returns the number of exams. It is noted first, so no pull brings them back if it is cut short."""
    with writing_to(archive.folder), _no_pull_meanwhile(archive.folder):
        names = set(_exams_of(archive.folder, patient))
        if not names and str(patient) not in Forgotten.read(archive.folder).patients:
            raise DataError(
                f"{archive.folder}: has no exam of patient {patient}; the report's index lists them"
            )
        remove_from_table(archive, patient)
        now = datetime.now(UTC).isoformat()
        forgotten = Forgotten({name.digest for name in names}, {str(patient): now}).add_to(archive.folder)
        _erase_pages(archive.folder, patient)
        if still_open := erase_forgotten(archive.folder, forgotten):
            raise DataError(f"{still_open[0]}: is still open; end the exam, and forget the patient again")
    return len(names)


def erase_forgotten(archive: Path, forgotten: Forgotten) -> list[Path]:
    """Returns the exams that had to stay, because a box is writing to them."""
    still_open = []
    for folder in data_dirs(archive):
        for name in filter(forgotten.has, _names_in(folder)):
            for path in (archive / CORRECTIONS).glob(f"*{name.short_id}*"):
                path.unlink()
        still_open += erase_exams(folder, forgotten.exams)[1]
        for receipt in (folder / RECEIPTS).glob("*.json"):
            if (listed := exam_of_file(receipt.name)) and forgotten.has(listed):
                receipt.unlink()
        shutil.rmtree(folder / INCOMING, ignore_errors=True)
    return still_open


def exam_of_file(file_name: str) -> ExamName | None:
    """For an exam, its log or its receipt."""
    found = re.search(r"\d+-p\d+-.*\.sqlite", file_name)
    return ExamName.parse(found[0]) if found else None


def _names_in(folder: Path) -> list[ExamName]:
    return [name for each in (EXAMS, DAMAGED, CLEARED) for name in list_exams(folder / each)]


@contextmanager
def _no_pull_meanwhile(archive: Path) -> Iterator[None]:
    with ExitStack() as stack:
        for receipts in sorted((archive / BOXES).glob(f"*/{RECEIPTS}")):
            stack.enter_context(sole_writer(receipts))
        yield


def _exams_of(archive: Path, patient: Patient) -> Iterator[ExamName]:
    """By name and by correction, so that a damaged file is found too."""
    corrected = {path.name[:8] for path in (archive / CORRECTIONS).glob("*.json")}
    for folder in data_dirs(archive):
        box = read_box_id(folder) or folder.name
        for name in _names_in(folder):
            owner = Patient(box, name.patient)
            if name.short_id in corrected:
                owner = corrected_patient(archive, name.short_id, owner)
            if owner == patient:
                yield name


def _erase_pages(archive: Path, patient: Patient) -> None:
    """All the reports go, since any may hold an exam that has since been moved."""
    for pattern in ("*.html", ".*.json", ".*.partial"):
        for page in (archive / REPORTS).glob(pattern):
            page.unlink()
    shutil.rmtree(archive / AGREEMENT, ignore_errors=True)
    for metrics in (archive / TRAINING).glob("*/metrics.json"):
        if f'"{patient}"'.encode() in metrics.read_bytes():
            metrics.with_name("report.html").unlink(missing_ok=True)
            metrics.unlink()
