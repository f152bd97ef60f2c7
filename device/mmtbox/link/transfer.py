"""The box's end of `mmtlab pull`, `clear`, `deploy` and `rollback`. It never opens an exam for writing."""

import hashlib
import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from mmtbox.core.errors import MmtError, TransferError, Trouble
from mmtbox.formats.config import data_dir_of, load_settings
from mmtbox.formats.durable import sync_folder
from mmtbox.link.box_state import box_state
from mmtbox.link.wire import Wire
from mmtbox.record.listing import ExamName
from mmtbox.record.record import Record
from mmtbox.store.card_files import write_shared
from mmtbox.store.corrections import read_listing
from mmtbox.store.entry_files import decode_all, is_intact, read_entry_files, read_small, write_entry_files
from mmtbox.store.exam_folder import (
    CLEARED,
    DAMAGED,
    EXAMS,
    LOG_SUFFIX,
    encode_note,
    erase_files,
    files_to_erase,
    list_exams,
    read_box_id,
    record_lock,
)
from mmtbox.store.models import ModelStore, parse_model
from mmtbox.tasks.task_table import task_named


def answer_requests(wire: Wire) -> None:
    """Serves a laptop until it hangs up. Its first message names the folders."""
    with suppress(EOFError):
        session: _Session | None = None
        while True:
            try:
                request = wire.receive()
                session = session or _Session(wire, request.get("config"), request.get("data_dir"))
                wire.send(**session.answer(request))
            except MmtError as error:
                wire.send(error=str(error), trouble=error.trouble)
            except OSError as error:
                remedy = "join the mmtbox group, or check the card"
                wire.send(error=f"{error.filename}: {error.strerror}; {remedy}", trouble=Trouble.NOT_SET_UP)


def stamps_of(path: Path) -> dict[str, list[int]]:
    """Size and time of an exam and of its log. They are only compared, so a wrong clock does no harm."""
    stamps = {}
    for suffix in ("", LOG_SUFFIX):
        with suppress(FileNotFoundError):
            found = Path(f"{path}{suffix}").stat()
            stamps[suffix] = [found.st_size, found.st_mtime_ns]
    return stamps


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def as_text(files: dict[str, bytes]) -> dict[str, str]:
    """Small files, as they go into a message. Latin-1 keeps every byte."""
    return {name: content.decode("latin-1") for name, content in files.items()}


def as_bytes(files: dict[str, str]) -> dict[str, bytes]:
    return {name: text.encode("latin-1", "replace") for name, text in files.items()}


def _exam(name: str) -> ExamName:
    if (parsed := ExamName.parse(name)) is None:
        raise TransferError(f"{name}: is not an exam; use `mmtlab pull`")
    return parsed


