"""Copying a box's exams into the archive, and clearing from the box what is safely there."""

import json
import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mmtbox.core.errors import DamagedExamError, ExamError, TransferError
from mmtbox.core.progress import progress_bar
from mmtbox.formats.durable import sole_writer, sync_folder, write_durably
from mmtbox.link.transfer import LOG_SUFFIX, sha256_of, stamps_of
from mmtbox.store.exam import read_exam
from mmtbox.store.exam_folder import DAMAGED, EXAMS, ExamName, list_exams
from mmtlab.archive.forgotten import Forgotten
from mmtlab.archive.layout import BOXES, INCOMING, RECEIPTS
from mmtlab.archive.reading import exam_name
from mmtlab.archive.remote import Connection
from mmtlab.core.outputs import writing_to
from mmtlab.core.progress import counted

RECEIPT_VERSION = 1
ATTEMPTS = 4

Stamps = dict[str, list[int]]


@dataclass
class Outcome:
    counts: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class BoxCopy:
    """One box's folder in the archive. An exam counts as pulled once its receipt is written."""

    def __init__(self, archive: Path, connection: Connection) -> None:
        self._archive, self._connection = archive, connection
        self._folder = archive / BOXES / (connection.box_id or "")
        self._incoming = self._folder / INCOMING
        self._on_box: dict[str, Stamps] = connection.ask("list")["files"]
        for name in self._on_box:
            folder, _, exam = name.partition("/")
            if folder not in (EXAMS, DAMAGED) or not ExamName.parse(exam):
                raise TransferError("has exams of a newer format; upgrade mmtbox on this computer")
        if self._on_box and not connection.box_id:
            raise TransferError("has exams but no box-id file; give the whole data folder")

    def pull(self, verify: bool = False) -> Outcome:
        outcome = Outcome()
        if not self._on_box:
            self._erase_forgotten(outcome)  # It may still hold the notes of cleared exams.
            outcome.warnings.append("has no exams; if it should have, check --data-dir")
            return outcome
        with self._alone():
            kept = self._not_forgotten()
            wanted = [name for name in kept if not self._has(name, self._on_box[name], verify)]
            outcome.counts["already here"] = len(kept) - len(wanted)
            total = sum(size for name in wanted for size, _ in self._on_box[name].values())
            with progress_bar("Pulling", total, "B") as bar:
                for name in wanted:
                    try:
                        self._pull_one(name, bar, outcome)
                    except (ExamError, TransferError) as error:
                        outcome.errors.append(str(error).replace(str(self._incoming), EXAMS))
            numbers = [name.number for name in list_exams(self._folder / EXAMS)]
        self._erase_forgotten(outcome)
        if outcome.counts["copied"] and len(set(numbers)) < len(numbers):
            outcome.warnings.append(
                "shares its identity with another box, as after cloning a card, so their patients are "
                "mixed up; delete box-id on one of them, and part the patients with `mmtlab correct`"
            )
        return outcome

    def clear(self, dry_run: bool) -> Outcome:
        """The copy is hashed now, and the box deletes its own only if that has the same hash."""
        outcome = Outcome()
        kept: str | None
        for name in counted([n for n in self._not_forgotten() if n.startswith(EXAMS)], "Clearing"):
            receipt = self._receipt(name)
            if receipt.get("stamps") != self._on_box[name] or receipt["kept_as"] != name:
                kept = "not pulled yet" if receipt.get("kept_as", name) == name else "damaged"
            elif not self._intact(receipt, rehash=True):
                kept = "the copy here is damaged or missing; pull with --verify"
            elif dry_run:
                kept = "still open" if LOG_SUFFIX in receipt["stamps"] else None
            else:
                kept = self._connection.ask("clear", file=name, sha256=receipt["sha256"])["kept"]
            if kept:
                outcome.counts[f"kept ({kept})"] += 1
            else:
                outcome.counts["would be cleared" if dry_run else "cleared"] += 1
        if not dry_run:
            self._erase_forgotten(outcome)
        return outcome

    def _not_forgotten(self) -> list[str]:
        forgotten = Forgotten.read(self._archive)
        return [name for name in self._on_box if not forgotten.has(exam_name(Path(name)))]

    def _erase_forgotten(self, outcome: Outcome) -> None:
        if not (digests := Forgotten.read(self._archive).exams):
            return
        try:
            answer = self._connection.ask("erase", digests=sorted(digests))
        except TransferError as error:
            if len(self._not_forgotten()) < len(self._on_box):
                outcome.warnings.append(f"still holds exams of an erased patient, since it {error}")
            return
        outcome.counts["erased"] = answer["erased"]
        if answer["still_open"]:
            outcome.warnings.append(
                "an exam of an erased patient is still open; pull again once it has ended"
            )

    def _is_of_erased_patient(self, draft: Path, outcome: Outcome) -> bool:
        """For an exam that was never pulled before the patient was erased."""
        forgotten = Forgotten.read(self._archive)
        if not forgotten.patients or (self._folder / EXAMS / draft.name).exists():
            return False
        exam = read_exam(draft)
        was_before = forgotten.was_before_erasure(exam)
        if was_before is None:
            outcome.warnings.append(
                f"has an exam under the erased number {exam.patient}, whose date does not tell if it is the "
                "same person; it is kept, so forget that patient again if it is"
            )
        elif was_before:
            Forgotten({exam_name(draft).digest}).add_to(self._archive)
        return bool(was_before)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with writing_to(self._folder):
            for folder in (EXAMS, RECEIPTS):
                (self._folder / folder).mkdir(parents=True, exist_ok=True)
            with sole_writer(self._folder / RECEIPTS):  # a second pull waits, and finds nothing to do
                try:
                    yield
                finally:
                    shutil.rmtree(self._incoming, ignore_errors=True)

    def _receipt_path(self, name: str) -> Path:
        return self._folder / RECEIPTS / f"{name.replace('/', '-')}.json"

    def _receipt(self, name: str) -> dict[str, Any]:
        """Empty if there is none that can be read, which only costs another copy."""
        with suppress(OSError, TypeError, ValueError):
            receipt = dict(json.loads(self._receipt_path(name).read_bytes()))
            if receipt.keys() >= {"stamps", "kept_as", "sha256"}:
                return receipt
        return {}

    def _has(self, name: str, stamps: Stamps, verify: bool) -> bool:
        receipt = self._receipt(name)
        return receipt.get("stamps") == stamps and self._intact(receipt, verify)

    def _intact(self, receipt: dict[str, Any], rehash: bool) -> bool:
        path = self._folder / receipt["kept_as"]
        untouched = not rehash and stamps_of(path).get("") == receipt["stamps"].get("")
        return bool(untouched) or (path.is_file() and sha256_of(path) == str(receipt["sha256"]))

    def _pull_one(self, name: str, bar: Any, outcome: Outcome) -> None:
        draft = self._incoming / Path(name).name
        stamps = next(filter(None, (self._fetch(name, draft, bar) for _ in range(ATTEMPTS))), None)
        if stamps is None:
            raise TransferError(f"{name}: kept changing, or arrived damaged; pull again after the exam")
        if name.startswith(EXAMS) and self._is_sound(draft, self._folder / name):
            if self._is_of_erased_patient(draft, outcome):
                return
            kept_as = name
            outcome.counts["copied while still open" if LOG_SUFFIX in stamps else "copied"] += 1
        else:
            kept_as = f"{DAMAGED}/{draft.name}"
            outcome.counts["damaged"] += 1
            outcome.warnings.append(
                f"{draft.name} is damaged on the box; it is kept in {self._folder / DAMAGED}"
            )
        target = self._folder / kept_as
        target.parent.mkdir(exist_ok=True)
        sha256 = sha256_of(draft)
        os.utime(draft, ns=(stamps[""][1],) * 2)
        for suffix in (LOG_SUFFIX, ""):
            with suppress(FileNotFoundError):
                Path(f"{draft}{suffix}").replace(f"{target}{suffix}")
        sync_folder(target.parent)
        receipt = {"format_version": RECEIPT_VERSION, "stamps": stamps, "kept_as": kept_as, "sha256": sha256}
        write_durably(self._receipt_path(name), f"{json.dumps(receipt)}\n".encode())

    def _fetch(self, name: str, draft: Path, bar: Any) -> Stamps | None:
        shutil.rmtree(self._incoming, ignore_errors=True)
        self._incoming.mkdir()
        stamps: Stamps = self._connection.ask("send", file=name)["stamps"]
        intact = True
        for suffix in (each for each in ("", LOG_SUFFIX) if each in stamps):
            with Path(f"{draft}{suffix}").open("wb") as file:
                intact &= self._connection.wire.receive_file(lambda chunk: bar.update(file.write(chunk)))
                file.flush()
                os.fsync(file.fileno())
        return stamps if self._connection.wire.receive()["steady"] and intact else None

    @staticmethod
    def _is_sound(draft: Path, earlier: Path) -> bool:
        """Folds the log in. A copy that holds less than the earlier one never takes its place."""
        try:
            with closing(sqlite3.connect(draft)) as db:
                if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                    return False
                db.execute("PRAGMA journal_mode = DELETE")
            count = len(read_exam(draft).results)
        except (sqlite3.DatabaseError, DamagedExamError):
            return False
        with suppress(ExamError):
            return count >= len(read_exam(earlier).results)
        return True
