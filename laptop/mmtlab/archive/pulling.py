"""Meeting a box: exchanging entries with it, copying its exams, and clearing those that are safely here."""

import os
import shutil
import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mmtbox.core.errors import DamagedExamError, ExamError, TransferError, Trouble, plural
from mmtbox.core.progress import progress_bar
from mmtbox.formats.durable import PARTIAL, patiently, write_durably
from mmtbox.link.transfer import as_bytes, as_text, sha256_of
from mmtbox.record.listing import Condition, ExamName, Listing
from mmtbox.store.corrections import read_listing
from mmtbox.store.entry_files import file_name, is_intact, read_entry_files, read_small
from mmtbox.store.exam_folder import CLEARED, DAMAGED, EXAMS, LOG_SUFFIX, encode_note
from mmtlab.archive.archive import Archive
from mmtlab.archive.index import stamp_of
from mmtlab.archive.layout import BOXES, INCOMING, Receipt, Stamps, file_copy, read_receipt
from mmtlab.archive.remote import Connection
from mmtlab.core.outputs import Tally, writing_to
from mmtlab.core.progress import counted

ATTEMPTS = 4
TOO_OLD = "is too old to take corrections and erasures; upgrade mmtbox on the box"


class BoxCopy:
    """One box's folder in the archive. An exam counts as pulled once its receipt is written."""

    def __init__(self, archive: Archive, connection: Connection) -> None:
        self._archive, self._connection, self._tally = archive, connection, Tally()
        self._folder = archive.folder / BOXES / (connection.box_id or "")
        self._incoming = self._folder / INCOMING
        listed = connection.ask("list")
        self._files: dict[str, Stamps] = listed["files"]
        self._entries = as_bytes(listed.get("entries", {}))
        self._cleared = [_name_of(f"{EXAMS}/{name}") for name in listed.get("cleared", ())]
        self._names = {file: _name_of(file) for file in self._files}
        if self._files and not connection.box_id:
            raise TransferError(
                "has exams but no box-id file; give the whole data folder", Trouble.NOT_SET_UP
            )

    def pull(self, verify: bool = False) -> Tally:
        tally = self._tally
        if not (self._files or self._cleared):
            tally.warnings.append("has no exams; if it should have, check --data-dir")
            return tally
        with writing_to(self._folder):
            for draft in self._folder.glob(f"*/.*{PARTIAL}"):  # of a run that was killed
                patiently(draft.unlink)
            self._take_entries()
            kept = self._not_erased()
            unsound = {key for key, each in self._archive.record.exams.items() if not each.is_sound}
            wanted = [
                file for file in kept if not self._has(file, verify or self._names[file].key in unsound)
            ]
            tally.counts["already here"] = len(kept) - len(wanted)
            try:
                self._pull_files(wanted)
            finally:
                shutil.rmtree(self._incoming, ignore_errors=True)
            if self._take_notes() or wanted:
                self._archive.merge({})
            self._give_entries()
        exams = (self._archive.record.exams.get(name.key) for name in self._cleared)
        if missing := sum(bool(each and each.listing.condition is Condition.MISSING) for each in exams):
            tally.warn(
                f"has cleared {plural(missing, 'exam')} that this archive lacks; "
                "restore a backup from the laptop that cleared them",
                Trouble.CLEARED_ELSEWHERE,
            )
        tally.counts["undecided"] = sum(bool(each.doubt) for each in self._archive.record.unowned)
        return tally

    def clear(self, dry_run: bool) -> Tally:
        """Deletes from the box each exam whose copy here, hashed now, has the same hash as the box's."""
        tally, cleared = self._tally, []
        for file in counted([each for each in self._not_erased() if each.startswith(EXAMS)], "Clearing"):
            receipt, kept = read_receipt(self._folder / file), None
            if not receipt or receipt.stamps != self._files[file]:
                kept = "damaged" if self._has(file, verify=False) else "not pulled yet"
            elif not self._is_intact(receipt, rehash=True):
                kept = "the copy here is damaged or missing; pull with --verify"
            elif dry_run:
                kept = "still open" if LOG_SUFFIX in receipt.stamps else None
            elif not (kept := self._connection.ask("clear", file=file, sha256=receipt.sha256)["kept"]):
                cleared.append(self._names[file])
            tally.counts[f"kept ({kept})" if kept else "would be cleared" if dry_run else "cleared"] += 1
        if not dry_run and self._connection.box_id:
            self._cleared += cleared
            with writing_to(self._folder):
                self._take_entries()
                self._take_notes()
                self._give_entries()
        return tally

    def _not_erased(self) -> list[str]:
        return [file for file, name in self._names.items() if name.key not in self._archive.record.erased]

    def _take_entries(self) -> None:
        """Stores the box's entries that this archive lacks, or has only damaged."""
        known = {file_name(each) for each in self._archive.record.entries}
        if new := _intact({name: content for name, content in self._entries.items() if name not in known}):
            self._archive.merge(new)

    def _take_notes(self) -> bool:
        """Copies what the box has kept of the exams that it cleared. Returns whether any was new."""
        record, folder = self._archive.record, self._folder / CLEARED
        here = set(os.listdir(folder)) if folder.is_dir() else set()  # noqa: PTH208
        listed = {key for key, each in record.exams.items() if each.listing.patient_id}
        kept = (name for name in self._cleared if name.key not in record.erased)
        wanted = [name for name in kept if not (f"{name}.json" in here and name.key in listed)]
        if not wanted or self._connection.is_outdated:
            return False
        notes = as_bytes(self._connection.ask("notes", names=list(map(str, wanted)))["notes"])
        self._keep_notes({name: notes.get(str(name), b"") for name in wanted})
        return True

    def _note_path(self, name: ExamName) -> Path:
        return self._folder / CLEARED / f"{name}.json"

    def _keep_notes(self, notes: Mapping[ExamName, bytes]) -> None:
        for name, content in notes.items():
            if not (path := self._note_path(name)).exists() or read_small(path) != content:
                path.parent.mkdir(parents=True, exist_ok=True)
                write_durably(path, content)

    def _give_entries(self) -> None:
        """Sends the entries on the box's exams and patients, and the corrected results of cleared exams."""
        if self._connection.is_outdated:
            self._tally.warn(TOO_OLD, Trouble.OLD_BOX)
            return
        record = self._archive.record
        keys = {name.key for name in (*self._names.values(), *self._cleared)}
        names = [file_name(each) for each in record.entries_for(keys) if not record.is_obsolete(each)]
        lacking = (name for name in names if name not in self._entries)
        entries, notes = _intact(read_entry_files(self._archive.folder, lacking)), self._notes_to_give()
        by_name = {str(name): note for name, note in notes.items()}
        answer = self._connection.ask("tell", entries=as_text(entries), notes=as_text(by_name))
        self._keep_notes(notes)
        self._tally.counts["erased"] = answer["erased"]
        if answer["still_open"]:
            self._tally.warn(
                "an erased exam is still open on it; pull again once it has ended", Trouble.STILL_OPEN
            )

    def _notes_to_give(self) -> dict[ExamName, bytes]:
        """The notes that say more than the box's. A corrected one always goes, since a clone may lack it."""
        exams = (self._archive.record.exams.get(name.key) for name in self._cleared)
        listings = (each.listing for each in exams if each and each.is_sound)
        return {
            each.name: note
            for each in listings
            if (note := encode_note(each)) != read_small(self._note_path(each.name)) or each.marks
        }

    def _has(self, file: str, verify: bool) -> bool:
        """Whether the file is here as the box has it, be that sound or damaged."""
        name = file.partition("/")[2]
        receipts = (read_receipt(self._folder / kind / name) for kind in (EXAMS, DAMAGED))
        return any(
            each and each.stamps == self._files[file] and self._is_intact(each, verify) for each in receipts
        )

    def _is_intact(self, receipt: Receipt, rehash: bool) -> bool:
        path = self._folder / receipt.kept_as
        is_untouched = not rehash and list(stamp_of(path)) == receipt.stamps[""]
        return is_untouched or (path.is_file() and sha256_of(path) == receipt.sha256)

    def _pull_files(self, files: list[str]) -> None:
        total = sum(size for file in files for size, _ in self._files[file].values())
        with progress_bar("Pulling", total, "B") as bar:
            for file in files:
                try:
                    self._pull_one(file, bar)
                except (ExamError, TransferError) as error:
                    problem = str(error).replace(str(self._incoming), EXAMS)
                    self._tally.errors.append(TransferError(problem, error.trouble))

    def _pull_one(self, file: str, bar: Any) -> None:
        name, tally = self._names[file], self._tally
        draft = self._incoming / str(name)
        stamps = next(filter(None, (self._fetch(file, draft, bar) for _ in range(ATTEMPTS))), None)
        if stamps is None:
            raise TransferError(
                f"{file}: kept changing, or arrived damaged; pull again after the exam", Trouble.STILL_OPEN
            )
        listing = self._checked(draft, name) if file.startswith(EXAMS) else None
        if listing:
            tally.counts["copied while still open" if LOG_SUFFIX in stamps else "copied"] += 1
        else:
            tally.counts["damaged"] += 1
            tally.warn(
                f"{name} is damaged on the box; it is kept in {self._folder / DAMAGED}", Trouble.DAMAGED_EXAM
            )
        kept_as = f"{EXAMS if listing else DAMAGED}/{name}"
        receipt = Receipt(stamps=stamps, kept_as=kept_as, sha256=sha256_of(draft), listing=listing)
        file_copy(draft, self._folder / kept_as, receipt)

    def _fetch(self, file: str, draft: Path, bar: Any) -> Stamps | None:
        self._incoming.mkdir(parents=True, exist_ok=True)
        for leftover in self._incoming.glob(f"{draft.name}*"):  # An earlier try's log would spoil this copy.
            patiently(leftover.unlink)
        stamps: Stamps = self._connection.ask("send", file=file)["stamps"]
        intact = True
        for suffix in (each for each in ("", LOG_SUFFIX) if each in stamps):
            with Path(f"{draft}{suffix}").open("wb") as copy:
                intact &= self._connection.wire.receive_file(lambda chunk: bar.update(copy.write(chunk)))
                copy.flush()
                os.fsync(copy.fileno())
        return stamps if self._connection.wire.receive()["steady"] and intact else None

    def _checked(self, draft: Path, name: ExamName) -> Listing | None:
        """Folds the log in, and lists the exam. None if it is damaged, or holds less than our copy."""
        try:
            with closing(sqlite3.connect(draft)) as db:
                if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                    return None
                db.execute("PRAGMA journal_mode = DELETE")
            listing = read_listing(draft, name, ())
        except (sqlite3.DatabaseError, DamagedExamError):
            return None
        with suppress(ExamError):
            if listing.progress < read_listing(self._folder / EXAMS / str(name), name, ()).progress:
                return None
        return listing


def _intact(entry_files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {name: content for name, content in entry_files.items() if is_intact(name, content)}


def _name_of(file: str) -> ExamName:
    folder, _, exam = file.partition("/")
    if folder not in (EXAMS, DAMAGED) or not (name := ExamName.parse(exam)):
        raise TransferError(
            "has exams of a newer format; upgrade mmtbox on this computer", Trouble.OLD_LAPTOP
        )
    return name
