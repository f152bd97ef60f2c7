"""The corrections and erasures of earlier releases, as entries.

Each copy of an archive makes the same entries of them, so this can be cut short, or done on two laptops.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec.structs import replace

from mmtbox.core.errors import DataError
from mmtbox.core.streams import DISCARD, HELD_QUESTION, UNAIDED_QUESTION
from mmtbox.formats.durable import write_durably
from mmtbox.formats.text import read_bytes
from mmtbox.record.entries import (
    MAX_NOTE_LENGTH,
    Admission,
    Entry,
    Erasure,
    Examiner,
    Marked,
    Move,
    Note,
    Side,
    Unreadable,
)
from mmtbox.record.listing import BoxId, ExamKey, ExamName, Listing
from mmtbox.store.entry_files import UNDECODABLE
from mmtbox.store.upgrade import patient_id_from_number
from mmtbox.tasks.strength.marks import GRADE, KEEP, RESULT
from mmtlab.archive.index import ExamFile, stamp_of

CORRECTIONS, FORGOTTEN = "corrections", "forgotten.json"
MAX_BYTES = 10_000_000
# It replaces each old file, so that an earlier release stops, and does not go on without the entries.
UPGRADED = b'{"format_version": 4}\n'

# It also fits a conflict copy, which has another laptop's corrections.
_FILE = re.compile(r"([0-9a-f]{8})[0-9a-f]{24}.*\.json")
_Label = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{12}-\d{1,9}\Z")]

T = TypeVar("T")


class _Correction(msgspec.Struct):
    made: Annotated[datetime, msgspec.Meta(tz=True)]
    note: str = ""
    box: BoxId | None = None
    patient: int | None = None
    side: Literal["left", "right"] | None = None
    examiner: int | None = None
    ends_admission: bool | None = None
    repetition: int | None = None
    grade: str | None = None
    discarded: bool | None = None
    step: str | None = None
    final: bool = False
    held: str | None = None
    unaided: str | None = None
    software: str | None = None


class _Corrections(msgspec.Struct):
    format_version: Literal[1, 2, 3]
    corrections: list[_Correction]


class _Forgotten(msgspec.Struct):
    format_version: Literal[1] = 1
    exams: frozenset[ExamKey] = frozenset()
    patients: dict[_Label, str] = {}  # with the time


@dataclass
class Upgrade:
    """The entries that an archive's old files amount to, and the files that they replace."""

    entries: list[Entry] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    replaced: list[Path] = field(default_factory=list)

    def finish(self) -> None:
        """Replaces the old files, once the entries are stored. The erasures go last: the others need them."""
        for path in self.replaced:
            write_durably(path, UPGRADED)


def read_upgrade(archive: Path, files: Mapping[ExamName, Sequence[ExamFile]]) -> Upgrade:
    """What is left to upgrade. A correction whose exam is not here waits for it."""
    upgrade, forgotten = Upgrade(), _Forgotten()
    try:
        if _is_old(archive / FORGOTTEN):
            forgotten = _read(archive / FORGOTTEN, _Forgotten)
            upgrade.entries += _erasure_entries(forgotten, files)
    except DataError as error:
        upgrade.problems.append(f"{error}. Until then, erased patients could come back")
    paths = [path for path in sorted((archive / CORRECTIONS).glob("[!.]*.json")) if _is_old(path)]
    of_short_id = {name.short_id: name for name in files} if paths else {}
    for path in paths:
        if (found := _FILE.fullmatch(path.name)) and (name := of_short_id.get(found[1])):
            try:
                corrections = _read(path, _Corrections).corrections
            except DataError as error:
                upgrade.problems.append(str(error))
                upgrade.unreadable.append(Unreadable(name.key, CORRECTIONS, path.name[:32], ""))
            else:
                upgrade.entries += _exam_entries(corrections, name, files[name][0].box, forgotten)
                upgrade.replaced.append(path)
    if forgotten != _Forgotten():
        upgrade.replaced.append(archive / FORGOTTEN)
    return upgrade


def stop_earlier_releases(archive: Path, corrected: Listing | None = None) -> None:
    """Makes earlier releases refuse to fetch into this archive, erase from it, or miss a correction."""
    paths = [archive / FORGOTTEN]
    if corrected and corrected.id and corrected.pi is None:  # They cannot open any other.
        paths.append(archive / CORRECTIONS / f"{corrected.id}.json")
    for path in (path for path in paths if not path.exists()):
        path.parent.mkdir(exist_ok=True)
        write_durably(path, UPGRADED)


