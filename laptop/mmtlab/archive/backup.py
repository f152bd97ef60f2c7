"""A whole archive in one checked ZIP file, and back."""

import hashlib
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import IO

import msgspec

from mmtbox.core.errors import ConfigError, DataError, ExamError, Trouble
from mmtbox.formats.durable import LOCK_FILE, PARTIAL, patiently, replacing, write_durably
from mmtbox.formats.text import is_system_file
from mmtbox.link.transfer import sha256_of
from mmtbox.record.listing import ExamName
from mmtbox.record.record import FiledExam, Record
from mmtbox.store.entry_files import (
    ENTRIES,
    UNDECODABLE,
    decode_all,
    entry_names,
    is_intact,
    read_entry_files,
    read_small,
    subject_within,
)
from mmtbox.store.exam import read_exam
from mmtbox.store.exam_folder import CLEARED, DAMAGED, EXAMS, INDEX
from mmtlab.archive import upgrade
from mmtlab.archive.archive import Archive, changing
from mmtlab.archive.box_list import BoxList, read_box_list, restore_boxes
from mmtlab.archive.layout import (
    AGREEMENT,
    BOX_ID,
    BOX_LIST,
    BOXES,
    INCOMING,
    MADE_FROM,
    PATIENT_TABLES,
    RECEIPTS,
    REPORTS,
    TABLE_ROWS,
    Receipt,
    decode_receipt,
    file_copy,
    read_receipt,
    receipt_path,
    scratch_of,
    write_receipt,
)
from mmtlab.core.outputs import Tally, writing_to
from mmtlab.core.progress import counted

FORMAT_VERSION = 2  # Format 1 has no entries.
MANIFEST = "mmtlab-backup.json"
MAX_MANIFEST_BYTES = 50_000_000  # about 100,000 exams
MAX_FILE_BYTES = 4_000_000_000
MAX_RECORD_FILE_BYTES = 10_000_000  # for an entry, a receipt, the table of patients and the like
# A real backup unpacks to about twenty times its size at most.
MAX_RATIO, MAX_RATIO_FROM_BYTES = 100, 200_000_000

_CHUNK_BYTES = 1 << 20
_ZIP_ERRORS = (*UNDECODABLE, EOFError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error)
_TABLES = (*PATIENT_TABLES, TABLE_ROWS)
_REPORT_FILES = (".html", ".htm", "metrics.json", MADE_FROM)


class _Manifest(msgspec.Struct):
    format_version: int
    sha256: dict[str, str] = {}


