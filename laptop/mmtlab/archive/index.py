"""What the archive's files hold, read through its one cache. Deleting that costs only time."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec.structs import replace

from mmtbox.core.errors import ExamError
from mmtbox.core.settings import STRENGTH
from mmtbox.core.version import VERSION
from mmtbox.formats.durable import write_durably
from mmtbox.record.entries import Entry, Marked, Unreadable
from mmtbox.record.listing import Condition, ExamName, Listing
from mmtbox.record.record import Record
from mmtbox.store.corrections import read_listing
from mmtbox.store.entry_files import ENTRIES, UNDECODABLE, decode, entry_names, read_small
from mmtbox.store.exam_folder import CLEARED, DAMAGED, EXAMS, INDEX, LOG_SUFFIX, decode_note, read_box_id
from mmtbox.store.upgrade import listing_from_name
from mmtlab.archive.layout import RECEIPTS, SIMULATED_BOX, data_dirs, read_receipt
from mmtlab.core.progress import counted

MAX_BYTES = 100_000_000  # about 200,000 exams

Stamp = tuple[int, ...]


class Page(msgspec.Struct, array_like=True):
    """A patient's page in a report: a hash of what it was made from, its stamp, and its row in the list."""

    sources: str
    stamp: Stamp
    row: str


class _Cache(msgspec.Struct):
    version: str = VERSION
    exams: dict[str, tuple[Stamp, Listing]] = {}  # by path within the archive
    entries: dict[str, tuple[Stamp, Entry]] = {}  # by name
    pages: dict[str, Page] = {}  # by path


@dataclass(slots=True)
class ExamFile:
    """A file that bears an exam's name: the exam, a damaged copy, a cleared one's note, or a receipt."""

    data_dir: Path
    box: str
    kind: str  # its folder
    file_name: str
    has_log: bool = False

    @property
    def path(self) -> Path:
        return self.data_dir / self.kind / self.file_name


def stamp_of(path: str | Path) -> Stamp:
    """The file's size and time, which change when it does. Empty if there is no such file."""
    try:
        found = os.stat(path)  # noqa: PTH116, since making a Path takes longer than this
    except OSError:
        return ()
    return found.st_size, found.st_mtime_ns


def exam_files_in(archive: Path) -> dict[ExamName, list[ExamFile]]:
    """The files of each exam in the archive. People's own files and conflict copies are passed over."""
    files = defaultdict(list)
    for data_dir in data_dirs(archive):
        box = (read_box_id(data_dir) or SIMULATED_BOX) if data_dir == archive else data_dir.name
        for kind in (EXAMS, DAMAGED, CLEARED, RECEIPTS):
            names = set(os.listdir(data_dir / kind)) if (data_dir / kind).is_dir() else set()  # noqa: PTH208
            for name in names:
                is_json = kind in (CLEARED, RECEIPTS)
                exam = name.removeprefix(f"{EXAMS}-").removesuffix(".json") if is_json else name
                files[exam].append(ExamFile(data_dir, box, kind, name, name + LOG_SUFFIX in names))
    return {parsed: found for text, found in sorted(files.items()) if (parsed := ExamName.parse(text))}


def state_of(archive: Path) -> int:
    """A hash that changes whenever the archive's record would. It is much quicker than reading that."""
    folders = [archive, archive / ENTRIES, *(each / EXAMS for each in data_dirs(archive))]
    files = [
        (each.name, stamp_of(each.path))
        for folder in filter(Path.is_dir, folders)
        for each in os.scandir(folder)
        if INDEX not in each.name
    ]
    # A folder's time shows that a file was added or replaced, even by one of the same size and time.
    kinds = (EXAMS, DAMAGED, CLEARED, RECEIPTS)
    others = [stamp_of(each / kind) for each in data_dirs(archive) for kind in kinds]
    return hash((*files, *others))