def files_of(archive: Path, names: Sequence[ExamName]) -> list[Path]:
    """What earlier releases kept of these exams, under their ids and in the cache of their reports."""
    ids = {name.short_id for name in names}
    corrections = [path for path in (archive / CORRECTIONS).glob("*") if path.name.lstrip(".")[:8] in ids]
    return [*corrections, *archive.glob("*/*.made.json*")]


def replaced_files(archive: Path) -> list[str]:
    """The names of the old files in an archive that has been opened."""
    return [FORGOTTEN, *(f"{CORRECTIONS}/{path.name}" for path in (archive / CORRECTIONS).glob("*.json"))]


def may_be_replaced(path: Path, erased: Sequence[ExamName]) -> bool:
    """Whether a backup's copy should take the place of this old file, since it is missing or damaged."""
    if path.name.startswith(tuple(name.short_id for name in erased)):
        return False
    try:
        if _is_old(path):
            _read(path, _Forgotten if path.name == FORGOTTEN else _Corrections)
    except DataError:
        return True
    return not path.exists()


def _is_old(path: Path) -> bool:
    stamp = stamp_of(path)
    return bool(stamp) and stamp[0] != len(UPGRADED)


def _read(path: Path, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(read_bytes(path, MAX_BYTES, DataError), type=kind)
    except UNDECODABLE:
        raise DataError(f"{path}: is damaged, or too large; restore a backup, or delete it") from None


def _patient_id(box: str, number: int, name: ExamName, forgotten: _Forgotten) -> str:
    """The id of a number's holder. What an old archive held under a forgotten one was the next holder's."""
    return patient_id_from_number(box, number, name.simulated, forgotten.patients.get(f"{box}-{number}", ""))


def _erasure_entries(forgotten: _Forgotten, files: Mapping[ExamName, Sequence[ExamFile]]) -> Iterator[Entry]:
    labels = [label.split("-") for label in forgotten.patients]
    patients = (patient_id_from_number(box, int(n), kind) for box, n in labels for kind in (False, True))
    yield with_fixed_id(Erasure(exams=forgotten.exams, patients=frozenset(patients)))
    for name, (file, *_) in files.items():
        if f"{file.box}-{name.patient}" in forgotten.patients and name.key not in forgotten.exams:
            holder = _patient_id(file.box, name.patient, name, forgotten)
            yield with_fixed_id(Move(exam=name.key, patient=holder, box=file.box, number=name.patient))


def _exam_entries(
    corrections: Sequence[_Correction], name: ExamName, box: str, forgotten: _Forgotten
) -> Iterator[Entry]:
    if name.key in forgotten.exams:
        return
    place, owner = 0, _patient_id(box, name.patient, name, forgotten)
    admission: Admission | None = None
    for each in corrections:
        entries: list[Entry] = []
        if each.patient:
            box = each.box or box
            owner = _patient_id(box, each.patient, name, forgotten)
            entries.append(Move(exam=name.key, patient=owner, box=box, number=each.patient))
        if each.ends_admission:
            admission = Admission(patient=owner, after=name.key, day=each.made.date() + timedelta(days=1))
        if admission and each.ends_admission is not None:
            entries.append(replace(admission, is_undone=not each.ends_admission))
        for entry in (*entries, *_changes(each, name.key)):
            # In the file's own order, and between two files in the order in which they were made.
            place = max(place + 1, int(each.made.timestamp()) << 12)
            yield with_fixed_id(replace(entry, made=each.made.isoformat()), place)


def _changes(correction: _Correction, key: str) -> Iterator[Entry]:
    if correction.side:
        yield Side(exam=key, side=correction.side)
    if correction.examiner:
        yield Examiner(exam=key, examiner=correction.examiner)
    marks = [(RESULT if correction.final else GRADE, correction.grade)] if correction.grade else []
    marks += [(correction.step, "")] if correction.step else []
    answers = ((HELD_QUESTION, correction.held), (UNAIDED_QUESTION, correction.unaided))
    marks += [(question, answer) for question, answer in answers if answer]
    marks += [] if correction.discarded is None else [(DISCARD if correction.discarded else KEEP, "")]
    # A correction keeps the effect that it had. Those that name no version never had the exam read again.
    number, rereads = correction.repetition or 0, bool(correction.software)
    for action, value in marks:
        yield Marked(exam=key, action=action, repetition=number, value=value, rereads=rereads)
    if correction.note:
        yield Note(exam=key, text=correction.note[:MAX_NOTE_LENGTH])


def with_fixed_id(entry: Entry, place: int = 0) -> Entry:
    """Gives it an id that every copy makes alike. Its counter of 0 puts it before all others, by `place`."""
    digest = hashlib.sha256(msgspec.json.encode(entry, order="deterministic")).hexdigest()
    return replace(entry, id=f"{place:014x}{digest[:18]}")
