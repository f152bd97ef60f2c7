"""The record: patients, their admissions and the undecided exams, from the exams and the entries alone."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from enum import StrEnum
from itertools import pairwise
from typing import TypeVar

import msgspec

from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Brief, Graded
from mmtbox.core.settings import SHOULDER_FLEXION
from mmtbox.record.entries import (
    Admission,
    Day,
    Description,
    Entry,
    Erasure,
    ExamEntry,
    Examiner,
    Marked,
    Move,
    PatientFacts,
    SamePerson,
    Side,
    Unreadable,
)
from mmtbox.record.listing import Condition, ExamName, Listing

E = TypeVar("E")
Label = tuple[str, int]  # a box, and a patient's number on it

_NO_TIME = datetime.min.replace(tzinfo=UTC)
_AS_LETTERS = str.maketrans("0123456789abcdef", "ghjkmnpqrstvwxyz")  # so that no tag reads as a number


class Doubt(StrEnum):
    """Why an exam is undecided."""

    NOT_LISTED = "its patient was forgotten, and it was not among the exams that were listed"
    MOVED = "it was erased on one laptop, and moved to another patient elsewhere"
    UNREADABLE_MOVE = "it was moved to another patient, and that correction cannot be read"


@dataclass(frozen=True, slots=True)
class Patient:
    """One person. As text it is their label, BOX-N, with their `tag` if they share that with another."""

    id: str
    ids: frozenset[str] = field(compare=False)  # with those that were found to be the same person
    box: str = field(compare=False)
    number: int = field(compare=False)
    labels: frozenset[Label] = field(compare=False)
    simulated: bool = field(compare=False)
    facts: PatientFacts = field(compare=False)
    shares_label: bool = field(compare=False, default=False)

    @property
    def tag(self) -> str:
        return self.id[-4:].translate(_AS_LETTERS)

    @property
    def short_label(self) -> str:
        return f"{self.number}-{self.tag}" if self.shares_label else str(self.number)

    def __str__(self) -> str:
        return f"{self.box}-{self.short_label}"


@dataclass(slots=True, eq=False)
class FiledExam:
    """An exam's place in the record, with its side, day and examiner as corrected.

    It has no `patient` if it is undecided, which `doubt` explains, or if only its file's name is known.
    """

    key: str
    listing: Listing
    label: Label  # as it was last given
    side: str
    when: Moment | None
    examiner: int | None
    entries: Sequence[ExamEntry]
    patient_id: str | None  # as it was last given, whatever has become of that patient
    doubt: Doubt | None = None
    patient: Patient | None = None

    @property
    def marks(self) -> list[Marked]:
        return [each for each in self.entries if isinstance(each, Marked)]

    @property
    def brief(self) -> Brief | None:
        """Its result in brief. None if that is not known, or was corrected after it was last read."""
        return self.listing.brief if self.listing.marks == tuple(each.id for each in self.marks) else None

    @property
    def is_sound(self) -> bool:
        return self.listing.condition is Condition.SOUND

    @property
    def stands(self) -> bool:
        """Whether it is here to be read, is somebody's, and has a result for the record."""
        brief = self.brief
        return bool(self.patient and self.is_sound and brief and brief.stands(self.listing.finished))

    def graded(self, brief: Brief) -> Graded:
        """Gives a muscle test that could be read, with this result."""
        listing = self.listing
        assert self.when and listing.position
        return Graded(
            test=listing.test or SHOULDER_FLEXION,
            side=self.side,
            position=listing.position,
            label=brief.label,
            at_least=brief.at_least,
            demo=brief.is_demo,
            when=self.when,
            run=(listing.box, listing.run),
            number=listing.name.number,
        )


@dataclass(frozen=True)
class Stay:
    """The exams of one admission, in order. The first stay begins with no entry."""

    begun_by: Admission | None
    exams: list[FiledExam]


