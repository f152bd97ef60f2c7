"""What this laptop last saw of each box, and its last backup. It is a cache, kept outside the archive."""

import hashlib
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import msgspec

from mmtbox.core.errors import TransferError
from mmtbox.formats.durable import write_durably
from mmtbox.link.box_state import BoxState
from mmtbox.record.record import FiledExam, Record
from mmtbox.store.entry_files import UNDECODABLE
from mmtlab.archive.layout import cache_folder
from mmtlab.archive.remote import Connection

T = TypeVar("T")
Place = tuple[str, str | None]  # a box's host, and its data folder


class LastBackup(msgspec.Struct):
    made: datetime
    contents: frozenset[str]


def contents_of(record: Record) -> frozenset[str]:
    """Names each exam that can be read, as far as it had got, and each entry. It holds only hashes."""
    exams = (_version_of(each) for each in record.exams.values() if each.is_sound)
    return frozenset((*exams, *(each.id for each in record.entries)))


def hash_of(record: Record) -> str:
    """A hash that changes with any exam or entry."""
    return hashlib.sha256(" ".join(sorted(contents_of(record))).encode()).hexdigest()


def _version_of(exam: FiledExam) -> str:
    return f"{exam.key}{exam.listing.progress}{exam.listing.finished}"


def note_backup(archive: Path, record: Record, packed: Collection[str]) -> None:
    """Notes that a backup of this record is saved. `packed` are the keys of the exams that it really has."""
    contents = frozenset(_version_of(each) for key, each in record.exams.items() if key in packed)
    _keep(LastBackup(datetime.now(UTC), contents), "backup", archive.resolve())


def last_backup(archive: Path) -> LastBackup | None:
    return _kept(LastBackup, "backup", archive.resolve())


def not_backed_up(record: Record, backup: LastBackup | None) -> list[FiledExam]:
    saved = backup.contents if backup else frozenset()
    return [each for each in record.exams.values() if each.is_sound and _version_of(each) not in saved]


def note_fetch(archive: Path, place: Place) -> None:
    _keep(datetime.now(UTC), "fetch", archive.resolve(), *place)


def last_fetch(archive: Path, place: Place) -> datetime | None:
    return _kept(datetime, "fetch", archive.resolve(), *place)


def ask_state(connection: Connection, place: Place) -> BoxState | None:
    """Asks the box about its card and models, and keeps the answer. None if it cannot tell."""
    state = None
    if not connection.is_outdated:
        with suppress(TransferError, msgspec.ValidationError):
            state = msgspec.convert(connection.ask("state"), BoxState)
    _keep(state, "state", *place)
    return state


def last_state(place: Place) -> BoxState | None:
    return _kept(BoxState, "state", *place)


def _path(subject: tuple[object, ...]) -> Path:
    words = [str(each).removeprefix("ssh://") for each in subject]
    return cache_folder() / f"{hashlib.sha256(repr(words).encode()).hexdigest()[:16]}.json"


def _keep(value: object, *subject: object) -> None:
    with suppress(OSError, ModuleNotFoundError):  # A fetch needs neither a cache nor the laptop's libraries.
        cache_folder().mkdir(parents=True, exist_ok=True)
        write_durably(_path(subject), msgspec.json.encode(value))


def _kept(kind: type[T], *subject: object) -> T | None:
    with suppress(*UNDECODABLE):
        return msgspec.json.decode(_path(subject).read_bytes(), type=kind)
    return None