class _Session:
    def __init__(self, wire: Wire, config: str | None, data_dir: str | None) -> None:
        self._wire, self._settings = wire, load_settings(config)
        self._data_dir = Path(data_dir).expanduser() if data_dir else data_dir_of(self._settings)
        if not self._data_dir.is_dir():
            problem = "no such folder; start the box once, or give --data-dir"
            raise TransferError(f"{self._data_dir}: {problem}", Trouble.NOT_SET_UP)

    def answer(self, request: dict[str, Any]) -> dict[str, Any]:
        match request:
            case {"do": "open"}:
                return {"box": read_box_id(self._data_dir)}
            case {"do": "list"}:
                return self._list()
            case {"do": "state"}:
                return dict(msgspec.to_builtins(box_state(self._data_dir, self._settings)))
            case {"do": "notes", "names": list(names)}:
                folder = self._data_dir / CLEARED
                return {"notes": as_text({name: read_small(folder / str(_exam(name))) for name in names})}
            case {"do": "tell", "entries": dict(entries), "notes": dict(notes)}:
                return self._take(as_bytes(entries), as_bytes(notes))
            case {"do": "send", "file": str(name)}:
                return self._send(self._path(name))
            case {"do": "clear", "file": str(name), "sha256": str(sha256)}:
                return {"kept": self._clear(self._path(name), sha256)}
            case {"do": "install", "names": list(names)}:
                return self._install(names)
            case {"do": "rollback", "task": str() | None as task}:
                return {"slots": list(ModelStore(self._data_dir).roll_back(self._settings, task))}
        raise TransferError("does not know that request; upgrade mmtbox on the box", Trouble.OLD_BOX)

    def _path(self, name: str) -> Path:
        folder, _, exam = name.partition("/")
        if folder not in (EXAMS, DAMAGED) or not ExamName.parse(exam):
            raise TransferError(f"{name}: is not an exam; use `mmtlab pull`")
        return self._data_dir / name

    def _list(self) -> dict[str, Any]:
        """Tells what is on the card. A damaged entry is left out, so that the laptop sends it again."""
        names = (f"{f}/{name}" for f in (EXAMS, DAMAGED) for name in list_exams(self._data_dir / f))
        entries = read_entry_files(self._data_dir)
        return {
            "files": {name: stamps_of(self._data_dir / name) for name in names},
            "cleared": [str(name) for name in list_exams(self._data_dir / CLEARED)],
            "entries": as_text({name: each for name, each in entries.items() if is_intact(name, each)}),
        }

    def _take(self, entries: dict[str, bytes], notes: dict[str, bytes]) -> dict[str, Any]:
        """Stores a laptop's entries and its newer notes of cleared exams, and erases what the record says."""
        if not all(is_intact(name, content) for name, content in entries.items()):
            raise TransferError("a correction arrived damaged; pull again", Trouble.BROKEN_OFF)
        with record_lock(self._data_dir):
            write_entry_files(self._data_dir, entries)
            for name, content in notes.items():
                path = self._data_dir / CLEARED / str(_exam(name))
                if path.exists() and read_small(path) != content:
                    write_shared(path, content)
            record = Record((), *decode_all(read_entry_files(self._data_dir)))
            erased, still_open = erase_files(self._data_dir, files_to_erase(self._data_dir, record))
        return {"erased": len(erased), "still_open": len(still_open)}

    def _send(self, path: Path) -> dict[str, Any]:
        """Sends an exam and its log. They are steady only if neither changed while they were read."""
        stamps = stamps_of(path)
        try:
            if LOG_SUFFIX not in stamps:
                with path.open("rb") as file:
                    self._wire.send(stamps=stamps)
                    self._wire.send_file(file)
                return {"steady": stamps_of(path) == stamps}
            # Read at once: the box writes every two seconds, which is sooner than a slow line would finish.
            contents = [Path(f"{path}{suffix}").read_bytes() for suffix in stamps]
        except FileNotFoundError:  # the exam has just ended, or been cleared
            contents = []
        if not contents or stamps_of(path) != stamps:
            self._wire.send(stamps={})
            return {"steady": False}
        self._wire.send(stamps=stamps)
        for content in contents:
            self._wire.send_file(io.BytesIO(content))
        return {"steady": True}

    def _clear(self, path: Path, sha256: str) -> str | None:
        """Replaces a pulled exam by its note. Returns why it stays, or None once it is gone."""
        if LOG_SUFFIX in stamps_of(path):
            return "still open"
        if sha256_of(path) != sha256:
            return "changed since it was pulled"
        name = _exam(path.name)
        listing = read_listing(path, name, ())
        if task_named(name.task).resumable and not listing.finished:
            arm = (name.patient, name.side, name.task)
            names = [*list_exams(path.parent), *list_exams(self._data_dir / CLEARED)]
            if not any((n.patient, n.side, n.task) == arm and n.number > name.number for n in names):
                return "paused, and can be resumed"
        note_path = self._data_dir / CLEARED / path.name
        try:
            write_shared(note_path, encode_note(listing))
        except OSError:  # A card with no block free still has room for a name, and the laptop fills it in.
            note_path.touch()
        path.unlink()
        sync_folder(path.parent)
        return None

    def _install(self, names: list[str]) -> dict[str, Any]:
        files = [io.BytesIO() for _ in names]
        intact = [self._wire.receive_file(file.write) for file in files]
        if not all(intact):
            name = names[intact.index(False)]
            raise TransferError(f"{name}: arrived damaged; deploy it again", Trouble.BROKEN_OFF)
        models = [parse_model(file.getvalue(), name) for file, name in zip(files, names, strict=True)]
        store = ModelStore(self._data_dir)
        is_new = store.install(models, self._settings)
        roles = (store.load(model.sha256, self._settings).role(self._settings) for model in models)
        return {
            "is_new": is_new,
            "roles": [role and str(role) for role in roles],
            "tasks": self._settings.exam.tasks,
        }