class Index:
    """Reads the entries and lists the exams, opening only the files that changed since it was saved."""

    def __init__(self, archive: Path) -> None:
        self._archive, self._path = archive, archive / INDEX
        self._old = _read_cache(self._path)
        self._new = _Cache(pages=dict(self._old.pages))
        self.pages = self._new.pages
        self.copies: dict[ExamName, ExamFile] = {}  # each exam's best one; filled by `listings`
        self.problems: dict[str, str] = {}  # why an exam's file cannot be read, by key

    def entries(self) -> tuple[list[Entry], list[Unreadable]]:
        unreadable, folder = [], self._archive / ENTRIES
        for name in entry_names(self._archive):
            stamp, known = stamp_of(f"{folder}/{name}"), self._old.entries.get(name)
            entry = known[1] if known and known[0] == stamp else decode(name, read_small(folder / name))
            if isinstance(entry, Unreadable):
                unreadable.append(entry)
            else:
                self._new.entries[name] = stamp, entry
        return [entry for _, entry in self._new.entries.values()], unreadable

    def listings(
        self, files: Mapping[ExamName, Sequence[ExamFile]], entries: Iterable[Entry]
    ) -> Iterator[Listing]:
        """Lists each exam, with its result as these entries correct it."""
        marks = defaultdict(list)
        for entry in sorted(entries, key=lambda each: each.order):
            if isinstance(entry, Marked):
                marks[entry.exam].append(entry)
        items = files.items() if len(files) <= len(self._old.exams) else counted(files.items(), "Reading")
        return (self._listing(name, found, marks.get(name.key, [])) for name, found in items)

    def drop_erased(self, record: Record) -> None:
        """Leaves out all that is about erased exams. Erasing has removed the saved index, and the pages."""
        new, self._old = self._new, _Cache()
        new.exams = {place: each for place, each in new.exams.items() if each[1].name.key in record.exams}
        new.entries = {name: each for name, each in new.entries.items() if not record.is_obsolete(each[1])}
        new.pages.clear()

    def save(self) -> None:
        if self._new != self._old:
            content = msgspec.msgpack.encode(self._new)
            write_durably(self._path, hashlib.sha256(content).digest() + content, shared=True)
            self._old = replace(self._new, pages=dict(self._new.pages))

    def _listing(self, name: ExamName, files: Sequence[ExamFile], marks: Sequence[Marked]) -> Listing:
        copies = [
            (copy, each) for each in files if each.kind == EXAMS and (copy := self._opened(name, each, marks))
        ]
        if not copies:
            is_damaged = any(each.kind in (EXAMS, DAMAGED) for each in files)
            notes = (_listing_without_file(name, each) for each in files)
            told = max(notes, key=lambda each: (each.progress, bool(each.id), bool(each.patient_id)))
            return replace(told, condition=Condition.DAMAGED if is_damaged else Condition.MISSING)
        best, file = max(copies, key=lambda copy: (copy[0].progress, copy[0].finished))
        self.copies[name] = file
        if not best.finished or name.task != STRENGTH:  # It may have gone on after it was fetched.
            for note in (_listing_without_file(name, each) for each in files if each.kind == CLEARED):
                if note.progress > best.progress:
                    return replace(note, condition=Condition.MISSING)
        return best

    def _opened(self, name: ExamName, file: ExamFile, marks: Sequence[Marked]) -> Listing | None:
        place, path = f"{file.box}/{file.file_name}", f"{file.data_dir}/{EXAMS}/{file.file_name}"
        stamp = stamp_of(path) + (stamp_of(path + LOG_SUFFIX) if file.has_log else ())
        known = self._old.exams.get(place)
        if not (known and known[0] == stamp and known[1].marks == tuple(each.id for each in marks)):
            try:
                known = stamp, read_listing(file.path, name, marks)
            except ExamError as error:
                self.problems[name.key] = error.problem
                return None
        self._new.exams[place] = known
        return known[1]


def _listing_without_file(name: ExamName, file: ExamFile) -> Listing:
    """What is known of an exam without its file."""
    if file.kind == CLEARED:
        return decode_note(read_small(file.path), name, file.box)
    if file.kind == RECEIPTS and (receipt := read_receipt(file.data_dir / EXAMS / str(name))):
        return replace(receipt.listing, name=name) if receipt.listing else listing_from_name(name, file.box)
    return Listing(name=name, box=file.box)


def _read_cache(path: Path) -> _Cache:
    with suppress(*UNDECODABLE):
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                checksum, content = file.read(32), file.read()
            cache = msgspec.msgpack.decode(content, type=_Cache)
            if cache.version == VERSION and hashlib.sha256(content).digest() == checksum:
                return cache
    return _Cache()
