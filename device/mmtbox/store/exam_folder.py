"""A data folder's exams, in order of number and never of the clock; their notes; and erasing them."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mmtbox.core.errors import JOIN_THE_GROUP, ExamError
from mmtbox.formats.durable import make_shared_folder, sole_writer, sync_folder
from mmtbox.record.listing import Condition, ExamName, Listing
from mmtbox.record.record import Record
from mmtbox.store.card_files import JsonFile
from mmtbox.store.entry_files import ENTRIES, UNDECODABLE, file_name, subject_within
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.upgrade import upgraded_note

log = logging.getLogger(__name__)

EXAMS, DAMAGED, CLEARED = "exams", "damaged", "cleared"
INDEX = ".index"  # a cache that `mmtlab` keeps in any folder that it reads
LOG_SUFFIX = "-wal"


class _Note(JsonFile, frozen=True):
    """What stays of a cleared exam, under its name."""

    FORMAT_VERSION = 2
    listing: Listing


def list_exams(folder: Path) -> list[ExamName]:
    names = map(ExamName.parse, os.listdir(folder)) if folder.is_dir() else ()  # noqa: PTH208
    return sorted(name for name in names if name)


def read_box_id(data_dir: Path) -> str | None:
    path = data_dir / "box-id"
    found = re.search(rb"[0-9a-f]{12}", path.read_bytes()) if path.exists() else None
    return found[0].decode() if found else None


def encode_note(listing: Listing) -> bytes:
    return _Note(listing).encode()


def decode_note(content: bytes, name: ExamName, box: str) -> Listing:
    """The listing of a cleared exam. A note that cannot be read still tells the exam's name."""
    with suppress(*UNDECODABLE):
        if (listing := _Note.decode(content).listing).name == name:
            return listing
    with suppress(*UNDECODABLE, KeyError, TypeError):
        return upgraded_note(content, name, box)
    return Listing(name=name, box=box, condition=Condition.MISSING)


@contextmanager
def record_lock(data_dir: Path) -> Iterator[None]:
    """Lets one process at a time write entries to a card or an archive, or erase from it."""
    make_shared_folder(data_dir / ENTRIES)
    with sole_writer(data_dir / ENTRIES):
        yield


def files_to_erase(folder: Path, record: Record) -> list[Path]:
    """Every file below it that is named after an erased exam, or is an entry that must go with one.

    That takes in logs, notes, receipts, drafts and the copies that people and sync programs make.
    """
    if not (record.erased or record.forgotten):
        return []
    gone = record.erased | record.forgotten
    kept = {file_name(each) for each in record.entries if not record.is_obsolete(each)}
    found = [
        Path(parent, name)
        for parent, _, names in os.walk(folder)
        for name in names
        if name not in kept and not gone.isdisjoint({subject_within(name), *ExamName.keys_within(name)})
    ]
    # An exam's log goes before it. Its entries go after it, since they may say that it is theirs to erase.
    return sorted(sorted(found, reverse=True), key=lambda path: path.parent.name == ENTRIES)


def erase_files(data_dir: Path, paths: list[Path]) -> tuple[set[str], set[str]]:
    """Deletes the files. Returns the exams that went, and those kept as a box may be writing to them."""
    logs = (path.name for path in paths if path.parent == data_dir / EXAMS and path.name.endswith(LOG_SUFFIX))
    still_open = {name.removesuffix(LOG_SUFFIX) for name in logs}
    going = [path for path in paths if not path.name.startswith(tuple(still_open))]
    for path in [*data_dir.glob(f"*{INDEX}*"), *going] if paths else ():
        path.unlink(missing_ok=True)
    for folder in {path.parent for path in going}:
        sync_folder(folder)
    return {path.name for path in going if ExamName.parse(path.name)}, still_open


def read_exams(data_dir: str | Path) -> Iterator[Exam]:
    """Yields a box's exams, oldest first. One that cannot be read is logged as a warning and passed over.

    Args:
        data_dir: The box's data folder, or one box's folder in an archive.

    Raises:
        MmtError: There is no such folder, or it may not be read.
    """
    folder = Path(data_dir) / EXAMS
    try:
        names = list_exams(folder)
    except OSError as error:
        raise ExamError(f"{folder}: cannot be read ({error.strerror})", JOIN_THE_GROUP) from None
    if not Path(data_dir).is_dir():
        raise ExamError(f"{data_dir}: no such folder", "give the box's data folder with --data-dir")
    for name in names:
        try:
            yield read_exam(folder / str(name))
        except ExamError as error:
            log.warning("%s", error)
