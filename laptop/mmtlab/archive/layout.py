"""Where an archive keeps its files, and filing an exam there with the receipt of its fetching."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec

from mmtbox.formats.durable import patiently, sync_folder, write_durably
from mmtbox.record.listing import Listing
from mmtbox.store.entry_files import UNDECODABLE, read_small
from mmtbox.store.exam_folder import LOG_SUFFIX

BOXES, RECEIPTS, INCOMING = "boxes", "receipts", "incoming"
BOX_LIST = "boxes.json"
PATIENT_TABLES, TABLE_ROWS = ("patients.csv", "patients.xlsx"), "patients-rows.json"
SIMULATED_BOX = "000000000000"  # the identity under which `mmtlab examples` files its patients
# These are made from the rest.
REPORTS, AGREEMENT, TRAINING = "reports", "agreement", "training"
MADE_FROM = ".made-from"  # beside a report: the keys of the exams that the archive held then

BOX_ID = re.compile("[0-9a-f]{12}")
Stamps = dict[str, Annotated[list[int], msgspec.Meta(min_length=2, max_length=2)]]


def data_dirs(archive: Path) -> list[Path]:
    """Each box's folder, after the archive itself, which may be a box's data folder."""
    return [archive, *sorted(each for each in (archive / BOXES).glob("*") if BOX_ID.fullmatch(each.name))]


def cache_folder() -> Path:
    import platformdirs  # The box's own install lacks it, and must still say what `mmtlab` needs.

    return platformdirs.user_cache_path("mmtlab", appauthor=False)


def scratch_of(archive: Path) -> Path:
    """The folder for backups on their way in or out. Its place is fixed, so that erasing finds it."""
    return cache_folder() / hashlib.sha256(bytes(archive.resolve())).hexdigest()[:16]


class Receipt(msgspec.Struct, kw_only=True):
    """What was noted of an exam's file when it was fetched."""

    format_version: int = 1
    stamps: Stamps  # the size and time on the box, of the file and of any log, by suffix
    kept_as: str
    sha256: str
    listing: Listing | None = None  # It outlives the file, and says whose it was.


def receipt_path(exam: Path) -> Path:
    return exam.parent.parent / RECEIPTS / f"{exam.parent.name}-{exam.name}.json"


def decode_receipt(content: bytes, exam: Path) -> Receipt | None:
    """The exam's receipt. None if it cannot be read, which only costs another copy."""
    try:
        receipt = msgspec.json.decode(content, type=Receipt)
    except UNDECODABLE:
        return None
    return receipt if receipt.kept_as == f"{exam.parent.name}/{exam.name}" and "" in receipt.stamps else None


def read_receipt(exam: Path) -> Receipt | None:
    return decode_receipt(read_small(receipt_path(exam)), exam)


def write_receipt(exam: Path, receipt: Receipt) -> None:
    receipt_path(exam).parent.mkdir(parents=True, exist_ok=True)
    write_durably(receipt_path(exam), msgspec.json.encode(receipt) + b"\n")


def file_copy(draft: Path, target: Path, receipt: Receipt | None) -> None:
    """Puts a checked copy of an exam in its place. No receipt is ever beside a file that it is not for."""
    target.parent.mkdir(parents=True, exist_ok=True)
    earlier = read_receipt(target)
    if earlier and (receipt is None or earlier.sha256 != receipt.sha256):
        patiently(receipt_path(target).unlink)
    if receipt:
        os.utime(draft, ns=(receipt.stamps[""][1],) * 2)
    for suffix in (LOG_SUFFIX, ""):
        with suppress(FileNotFoundError):
            patiently(Path(f"{draft}{suffix}").replace, f"{target}{suffix}")
    sync_folder(target.parent)
    if receipt and receipt != earlier:
        write_receipt(target, receipt)
