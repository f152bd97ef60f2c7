"""An archive, or a box's own data folder: its record, its exams as corrected, and adding entries to it."""

import logging
import platform
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import msgspec

from mmtbox.core.errors import DataError, ExamError, TooFewError, Trouble, append_if
from mmtbox.formats.durable import sole_writer, write_durably
from mmtbox.formats.recording import Samples, samples_of
from mmtbox.record.entries import Admission, Description, Entry
from mmtbox.record.record import FiledExam, Patient, Record
from mmtbox.store.corrections import with_corrections
from mmtbox.store.entry_files import (
    ENTRIES,
    decode_all,
    encode,
    entries_in_copies,
    entry_names,
    file_name,
    read_entry_files,
    write_entry_files,
)
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.exam_folder import record_lock
from mmtlab.archive.erasing import erase, erase_reports
from mmtlab.archive.index import Index, Page, exam_files_in
from mmtlab.archive.layout import BOXES, MADE_FROM
from mmtlab.archive.naming import patients_fitting, the_patient, trail_of
from mmtlab.archive.patient_table import PatientTable
from mmtlab.archive.upgrade import read_upgrade, stop_earlier_releases, with_fixed_id
from mmtlab.core.outputs import Trained, publish, writing_to

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CorrectedExam:
    """An opened exam. `exam` is as corrected, `as_taken` as the box stored it, and `filed` its place."""

    exam: Exam
    as_taken: Exam
    filed: FiledExam
    entries: Sequence[Entry]  # on it, and on the admission that it ends

    @property
    def patient(self) -> Patient:
        assert self.filed.patient
        return self.filed.patient

    @property
    def corrections(self) -> list[str]:
        """Each correction in words, the earliest first."""
        return [words for _, words in trail_of(self.entries)]

    @property
    def trail(self) -> list[str]:
        """Each correction in words, with when and where it was made."""
        return [
            append_if(f"Corrected {first.made[:10]}", f" on {first.author}", first.author) + f": {words}"
            for first, words in trail_of(self.entries)
        ]

    def samples(self) -> Samples:
        """Reads the samples. There are none if they are damaged, since the results may still be whole."""
        try:
            return samples_of(self.exam.events())
        except ExamError:
            log.warning("%s: its samples are damaged; pull it again with --verify", self.exam.path)
            return Samples({})


@dataclass(frozen=True)
class Opener:
    """Call it to open one exam as corrected. It can be sent to another process."""

    path: Path
    filed: FiledExam
    entries: Sequence[Entry]

    def __call__(self) -> CorrectedExam:
        filed, as_taken = self.filed, read_exam(self.path)
        exam = replace(with_corrections(as_taken, filed.marks), side=filed.side, examiner=filed.examiner)
        if filed.patient:
            exam = replace(exam, patient=filed.patient.number, patient_id=filed.patient.id)
        if filed.when:
            exam = replace(exam, started=filed.when.utc.isoformat(), date_source=filed.when.source)
        return CorrectedExam(exam, as_taken, filed, self.entries)


