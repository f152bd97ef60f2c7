"""The names of what an archive holds, and where its files are."""

import hashlib
import re
from pathlib import Path

BOXES, RECEIPTS, INCOMING = "boxes", "receipts", "incoming"
BOX_LIST = "boxes.json"
PATIENT_TABLES, TABLE_ROWS = ("patients.csv", "patients.xlsx"), "patients-rows.json"
SIMULATED_BOX = "000000000000"  # the identity under which `mmtlab examples` files its patients
# These are made from the rest.
REPORTS, AGREEMENT, TRAINING = "reports", "agreement", "training"
MADE_FROM = ".made-from"  # beside a report: the keys of the exams that the archive held then

BOX_ID = re.compile("[0-9a-f]{12}")


def data_dirs(archive: Path) -> list[Path]:
    """Each box's folder, after the archive itself, which may be a box's data folder."""
    return [archive, *sorted(each for each in (archive / BOXES).glob("*") if BOX_ID.fullmatch(each.name))]


def scratch_of(archive: Path) -> Path:
    """The folder for backups on their way in or out. Its place is fixed, so that erasing finds it."""
    import platformdirs  # The box's own install lacks it, and must still say what `mmtlab` needs.

    name = hashlib.sha256(bytes(archive.resolve())).hexdigest()[:16]
    return platformdirs.user_cache_path("mmtlab", appauthor=False) / name
