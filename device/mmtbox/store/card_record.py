"""The record as the running box sees it. It opens only the exams that bear on one patient number."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from mmtbox.core.errors import DamagedExamError, ExamError
from mmtbox.core.live_exam import Brief
from mmtbox.record.entries import Move, SamePerson
from mmtbox.record.listing import Condition, ExamName, Listing
from mmtbox.record.record import FiledExam, Patient, Record
from mmtbox.store.corrections import read_listing
from mmtbox.store.entry_files import ENTRIES, decode_all, entry_names, read_entry_files, read_small
from mmtbox.store.exam_folder import CLEARED, EXAMS, decode_note, list_exams
from mmtbox.store.recorder import CardRecorder

log = logging.getLogger(__name__)

_OF_OWNERSHIP = ("-move-", "-sameperson-", "-erasure-")  # in the names of the entries that can span numbers


class CardRecord:
    """The card's simulated exams or its real ones, with any changes that a laptop makes meanwhile."""

    def __init__(
        self,
        data_dir: Path,
        box: str,
        simulated: bool,
        names: list[ExamName],
        set_aside: Callable[[ExamName, str], None],
    ) -> None:
        self._data_dir, self._box, self._set_aside = data_dir, box, set_aside
        self._names = [name for name in names if name.simulated == simulated]
        self.open: dict[ExamName, CardRecorder] = {}  # They answer for their files until they are closed.
        self._listings: dict[ExamName, Listing] = {}
        self._records: dict[int, Record] = {}
        self._stamps = self._folder_stamps()
        self._read_entries()

    def add(self, name: ExamName, exam: CardRecorder) -> None:
        """Takes in an exam that has just been begun or resumed."""
        self.open[name] = exam
        self._listings.pop(name, None)
        if name not in self._names:
            self._names.append(name)

    def numbers(self) -> Iterator[int]:
        """The patient number of each exam that has not been erased, the latest first."""
        self._refresh()
        return (name.patient for name in reversed(self._names) if name.key not in self._ownership.erased)

    def highest_number(self) -> int:
        """The highest patient number that has been given out, here or on a laptop."""
        self._refresh()
        moves = (each for each in self._ownership.entries if isinstance(each, Move))
        moved = (each.number for each in moves if each.box == self._box)
        return max((*(name.patient for name in self._names), *moved), default=0)

    def of(self, number: int) -> Record:
        """The part of the record that holds everyone who has had this number."""
        self._refresh()
        if self.open:  # Their results change, up to the moment when they are found closed.
            self.open = {name: exam for name, exam in self.open.items() if not exam.is_closed}
            self._records.clear()
        if number not in self._records:
            self._records[number] = self._record_of(number)
        return self._records[number]

    def holder(self, number: int) -> tuple[Patient, FiledExam] | None:
        """Who holds the number, and their latest exam under it. None if it is free."""
        record = self.of(number)
        boxes = {self._box, *(each.listing.box for each in record.exams.values())}
        held = [
            each
            for each in record.exams.values()
            if each.patient and each.label[0] in boxes and each.label[1] == number
        ]
        # An exam that was moved to an earlier holder does not give them the number back.
        taken = [each for each in held if each.patient and each.listing.patient_id in each.patient.ids]
        last = max(taken or held, key=lambda each: each.listing.name, default=None)
        return (last.patient, last) if last and last.patient else None

    def brief(self, exam: FiledExam) -> Brief | None:
        """Its result as corrected. None if that cannot be known here."""
        if exam.brief or exam.listing.name in self.open or not self._has_file(exam.listing.name):
            return exam.brief
        self._listings[exam.listing.name] = listing = self._read(exam.listing.name, exam)
        self._records.clear()
        return listing.brief

    def _has_file(self, name: ExamName) -> bool:
        return (self._data_dir / EXAMS / str(name)).exists()

    def _record_of(self, number: int) -> Record:
        numbers, entries = {number}, self._ownership.entries
        links = [each for each in entries if isinstance(each, SamePerson)]
        for _ in links:  # Each round follows one more link.
            numbers.update(*(each.numbers for each in links if not numbers.isdisjoint(each.numbers)))
        moves = [each for each in entries if isinstance(each, Move) and each.number in numbers]
        moved = {each.exam for each in moves}
        names = [name for name in self._names if name.patient in numbers or (moved and name.key in moved)]
        listings = [self._listing(name) for name in names]
        subjects = {name.key for name in names} | {each.patient for each in moves}
        subjects.update(each.patient_id for each in listings if each.patient_id)
        subjects.update(*map(self._ownership.ids_of, list(subjects)))
        wanted = [name for name in self._other_entries if name.partition("-")[0] in subjects]
        others, _ = decode_all(read_entry_files(self._data_dir, wanted))
        return Record(listings, [*entries, *others], self._ownership.unreadable)

    def _listing(self, name: ExamName) -> Listing:
        if name in self.open:
            return self.open[name].listing
        if name not in self._listings:
            self._listings[name] = self._read(name)
        return self._listings[name]

    def _read(self, name: ExamName, filed: FiledExam | None = None) -> Listing:
        note = self._data_dir / CLEARED / str(name)
        if note.exists() and not self._has_file(name):
            return decode_note(read_small(note), name, self._box)
        try:
            return read_listing(self._data_dir / EXAMS / str(name), name, filed.marks if filed else ())
        except DamagedExamError as error:
            self._set_aside(name, error.problem)
        except ExamError as error:
            log.warning("%s", error)
        return Listing(name=name, box=self._box, condition=Condition.DAMAGED)

    def _folder_stamps(self) -> list[int]:
        folders = (self._data_dir / ENTRIES, self._data_dir / CLEARED)
        return [folder.stat().st_mtime_ns if folder.exists() else 0 for folder in folders]

    def _refresh(self) -> None:
        with suppress(OSError):  # A card that has failed says so when an exam is begun.
            if (stamps := self._folder_stamps()) == self._stamps:
                return
            self._stamps, self._listings, self._records = stamps, {}, {}
            here = {*list_exams(self._data_dir / EXAMS), *list_exams(self._data_dir / CLEARED)}
            here.update(name for name, exam in self.open.items() if not exam.is_closed)
            self._names = [name for name in self._names if name in here]
            self._read_entries()

    def _read_entries(self) -> None:
        names = entry_names(self._data_dir)
        spanning = {name for name in names if any(kind in name for kind in _OF_OWNERSHIP)}
        self._ownership = Record((), *decode_all(read_entry_files(self._data_dir, spanning)))
        self._other_entries = [name for name in names if name not in spanning]