def back_up(folder: Path, out: Path) -> tuple[Path, Tally]:
    """Writes a backup, and returns its file: not `out`, if the backup there holds what this one lacks."""
    if out.resolve().is_relative_to(folder.resolve()):
        raise ConfigError(f"{out}: is inside the archive; put a backup on another drive")
    tally = Tally()
    with changing(folder) as archive, writing_to(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        draft = out.with_name(f".{out.name}{PARTIAL}")
        try:
            with replacing(draft) as file:
                _pack(archive, file, tally)
            with opened_backup(draft, folder) as written:
                if not all(written.is_sound(name) for name in counted(written.digests, "Checking")):
                    raise DataError(f"{out}: did not read back as it was written; check the drive")
                is_worse = _holds_more(out, written, archive)
            if is_worse:
                problem = f"{out}: is kept, since it holds what the archive has lost; restore it"
                tally.errors.insert(0, DataError(problem))
                numbered = (out.with_stem(f"{out.stem}-{number}") for number in count(2))
                out = next(each for each in numbered if not each.exists())
            patiently(draft.replace, out)
        finally:
            draft.unlink(missing_ok=True)
    return out, tally


def _pack(archive: Archive, file: IO[bytes], tally: Tally) -> None:
    digests = {}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for name in counted(_files(archive.folder), "Backing up"):
            path = archive.folder / name
            if not _is_portable(name):
                tally.warnings.append(f"{path}: is left out, since other systems do not allow its name")
            elif _exam_at(name) and not _is_sound_exam(path):
                remedy = "pull with --verify, or restore"
                tally.errors.append(ExamError(f"{path}: is damaged, and is left out", remedy))
            else:
                with path.open("rb") as source, packed.open(name, "w", force_zip64=True) as target:
                    digests[name] = _copy(source, target)
                tally.counts["exams"] += bool(_exam_at(name))
        packed.writestr(MANIFEST, msgspec.json.encode(_Manifest(FORMAT_VERSION, digests)))
    tally.warnings += archive.problems


def _files(archive: Path) -> list[str]:
    """The files to back up: not what can be made again, and no links, which could lead anywhere."""
    names = []
    for parent, folders, files in os.walk(archive):
        folders[:] = set(folders) - {INCOMING, *((REPORTS, AGREEMENT) if parent == str(archive) else ())}
        for path in (Path(parent, name) for name in files):
            is_passing = path.name == LOCK_FILE or INDEX in path.name or path.name.endswith((PARTIAL, "-shm"))
            if path.is_file() and not (path.is_symlink() or is_passing or is_system_file(path)):
                names.append(path.relative_to(archive).as_posix())
    return sorted(names)


def _holds_more(path: Path, new: "Backup", archive: Archive) -> bool:
    """Whether the backup at `path` has an exam or an entry that `new` lacks, and that was not erased."""
    record = archive.record
    keys = {name.key for name in new.exams.values()} | record.erased
    with suppress(DataError), opened_backup(path, archive.folder) as old:
        entries, _ = decode_all(old.contents.entry_files)
        # From the files, since the index may remember an entry that the disk has since spoilt.
        ids = {each.id for each in decode_all(read_entry_files(archive.folder))[0]}
        has_exam = any(old.is_sound(name) for name, exam in old.exams.items() if exam.key not in keys)
        return has_exam or any(not (each.id in ids or record.is_obsolete(each)) for each in entries)
    return False


@dataclass(frozen=True)
class _Contents:
    """A backup's record, in today's form whichever release wrote it."""

    entry_files: dict[str, bytes]
    small_files: dict[str, bytes]  # the table of patients, and what stops earlier releases
    boxes: BoxList | None
    damaged: list[str]


@dataclass
class Backup:
    """An opened backup. Each file in it is checked against its hash as it is read."""

    path: Path
    digests: Mapping[str, str]  # by the file's name
    _packed: zipfile.ZipFile
    _scratch: Path

    def __post_init__(self) -> None:
        self.exams = {name: exam for name in self.digests if (exam := _exam_at(name))}

    def is_sound(self, name: str, target: IO[bytes] | None = None) -> bool:
        """Whether the file has its hash. It is copied to `target`, if there is one."""
        try:
            with self._packed.open(name) as source:
                return _copy(source, target) == self.digests[name]
        except _ZIP_ERRORS as error:
            if isinstance(error, OSError) and error.errno and target:  # The disk is at fault, not the backup.
                raise
            return False

    def extract(self, name: str, path: Path) -> bool:
        """Writes the file to `path`, unless it is damaged."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(DataError), replacing(path) as file:
            if not self.is_sound(name, file):
                raise DataError(name)
            return True
        return False

    def receipt(self, name: str) -> Receipt | None:
        exam = Path(name)
        receipt_name = receipt_path(exam).as_posix()
        if receipt_name not in self.digests or not self.is_sound(receipt_name):
            return None
        return decode_receipt(self._packed.read(receipt_name), exam)

    @cached_property
    def contents(self) -> _Contents:
        """Lays out all but the exams as an archive of its own, and opens that."""
        self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self._scratch, ignore_cleanup_errors=True) as scratch:
            folder, damaged = Path(scratch), []
            (folder / BOXES).mkdir()
            for name in (name for name in self.digests if _is_of_the_record(name) or name in self.exams):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("wb") as file:
                    if name not in self.exams and not self.is_sound(name, file):
                        file.truncate(0)
                        damaged.append(name)
            Archive(folder, may_be_empty=True)
            boxes = None
            with suppress(DataError):
                boxes = read_box_list(folder) if BOX_LIST in self.digests else None
            small = (name for name in (*_TABLES, *upgrade.replaced_files(folder)) if name not in damaged)
            files = {name: (folder / name).read_bytes() for name in small if (folder / name).exists()}
            return _Contents(read_entry_files(folder), files, boxes, damaged)


@contextmanager
def opened_backup(path: Path, archive: Path) -> Iterator[Backup]:
    """Opens a backup. Raises `DataError` if it is none, or would write outside the archive or without end."""
    if not path.is_file():
        raise DataError(f"{path}: no such file; give one that `mmtlab backup` wrote")
    with ExitStack() as stack:
        try:
            packed = stack.enter_context(zipfile.ZipFile(path))
            with packed.open(MANIFEST) as file:
                manifest = msgspec.json.decode(file.read(MAX_MANIFEST_BYTES), type=_Manifest)
            sizes = {each.filename: each.file_size for each in packed.infolist()}
        except _ZIP_ERRORS:
            problem = "is damaged, or is not a backup; nothing has changed, so try another copy"
            raise DataError(f"{path}: {problem}", Trouble.BAD_BACKUP) from None
        if manifest.format_version > FORMAT_VERSION:
            raise DataError(
                f"{path}: is of a newer format than this mmtlab; upgrade mmtbox", Trouble.OLD_LAPTOP
            )
        if excess := next(_excesses(manifest, sizes, path.stat().st_size), None):
            raise DataError(f"{path}: {excess}; try another copy", Trouble.BAD_BACKUP)
        yield Backup(path, manifest.sha256, packed, scratch_of(archive))


def keys_in(path: Path, archive: Path) -> set[str]:
    """The keys of the exams that a backup has."""
    with opened_backup(path, archive) as backup:
        return {name.key for name in backup.exams.values()}


def _excesses(manifest: _Manifest, sizes: Mapping[str, int], packed_bytes: int) -> Iterator[str]:
    if sum(sizes.values()) > max(MAX_RATIO * packed_bytes, MAX_RATIO_FROM_BYTES):
        yield f"unpacks to over {MAX_RATIO} times its size, as no backup does"
    for name in manifest.sha256:
        limit = MAX_RECORD_FILE_BYTES if _is_of_the_record(name) else MAX_FILE_BYTES
        if not _is_portable(name):
            yield f"holds {name[:80]!r}, which no backup does"
        if sizes.get(name, 0) > limit:
            yield f"its {name[:80]!r} is past the limit of {limit // 10**6} MB"


def erased_by(backup: Backup, folder: Path) -> list[FiledExam]:
    """The archive's exams that restoring would erase, since they were erased where the backup was made."""
    if not folder.is_dir():
        return []
    record = Archive(folder, may_be_empty=True).record
    entries, unreadable = decode_all(backup.contents.entry_files)
    merged = Record((), [*record.entries, *entries], [*record.unreadable, *unreadable])
    return record.in_order(each for key, each in record.exams.items() if key in merged.erased)


def restore(backup: Backup, folder: Path) -> Tally:
    """Joins the backup's record to the archive's: it adds what is missing, and repairs what is damaged."""
    contents, tally = backup.contents, Tally()
    with changing(folder) as archive, writing_to(folder):
        before = set(archive.record.exams)
        archive.merge(_lacking(archive.folder, contents.entry_files))
        erased = archive.record.erased
        tally.counts["erased here"] = len(before & erased)
        gone = [exam for exam in backup.exams.values() if exam.key in erased]
        _restore_small_files(contents, folder, gone)
        names = [name for name in backup.digests if erased.isdisjoint(ExamName.keys_within(Path(name).name))]
        damaged = list(contents.damaged)
        # Receipts and notes go first. If it is cut short, every page then names the exams that it lacks.
        others = [name for name in names if _is_restored_as_it_is(name, has_erased=bool(gone))]
        for name in sorted(others, key=lambda name: not _is_of_the_record(name)):
            if _is_lacking(folder / name) and not backup.extract(name, folder / name):
                damaged.append(name)
        for name in counted([name for name in names if name in backup.exams], "Restoring"):
            tally.counts[done := _restore_exam(backup, name, folder / name)] += 1
            damaged += [name] if done == "damaged in the backup" else []
        tally.counts["left out, as erased"] = len(gone)
        archive.merge({})
        tally.warnings += archive.problems
    for name in dict.fromkeys(damaged):
        problem = f"{backup.path}: its {name} is damaged; restore another copy too"
        tally.errors.append(DataError(problem, Trouble.BAD_BACKUP))
    return tally


def _lacking(folder: Path, files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The entries that are not here, or only damaged. A damaged one comes too, so that pages say so."""
    here = read_entry_files(folder, files.keys() & entry_names(folder))
    return {
        name: content
        for name, content in files.items()
        if name not in here or (is_intact(name, content) and not is_intact(name, here[name]))
    }


def _restore_small_files(contents: _Contents, folder: Path, erased: list[ExamName]) -> None:
    if contents.boxes:
        restore_boxes(folder, contents.boxes)
    has_table = any((folder / name).exists() for name in PATIENT_TABLES)
    # The table is of no use without knowing whose its rows are, so that comes first.
    for name in sorted(contents.small_files, key=lambda name: name != TABLE_ROWS):
        path, content = folder / name, contents.small_files[name]
        is_wanted = not has_table if name in _TABLES else upgrade.may_be_replaced(path, erased)
        if is_wanted:
            path.parent.mkdir(exist_ok=True)
            write_durably(path, content)


def _is_lacking(path: Path) -> bool:
    """Whether the file is wanted. A receipt is only if its exam is not here: it may be another copy's."""
    if path.parent.name == RECEIPTS:
        exam = path.parent.parent / path.name.removesuffix(".json").replace("-", "/", 1)
        return not exam.exists() and read_receipt(exam) is None
    return not path.exists() or (path.parent.name == CLEARED and not _is_json(read_small(path)))


def _is_json(content: bytes) -> bool:
    with suppress(*UNDECODABLE):
        return bool(msgspec.json.decode(content))
    return False


def _restore_exam(backup: Backup, name: str, target: Path) -> str:
    receipt = backup.receipt(name)
    if target.exists() and sha256_of(target) == backup.digests[name]:
        if receipt and receipt.sha256 == backup.digests[name] and read_receipt(target) is None:
            write_receipt(target, receipt)
        return "already here"
    draft = target.parent.parent / INCOMING / target.name
    try:
        # An earlier release packed an exam even if it had been damaged since its fetch.
        if not backup.extract(name, draft) or not _is_sound_exam(draft, receipt):
            return "already here" if _is_sound_exam(target) else "damaged in the backup"
        if _is_sound_exam(target) and _extent(target) >= _extent(draft):
            return "already here"
        file_copy(draft, target, receipt)
        return "restored"
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)


def _extent(path: Path) -> tuple[tuple[int, int], bool]:
    """How far the exam had got, which is greater for the later of two copies."""
    exam = read_exam(path)
    return exam.progress, exam.finished


def _is_sound_exam(path: Path, receipt: Receipt | None = None) -> bool:
    """Whether it has the hash that was taken at the fetch; or with none, whether it reads to the end."""
    if receipt := receipt or read_receipt(path):
        return path.is_file() and sha256_of(path) == receipt.sha256
    try:
        for _ in read_exam(path).events():
            pass
    except ExamError:
        return False
    return True


def _copy(source: IO[bytes], target: IO[bytes] | None) -> str:
    """Reads the source, into `target` if there is one, and returns its hash."""
    digest = hashlib.sha256()
    while chunk := source.read(_CHUNK_BYTES):
        digest.update(chunk)
        if target:
            target.write(chunk)
    return digest.hexdigest()


def _within_box(name: str) -> list[str]:
    """The parts of the name below the box's folder that it lies in, if any."""
    parts = name.split("/")
    return parts[2:] if len(parts) > 2 and parts[0] == BOXES and BOX_ID.fullmatch(parts[1]) else parts


def _exam_at(name: str) -> ExamName | None:
    parts = _within_box(name)
    return ExamName.parse(parts[1]) if len(parts) == 2 and parts[0] == EXAMS else None


def _is_of_the_record(name: str) -> bool:
    """Whether it is one of the small files that say whose the exams are."""
    folders = (ENTRIES, RECEIPTS, CLEARED, upgrade.CORRECTIONS)
    return _within_box(name)[0] in (*folders, *_TABLES, BOX_LIST, upgrade.FORGOTTEN, "box-id")


def _is_restored_as_it_is(name: str, has_erased: bool) -> bool:
    """True of receipts, notes, damaged exams, models, people's own files; and reports, if none is erased."""
    if _is_of_the_record(name):
        return _within_box(name)[0] in (RECEIPTS, CLEARED, "box-id")
    is_stray = _within_box(name)[0] != DAMAGED and (ExamName.keys_within(name) or subject_within(name))
    return not (is_stray or (has_erased and name.endswith(_REPORT_FILES)))


def _is_portable(name: str) -> bool:
    """Whether the name stays inside the archive on every system."""
    return not ({"", ".."} & set(name.split("/")) or "\\" in name or ":" in name or "\0" in name)