class Record:
    """Says whose each exam is. The box, the pages, exports, training and erasing all ask it.

    The same exams and entries give the same record, in whatever order they came.
    """

    def __init__(
        self, listings: Iterable[Listing], entries: Iterable[Entry], unreadable: Iterable[Unreadable] = ()
    ) -> None:
        self.entries = sorted(entries, key=lambda each: each.order)
        self.unreadable = list(unreadable)
        self._about: dict[str, list[Entry]] = defaultdict(list)
        self._erasures_of: dict[str, list[Erasure]] = defaultdict(list)
        self._moves_of: dict[str, set[str]] = defaultdict(set)  # their ids, whether or not they can be read
        for entry in self.entries:
            self._about[entry.about].append(entry)
        for erasure in _of_kind(Erasure, self.entries):
            for key in erasure.exams:
                self._erasures_of[key].append(erasure)
        for each in (*self.entries, *self.unreadable):
            if each.kind == "move":
                self._moves_of[each.about].add(each.id)
        self.erased = set(filter(self._is_erased, self._erasures_of))
        self.forgotten = {each for erasure in _of_kind(Erasure, self.entries) for each in erasure.patients}
        self._same_as = _people(_of_kind(SamePerson, self.entries))
        keyed = ((listing.name.key, listing) for listing in listings)
        self.exams = {key: self._filed(key, listing) for key, listing in keyed if key not in self.erased}
        self._clones = _cloned_boxes(each.listing for each in self.exams.values())
        self._exams_of: dict[str, list[FiledExam]] = defaultdict(list)
        for exam in self.exams.values():
            if exam.patient_id and not exam.doubt:
                self._exams_of[self.ids_of(exam.patient_id)[0]].append(exam)
        self.patients = self._patients()
        self.unowned = self.in_order(each for each in self.exams.values() if not each.patient)

    def exams_of(self, patient: Patient) -> list[FiledExam]:
        """The patient's exams in order, with the damaged and missing ones."""
        return self.in_order(self._exams_of[patient.id])

    def perhaps_of(self, patient: Patient) -> list[FiledExam]:
        """The exams that count for nobody, and bear this patient's label."""
        labelled = (each for each in self.unowned if each.label in patient.labels)
        return [each for each in labelled if each.listing.name.simulated == patient.simulated]

    def stays_of(self, patient: Patient) -> list[Stay]:
        """The patient's admissions in order, with the exams that may be theirs. The last may be empty."""
        exams = self.in_order([*self._exams_of[patient.id], *self.perhaps_of(patient)])
        latest = {each.start: each for each in _of_kind(Admission, self.entries_about(patient.ids))}
        admissions = [each for each in latest.values() if not each.is_undone]
        starts = [(self._first_of(each, exams), each) for each in admissions]
        starts.sort(key=lambda start: (start[0], start[1].day))
        bounds = pairwise([(0, None), *starts, (len(exams), None)])
        return [Stay(begun_by, exams[first:stop]) for (first, begun_by), (stop, _) in bounds]

    def in_order(self, exams: Iterable[FiledExam]) -> list[FiledExam]:
        """Sorts exams in each box's own order. The clock may be wrong, so it decides only between boxes."""
        of_card: dict[tuple[str, str], list[FiledExam]] = defaultdict(list)
        for exam in sorted(exams, key=lambda each: (each.listing.name.number, each.key)):
            box = exam.listing.box
            of_card[box, (exam.listing.pi or "") if box in self._clones else ""].append(exam)
        cards = (of_card[card] for card in sorted(of_card))
        return list(heapq.merge(*cards, key=_time_and_name))

    def entries_about(self, subjects: Iterable[str]) -> list[Entry]:
        """The entries on these exams' keys and patients' ids, in order."""
        found = (entry for subject in subjects for entry in self._about.get(subject, ()))
        return sorted(found, key=lambda each: each.order)

    def ids_of(self, patient_id: str) -> Sequence[str]:
        """All the ids of that person. The first is the one that they go by."""
        return self._same_as.get(patient_id, (patient_id,))

    def moves_of(self, key: str) -> set[str]:
        return self._moves_of.get(key, set())

    def unsettled(self, key: str) -> set[str]:
        """The ids of the entries that a move of this exam must settle."""
        unreadable_moves = self.moves_of(key) - {each.id for each in self._about.get(key, ())}
        return {each.id for each in self._erasures_of.get(key, ())} | unreadable_moves

    def is_obsolete(self, entry: Entry | Unreadable) -> bool:
        """Whether it is about an erased exam or a forgotten patient, and so must go too."""
        if isinstance(entry, SamePerson):  # Half of a pair that was joined elsewhere still needs it.
            return {entry.patient, entry.other} <= self.forgotten
        return entry.about in self.erased or entry.about in self.forgotten

    def entries_for(self, keys: Collection[str]) -> list[Entry]:
        """The entries for a box with these exams: on the exams, and on anyone that they were given to."""
        named = {self.exams[key].listing.patient_id for key in keys if key in self.exams}
        named |= {move.patient for move in _of_kind(Move, self.entries_about(keys))}
        ids = {each for patient_id in named if patient_id for each in self.ids_of(patient_id)}

        def concerns(entry: Entry) -> bool:
            if isinstance(entry, Erasure):
                return not (entry.exams.isdisjoint(keys) and entry.patients.isdisjoint(ids))
            is_linked = isinstance(entry, SamePerson) and entry.other in ids
            return entry.about in keys or entry.about in ids or is_linked

        return list(filter(concerns, self.entries))

    def is_comparison_outdated(self, exam: FiledExam) -> bool:
        """Whether its force was compared with an exam that has turned out not to be of the other side."""
        other = self.exams.get(exam.listing.compared_with or "")
        if other is None:
            return exam.listing.compared_with in self.erased
        return other.patient != exam.patient or other.side == exam.side

    def may_be_of_a_clone(self, exam: FiledExam) -> bool:
        """Whether only its number ties it to its patient, while two cards gave out that box's numbers."""
        listing, first_shared = exam.listing, self._clones.get(exam.listing.box)
        is_after_cloning = first_shared is not None and listing.name.number >= first_shared
        return is_after_cloning and listing.pi is None and exam.is_sound and not self.moves_of(exam.key)

    def _is_erased(self, key: str) -> bool:
        """For a listed exam: whether those who listed it knew of every move that could make it another's."""
        erasures, moves = self._erasures_of[key], _of_kind(Move, self._about.get(key, ()))
        harmless = {move.id for move in moves if any(move.patient in each.patients for each in erasures)}
        unseen = self.moves_of(key) - harmless
        return all(any(move in each.moves for each in erasures) for move in unseen)

    def _filed(self, key: str, listing: Listing) -> FiledExam:
        entries = _of_kind(ExamEntry, self._about.get(key, ()))
        label, side = (listing.box, listing.name.patient), listing.name.side
        exam = FiledExam(
            key, listing, label, side, listing.when, listing.examiner, entries, listing.patient_id
        )
        settled: Collection[str] = ()
        for entry in entries:
            match entry:
                case Side():
                    exam.side = entry.side
                case Day():
                    exam.when = Moment.on(entry.day)
                case Examiner():
                    exam.examiner = entry.examiner
                case Move():
                    exam.patient_id, exam.label = entry.patient, (entry.box, entry.number)
                    settled = entry.settles
        if unsettled := self.unsettled(key).difference(settled):
            exam.doubt = Doubt.UNREADABLE_MOVE if unsettled <= self.moves_of(key) else Doubt.MOVED
        elif exam.patient_id and not self.forgotten.isdisjoint(self.ids_of(exam.patient_id)):
            exam.doubt = Doubt.NOT_LISTED
        return exam

    def _patients(self) -> dict[str, Patient]:
        found = [self._patient(patient_id, exams) for patient_id, exams in self._exams_of.items()]
        holders = Counter((label, each.simulated) for each in found for label in each.labels)
        patients = {}
        for each in sorted(found, key=lambda each: (each.box, each.number, each.id)):
            holder_count = holders[(each.box, each.number), each.simulated]
            patients[each.id] = replace(each, shares_label=holder_count > 1)
            for exam in self._exams_of[each.id]:
                exam.patient = patients[each.id]
        return patients

    def _patient(self, patient_id: str, exams: Sequence[FiledExam]) -> Patient:
        ids = frozenset(self.ids_of(patient_id))
        first = min(
            exams, key=lambda each: (each.patient_id != patient_id, each.listing.name.number, each.key)
        )
        descriptions = _of_kind(Description, self.entries_about(ids))
        # Two records that were joined may each know something. Of one fact, the later word counts.
        latest = {each.patient: each for each in descriptions}
        said = [msgspec.structs.asdict(each.facts) for each in descriptions if each is latest[each.patient]]
        facts = PatientFacts(
            **{name: value for each in said for name, value in each.items() if value is not None}
        )
        if facts.stroke_day and (days := [each.when.day for each in exams if each.when]):
            weeks = round((min(days) - facts.stroke_day).days / 7, 1)
            facts = msgspec.structs.replace(facts, weeks_since_stroke=weeks if weeks >= 0 else None)
        labels = frozenset(each.label for each in exams)
        return Patient(patient_id, ids, *first.label, labels, first.listing.name.simulated, facts)

    def _first_of(self, admission: Admission, exams: list[FiledExam]) -> int:
        """The index of its first exam. All after that one belong to it too, whatever their dates."""
        if last := self.exams.get(admission.after or ""):  # It may have gone to another patient since.
            with_last = self.in_order([last, *(each for each in exams if each is not last)])
            return with_last.index(last) + (last in exams)
        for index, exam in enumerate(exams):
            if exam.listing.admission == admission.start or (exam.when and exam.when.day >= admission.day):
                return index
        return len(exams)


def _time_and_name(exam: FiledExam) -> tuple[datetime, ExamName]:
    return exam.when.utc if exam.when else _NO_TIME, exam.listing.name


def _of_kind(kind: type[E], entries: Iterable[object]) -> list[E]:
    return [each for each in entries if isinstance(each, kind)]


def _people(links: Sequence[SamePerson]) -> dict[str, Sequence[str]]:
    """For each id that is joined to another, all the ids of that person."""
    latest = {frozenset((link.patient, link.other)): link for link in links}
    people: dict[str, Sequence[str]] = {}
    for link in (link for link in links if link in latest.values() and not link.is_undone):
        both = [each for one in (link.other, link.patient) for each in people.get(one, (one,))]
        people |= dict.fromkeys(both, tuple(dict.fromkeys(both)))
    return people


def _cloned_boxes(listings: Iterable[Listing]) -> dict[str, int]:
    """For each box whose card was copied, the first exam number that two cards gave out."""
    counts = Counter((each.box, each.name.number) for each in listings)
    return dict(sorted((pair for pair, count in counts.items() if count > 1), reverse=True))
