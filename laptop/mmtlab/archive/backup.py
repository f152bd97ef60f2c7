"""A whole archive in one verified ZIP file, and back."""

import hashlib
import json
import shutil
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO

from mmtbox.core.errors import ConfigError, DamagedExamError, DataError, ExamError
from mmtbox.formats.durable import LOCK_FILE, PARTIAL, replacing, sole_writer
from mmtbox.formats.text import is_system_file
from mmtbox.store.exam import read_exam
from mmtbox.store.exam_folder import EXAMS, ExamName
from mmtlab.archive.corrections import merge_corrections
from mmtlab.archive.erasing import erase_forgotten, exam_of_file
from mmtlab.archive.forgotten import Forgotten
from mmtlab.archive.layout import AGREEMENT, CORRECTIONS, FORGOTTEN, INCOMING, REPORTS
from mmtlab.core.outputs import writing_to
from mmtlab.core.progress import counted

FORMAT_VERSION = 1
MANIFEST = "mmtlab-backup.json"
MAX_MANIFEST_BYTES = 100_000_000
_CHUNK_BYTES = 1 << 20


def back_up(archive: Path, out: Path) -> int:
    """Returns the number of exams. The file takes its name only once it has been read back."""
    if out.resolve().is_relative_to(archive.resolve()):
        raise ConfigError(f"{out}: is inside the archive; put a backup on another drive")
    digests = {}
    with writing_to(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        with replacing(out) as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
                for path in counted(list(_files(archive)), "Backing up"):
                    name = path.relative_to(archive).as_posix()
                    with (
                        suppress(FileNotFoundError),  # It may just have been erased.
                        path.open("rb") as source,
                        packed.open(name, "w", force_zip64=True) as target,
                    ):
                        digests[name] = _copy(source, target)
                packed.writestr(MANIFEST, json.dumps({"format_version": FORMAT_VERSION, "sha256": digests}))
            file.flush()
            with _verified(Path(file.name)):
                pass
    return sum(PurePosixPath(name).parent.name == EXAMS for name in digests)


def restore(backup: Path, archive: Path) -> Counter[str]:
    """Adds what the archive lacks. It replaces nothing that is sound, and brings no erased patient back."""
    counts: Counter[str] = Counter()
    with _verified(backup) as (packed, names), writing_to(archive):
        archive.mkdir(parents=True, exist_ok=True)
        forgotten = Forgotten.read(archive)
        if FORGOTTEN in names:
            forgotten = Forgotten.parse(packed.read(FORGOTTEN), backup).add_to(archive)
            erase_forgotten(archive, forgotten)
        erased = {exam for exam in map(exam_of_file, names) if exam and forgotten.has(exam)}
        erased_ids = {exam.short_id for exam in erased}  # These begin the names of their corrections.
        for name in counted([name for name in names if name != FORGOTTEN], "Restoring"):
            target = archive / name
            is_erased = exam_of_file(target.name) in erased or target.name[:8] in erased_ids
            outcome = "left out, as erased" if is_erased else _restore_one(packed, name, target)
            counts[outcome] += target.parent.name == EXAMS
    return +counts


def _restore_one(packed: zipfile.ZipFile, name: str, target: Path) -> str:
    is_correction = target.parent.name == CORRECTIONS
    target.parent.mkdir(parents=True, exist_ok=True)
    if is_correction and target.exists():
        with sole_writer(target.parent):
            merge_corrections(target, packed.read(name))
    if target.exists() and not _is_damaged_exam(target):
        return "already here"
    with packed.open(name) as source, replacing(target) as file:
        shutil.copyfileobj(source, file, _CHUNK_BYTES)
    return "restored"


def _is_damaged_exam(path: Path) -> bool:
    if path.parent.name != EXAMS or not ExamName.parse(path.name):
        return False
    try:
        for _ in read_exam(path).events():
            pass
    except ExamError as error:
        return isinstance(error, DamagedExamError)
    return False


def _files(archive: Path) -> Iterator[Path]:
    for path in sorted(archive.rglob("*")):
        parts = path.relative_to(archive).parts
        is_passing = INCOMING in parts or path.name == LOCK_FILE or path.name.endswith((PARTIAL, "-shm"))
        if path.is_file() and not (
            path.is_symlink() or is_passing or is_system_file(path) or parts[0] in (REPORTS, AGREEMENT)
        ):
            yield path


def _copy(source: IO[bytes], target: IO[bytes] | None = None) -> str:
    digest = hashlib.sha256()
    while chunk := source.read(_CHUNK_BYTES):
        digest.update(chunk)
        if target:
            target.write(chunk)
    return digest.hexdigest()


@contextmanager
def _verified(backup: Path) -> Iterator[tuple[zipfile.ZipFile, list[str]]]:
    """The opened file and the names in it, once every one has its hash."""
    if not backup.is_file():
        raise DataError(f"{backup}: no such file; give one that `mmtlab backup` wrote")
    with ExitStack() as stack:
        try:
            packed = stack.enter_context(zipfile.ZipFile(backup))
            with packed.open(MANIFEST) as file:
                manifest = json.loads(file.read(MAX_MANIFEST_BYTES))
            if is_known := manifest["format_version"] <= FORMAT_VERSION:
                for name, digest in counted(manifest["sha256"].items(), "Checking", len(manifest["sha256"])):
                    with packed.open(name) as file:
                        if not _stays_inside(name) or _copy(file) != digest:
                            raise ValueError(name)
        except (
            AttributeError,
            EOFError,
            KeyError,
            OSError,
            RuntimeError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            raise DataError(
                f"{backup}: is damaged, or is not a backup; nothing has changed, so try another copy"
            ) from None
        if not is_known:
            raise DataError(f"{backup}: is of a newer format than this mmtlab; upgrade mmtbox")
        yield packed, list(manifest["sha256"])


def _stays_inside(name: str) -> bool:
    return not (name.startswith("/") or ".." in name.split("/") or "\\" in name or ":" in name)