class Archive:
    """The archive as it is now. Opening it also finishes any upgrade or erasure that was cut short."""

    def __init__(self, folder: Path, may_be_empty: bool = False, is_thorough: bool = False) -> None:
        """Reads the archive. If `is_thorough`, it also looks for stray copies of erased exams."""
        if not folder.is_dir():
            raise DataError(f"{folder}: no such folder; give the one that `mmtlab pull --archive` filled")
        self.folder = folder
        self.left_out: Counter[str] = Counter()
        self.unerased = ""  # what could not be erased, and why
        with ExitStack() as stack:
            if is_kept_up := (folder / BOXES).is_dir() or (folder / ENTRIES).is_dir():
                with suppress(OSError):  # It may be on a disk that cannot be written.
                    stack.enter_context(record_lock(folder))
            self._read()
            try:
                if is_kept_up:
                    self._settle(is_thorough)
            except OSError as error:  # It can be read all the same.
                if self._has_leftovers():
                    reason = f"cannot be erased ({error.strerror}); close it if it is open"
                    self.unerased = f"{error.filename}: {reason}"
        if not (self.record.exams or may_be_empty):
            raise TooFewError(f"{folder}: holds no exams; fetch some with `mmtlab pull`")

    @property
    def problems(self) -> list[str]:
        """A line for each file that cannot be used, other than the exams."""
        return [str(each) for each in self.errors]

    @property
    def errors(self) -> list[DataError]:
        """The `problems`, each with its kind."""
        found = [(line, Trouble.LOST_ENTRY) for line in self._lost_entries()]
        found += [(self.table.problem, Trouble.BAD_TABLE), (self.unerased, Trouble.UNERASED)]
        return [DataError(line, trouble) for line, trouble in found if line]

    def _lost_entries(self) -> list[str]:
        lines = [f"{self.folder / ENTRIES / file_name(each)}: {each.problem}" for each in self._unreadable]
        return [*lines, *self._upgrade.problems]

    def patient_named(self, text: str) -> Patient:
        return the_patient(patients_fitting(self.record, text), text)

    def opener(self, exam: FiledExam) -> Opener:
        if not exam.is_sound:
            problem = self.index.problems.get(exam.key, f"{exam.listing.name}: is {exam.listing.condition}")
            raise ExamError(problem, "fetch it again, or restore a backup")
        said = self.record.entries_about(exam.patient.ids if exam.patient else ())
        ending = (each for each in said if isinstance(each, Admission) and each.after == exam.key)
        entries = sorted([*self.record.entries_about([exam.key]), *ending], key=lambda each: each.order)
        return Opener(self.index.copies[exam.listing.name].path, exam, entries)

    def open(self, exam: FiledExam) -> CorrectedExam:
        return self.opener(exam)()

    def open_each(self, exams: Iterable[FiledExam]) -> Iterator[CorrectedExam]:
        return map(self.open, exams)

    def select(self, task: str | None = None, simulated: bool = False) -> list[FiledExam]:
        """A task's real exams by patient; or the simulated ones, if asked for or if there are no others.

        All that it passes over is counted in `left_out`, and it warns of each entry that cannot be read.
        """
        for line in self._lost_entries():
            log.warning("%s", line)
        record, real, made_up = self.record, list[FiledExam](), list[FiledExam]()
        exams = chain(*map(record.exams_of, record.patients.values()), record.unowned)
        for exam in (each for each in exams if task in (None, each.listing.name.task)):
            if exam.is_sound and exam.patient:
                (made_up if exam.listing.name.simulated else real).append(exam)
            else:
                self.left_out[f"{'undecided' if exam.doubt else exam.listing.condition} exams"] += 1
        if real and not simulated:
            self.left_out["simulated exams"] = len(made_up)
            return real
        self.left_out["real exams"] = len(real)
        return made_up

    def add(self, entries: Sequence[Entry]) -> None:
        """Stores what a person has said, after all that they had seen."""
        with writing_to(self.folder):
            for exam in {self.record.exams.get(each.about) for each in entries}:
                stop_earlier_releases(self.folder, exam.listing if exam else None)
        self.merge({file_name(each): encode(each) for each in self._signed(entries)})

    def merge(self, entry_files: Mapping[str, bytes]) -> None:
        """Stores these entries, reads the archive again, and erases what the record then says must go."""
        with writing_to(self.folder), record_lock(self.folder):
            write_entry_files(self.folder, entry_files)
            self._read()
            self._settle(is_thorough=True)

    def remember_pages(self, pages: Mapping[str, Page]) -> None:
        with suppress(OSError), record_lock(self.folder):
            self._refuse_if_erased()
            self.index.pages.update(pages)
            self.index.save()

    @contextmanager
    def publishing(self, report_folder: Path | None = None) -> Iterator[None]:
        """Guards the writing of what was made from its exams: raises `DataError` if one has been erased."""
        self._refuse_if_erased()
        try:
            yield
            if report_folder and report_folder.resolve().is_relative_to(self.folder.resolve()):
                write_durably(report_folder / MADE_FROM, "\n".join(self.record.exams).encode())
        finally:
            self._refuse_if_erased()

    def _refuse_if_erased(self) -> None:
        known = {file_name(each) for each in self.record.entries}
        new, _ = decode_all(read_entry_files(self.folder, set(entry_names(self.folder)) - known))
        if erased := Record((), [*self.record.entries, *new]).erased & self.record.exams.keys():
            erase_reports(self.folder, erased)
            problem = "an exam was erased meanwhile, so nothing is kept; do it again"
            raise DataError(f"{self.folder}: {problem}", Trouble.ERASED_MEANWHILE)

    def _signed(self, entries: Sequence[Entry]) -> list[Entry]:
        """Gives the entries their ids, author and time. They share a counter, so the ids keep their order."""
        ids = sorted(uuid.uuid4().hex for _ in entries)
        counter = 1 + max((each.counter for each in self.record.entries), default=0)
        author, made = platform.node(), datetime.now(UTC).isoformat(timespec="seconds")
        return [
            msgspec.structs.replace(entry, id=entry_id, counter=counter, author=author, made=made)
            for entry, entry_id in zip(entries, ids, strict=True)
        ]

    def _read(self) -> None:
        try:
            self.index, files = Index(self.folder), exam_files_in(self.folder)
            stored, self._unreadable = self.index.entries()
        except OSError as error:
            reason = f"cannot be read ({error.strerror}); check its permissions"
            raise DataError(f"{error.filename}: {reason}") from None
        self._names, self._upgrade = list(files), read_upgrade(self.folder, files)
        stored_ids = {each.id for each in stored}
        found = (*self._upgrade.entries, *entries_in_copies(self.folder))
        self._unstored = list({each.id: each for each in found if each.id not in stored_ids}.values())
        listings = list(self.index.listings(files, [*stored, *self._unstored]))
        mended = {each.id for each in self._unstored}
        self._unreadable = [each for each in self._unreadable if each.id not in mended]
        unreadable = [*self._unreadable, *self._upgrade.unreadable]
        self.record = Record(listings, [*stored, *self._unstored], unreadable)
        self.table = PatientTable(self.folder)
        if described := list(self._descriptions()):
            self._unstored += described
            self.record = Record(listings, [*stored, *self._unstored], unreadable)

    def _descriptions(self) -> Iterator[Entry]:
        """Entries for the facts in the table of patients that the record lacks."""
        for new in self.table.new_descriptions(self.record):
            said = self.record.entries_about(self.record.ids_of(new.patient))
            if not (earlier := [each for each in said if isinstance(each, Description)]):
                yield with_fixed_id(new)  # so that the table in an old backup never overrules a later one
            elif earlier[-1].facts != new.facts:
                yield from self._signed([new])

    def _has_leftovers(self) -> bool:
        """Whether files of an erased exam or a forgotten patient were found in reading."""
        entries = (*self.record.entries, *self._unreadable)
        return len(self._names) > len(self.record.exams) or any(map(self.record.is_obsolete, entries))

    def _settle(self, is_thorough: bool) -> None:
        """Stores what reading has found, and erases what the record says must go."""
        record = self.record
        write_entry_files(self.folder, {file_name(each): encode(each) for each in self._unstored})
        self._upgrade.finish()
        self.table.save()
        has_leftovers = self._has_leftovers()
        if still_open := erase(self.folder, record, self._names) if is_thorough or has_leftovers else None:
            self.unerased = f"{min(still_open)}: is still open; it is erased once it has ended"
        elif has_leftovers:
            self.index.drop_erased(record)
            self._unreadable = [each for each in self._unreadable if not record.is_obsolete(each)]
        try:
            self.table.remove_forgotten(record)
        except (DataError, OSError) as error:
            self.unerased = f"a forgotten patient's row is still in the table, since {error}"
        self.table.save()
        if not still_open:
            self.index.save()


@contextmanager
def changing(folder: Path) -> Iterator[Archive]:
    """Opens the archive to fetch into it, restore, back up or erase. Any other of these waits its turn."""
    with ExitStack() as stack:
        with writing_to(folder):
            (folder / BOXES).mkdir(parents=True, exist_ok=True)
            stack.enter_context(sole_writer(folder / BOXES))
            stop_earlier_releases(folder)
        yield Archive(folder, may_be_empty=True, is_thorough=True)


def publish_training(trained: Trained, folder: Path, source: Archive | None) -> None:
    """Writes a training's files, unless an exam of the archive that it came from has been erased since."""
    with source.publishing(folder) if source else nullcontext():
        publish(trained, folder)
