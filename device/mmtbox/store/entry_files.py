"""Entries on disk and on the wire: one small file for each, with a checksum, named after what it is about."""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from mmtbox.formats.durable import make_shared_folder, write_durably
from mmtbox.record.entries import Entry, Unreadable

ENTRIES = "entries"
FORMAT_VERSION = 1

# A larger entry or note is taken as damaged. Erasing 5,000 exams at once takes a tenth. Source: convention.
MAX_BYTES = 1_000_000

_NAME = re.compile(r"(?P<about>[0-9a-f]{16}|[0-9a-f]{32}|erased)-(?P<kind>[a-z]+)-(?P<id>[0-9a-f]{32})\.json")
_NAME_WITHIN = re.compile(r"([0-9a-f]{32}|[0-9a-f]{16})-[a-z]+-[0-9a-f]{32}")
_COPY = re.compile(_NAME.pattern.removesuffix(r"\.json"))
_DECODER = msgspec.json.Decoder(Entry)

# What reading a small JSON file can raise.
UNDECODABLE = (OSError, ValueError, msgspec.MsgspecError, RecursionError)


class _File(msgspec.Struct):
    format_version: int
    sha256: str
    entry: msgspec.Raw  # left as it is, so that what a later release adds is passed on


def file_name(entry: Entry | Unreadable) -> str:
    return f"{entry.about}-{entry.kind}-{entry.id}.json"


def entry_names(data_dir: Path) -> list[str]:
    """Lists the entries' files, without a sync program's conflict copies and other strays."""
    folder = data_dir / ENTRIES
    return sorted(filter(_NAME.fullmatch, os.listdir(folder))) if folder.is_dir() else []  # noqa: PTH208


def subject_within(name: str) -> str | None:
    """What the entry is about that a file, a draft or a copy is named after."""
    return found[1] if (found := _NAME_WITHIN.search(name)) else None


def entries_in_copies(data_dir: Path) -> list[Entry]:
    """Reads the entries in files that a sync program has renamed. Such a file may be the only copy."""
    folder = data_dir / ENTRIES
    names = os.listdir(folder) if folder.is_dir() else ()  # noqa: PTH208
    copies = (found for name in names if not _NAME.fullmatch(name) and (found := _COPY.match(name)))
    return decode_all({f"{found[0]}.json": read_small(folder / found.string) for found in copies})[0]


def encode(entry: Entry) -> bytes:
    body = msgspec.json.encode(entry, order="deterministic")
    checked = _File(FORMAT_VERSION, hashlib.sha256(body).hexdigest(), msgspec.Raw(body))
    return msgspec.json.encode(checked) + b"\n"


def is_intact(name: str, content: bytes) -> bool:
    """Whether it is an entry's file as it was written, by this release or a later one."""
    return bool(_NAME.fullmatch(name)) and _unwrapped(content) is not None


def decode(name: str, content: bytes) -> Entry | Unreadable:
    problem = "is damaged; fetch from the box again, or restore a backup"
    if stored := _unwrapped(content):
        with suppress(*UNDECODABLE):
            entry: Entry = _DECODER.decode(stored.entry)
            if stored.format_version <= FORMAT_VERSION and file_name(entry) == name:
                return entry
        problem = "is of a kind that this mmtbox does not know; upgrade mmtbox"
    about, kind, entry_id = name.removesuffix(".json").split("-")
    return Unreadable(about, kind, entry_id, problem)


def _unwrapped(content: bytes) -> _File | None:
    try:
        stored = msgspec.json.decode(content, type=_File)
    except UNDECODABLE:
        return None
    return stored if hashlib.sha256(stored.entry).hexdigest() == stored.sha256 else None


def read_small(path: Path) -> bytes:
    """The file's content. Empty if it cannot be read or is too large, which both count as damage."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError:
        return b""
    return content if len(content) <= MAX_BYTES else b""


def read_entry_files(data_dir: Path, names: Iterable[str] | None = None) -> dict[str, bytes]:
    """Reads these entries' files, or else all, and gives their contents by name."""
    names = entry_names(data_dir) if names is None else names
    return {name: read_small(data_dir / ENTRIES / name) for name in names}


def decode_all(files: Mapping[str, bytes]) -> tuple[list[Entry], list[Unreadable]]:
    decoded = [decode(name, content) for name, content in files.items()]
    entries = [each for each in decoded if not isinstance(each, Unreadable)]
    return entries, [each for each in decoded if isinstance(each, Unreadable)]


def write_entry_files(data_dir: Path, files: Mapping[str, bytes]) -> None:
    """Stores entries, erasures last, so that none is ever here without the move that keeps its exam."""
    make_shared_folder(data_dir / ENTRIES)
    for name in sorted(files, key=lambda name: name.startswith("erased")):
        write_durably(data_dir / ENTRIES / name, files[name], shared=True)
