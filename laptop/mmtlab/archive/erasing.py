"""Erasing: what a person is shown first, and removing every file that the record says must go."""

import shutil
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from mmtbox.core.errors import ExamError
from mmtbox.formats.durable import PARTIAL
from mmtbox.record.entries import Erasure
from mmtbox.record.listing import ExamName
from mmtbox.record.record import FiledExam, Patient, Record
from mmtbox.store.exam import read_exam
from mmtbox.store.exam_folder import erase_files, files_to_erase
from mmtlab.archive import upgrade
from mmtlab.archive.layout import AGREEMENT, MADE_FROM, TRAINING, scratch_of

_LAST_WORDS, _TAIL_BYTES = b"<footer>Made by mmtlab", 300  # of every page that mmtlab writes


def exams_to_forget(record: Record, patient: Patient) -> list[FiledExam]:
    """The patient's exams, and any whose file tells only its number, if nobody else has that."""
    nameless = [each for each in record.perhaps_of(patient) if not (each.doubt or patient.shares_label)]
    return record.in_order([*record.exams_of(patient), *nameless])


def erasure_of(record: Record, exams: Sequence[FiledExam], patient: Patient | None = None) -> Erasure:
    """The entry that erases just these exams, and forgets `patient`."""
    keys = frozenset(each.key for each in exams)
    # Whoever has no exam left is forgotten too, or their facts would stay behind for nobody.
    owners = {each.patient_id for each in exams if each.patient_id and not each.patient}
    owners -= {each.patient_id for each in record.exams.values() if each.key not in keys}
    lapsed = {each for each in owners if not record.forgotten.isdisjoint(record.ids_of(each))}
    moves = frozenset(move for key in keys for move in record.moves_of(key))
    return Erasure(exams=keys, patients=frozenset(patient.ids if patient else ()) | lapsed, moves=moves)


def erase(archive: Path, record: Record, names: Collection[ExamName]) -> set[str]:
    """Removes all that is left of erased exams. Returns the names of those that a box still has open.

    What was made from an exam goes before the exam, so that if this is cut short, the next run finds it.
    """
    if erased := [name for name in names if name.key in record.erased]:
        erase_reports(archive, {name.key for name in erased})
        shutil.rmtree(scratch_of(archive), ignore_errors=True)
        for path in (*upgrade.files_of(archive, erased), *_renamed_copies(archive, erased)):
            path.unlink()
    return erase_files(archive, files_to_erase(archive, record))[1]


def erase_reports(archive: Path, keys: Collection[str]) -> None:
    """Removes every page of mmtlab's in the archive, with its figures, unless it predates those exams."""
    for page in [*archive.rglob("*.htm*"), *archive.rglob(".metrics.json.*")]:
        is_report, made_from = page.name == "report.html", page.with_name(MADE_FROM)
        has_list = is_report and made_from.exists()
        if has_list and set(made_from.read_text("ascii", "replace").split()).isdisjoint(keys):
            continue
        if page.name.endswith(PARTIAL) or (page.is_file() and _is_ours(page)):
            if is_report:
                page.with_name("metrics.json").unlink(missing_ok=True)
            page.unlink()
    for figures in (*archive.glob(f"{AGREEMENT}/metrics.json"), *archive.glob(f"{TRAINING}/*/metrics.json")):
        if not figures.with_name("report.html").exists():
            figures.unlink()


def _is_ours(page: Path) -> bool:
    with page.open("rb") as file:
        file.seek(max(0, page.stat().st_size - _TAIL_BYTES))
        return _LAST_WORDS in file.read()


def _renamed_copies(archive: Path, erased: Collection[ExamName]) -> list[Path]:
    """Copies that a person has given a name of their own."""
    ids, found = {(name.number, name.short_id) for name in erased}, []
    for path in (path for path in archive.rglob("*.sqlite") if not ExamName.keys_within(path.name)):
        with suppress(ExamError):
            exam = read_exam(path)
            found += [path] if (exam.number, exam.id[:8]) in ids else []
    return found
