"""Entries: all that is said of an exam or a patient afterwards. They never change."""

from datetime import date
from typing import Annotated, Literal

import msgspec

from mmtbox.record.listing import BoxId, ExamKey, Id

# A note on an exam may have this many characters. Source: convention.
MAX_NOTE_LENGTH = 2000


class _Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="kind", tag=str.lower):
    """What every entry has. `counter` is above any that the author had seen. `made` is only for people."""

    id: str = ""
    counter: Annotated[int, msgspec.Meta(ge=0, le=2**53)] = 0
    author: str = ""
    made: str = ""

    @property
    def order(self) -> tuple[int, str]:
        return self.counter, self.id

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()


class ExamEntry(_Entry, frozen=True, kw_only=True):
    exam: ExamKey

    @property
    def about(self) -> str:
        return self.exam


class Marked(ExamEntry, frozen=True, kw_only=True):
    """A mark as the box itself writes it: a grade, an answer, a discard, a step or an item's score."""

    action: str
    repetition: int
    value: str = ""
    rereads: bool = True  # whether a new fact has the whole exam read again, or only that repetition


class Side(ExamEntry, frozen=True, kw_only=True):
    side: Literal["left", "right"]


class Day(ExamEntry, frozen=True, kw_only=True):
    day: date


class Examiner(ExamEntry, frozen=True, kw_only=True):
    examiner: int


class Note(ExamEntry, frozen=True, kw_only=True):
    text: Annotated[str, msgspec.Meta(max_length=MAX_NOTE_LENGTH)]


class Move(ExamEntry, frozen=True, kw_only=True):
    """Gives the exam to a patient. Their label comes with it, since they may have no exam yet."""

    patient: Id
    box: BoxId
    number: int
    settles: tuple[Id, ...] = ()  # the entries that had left the exam undecided


class PatientEntry(_Entry, frozen=True, kw_only=True):
    patient: Id

    @property
    def about(self) -> str:
        return self.patient


class SamePerson(PatientEntry, frozen=True, kw_only=True):
    """Joins the patient to another, whose label they then go by. `numbers` lets a box find both."""

    other: Id
    numbers: tuple[int, ...]
    is_undone: bool = False


class Admission(PatientEntry, frozen=True, kw_only=True):
    """A new stay in hospital. It begins after the exam `after`, or without that, on `day`."""

    day: date
    after: ExamKey | None = None
    is_undone: bool = False

    @property
    def start(self) -> str:
        return self.after or str(self.day)


class PatientFacts(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a study needs to know of a patient. The age and the weeks are those at the first exam.

    With a `stroke_day`, the record works out the weeks.
    """

    affected_side: Literal["left", "right", "both"] | None = None
    age: float | None = None
    sex: Literal["female", "male", "other"] | None = None
    weeks_since_stroke: float | None = None
    stroke_day: date | None = None

    def is_affected(self, side: str) -> bool | None:
        return self.affected_side in (side, "both") if self.affected_side else None


class Description(PatientEntry, frozen=True, kw_only=True):
    facts: PatientFacts


class Erasure(_Entry, frozen=True, kw_only=True):
    """Erases the exams that a person saw listed, and forgets the patients. It holds only hashes and ids.

    `moves` are the moves of those exams that its author knew. Any other move to someone else keeps its exam.
    """

    exams: frozenset[ExamKey] = frozenset()
    patients: frozenset[Id] = frozenset()
    moves: frozenset[Id] = frozenset()

    @property
    def about(self) -> str:
        return "erased"


Entry = Marked | Side | Day | Examiner | Note | Move | SamePerson | Admission | Description | Erasure


class Unreadable(msgspec.Struct, frozen=True):
    """An entry of which only the file's name is known: it is damaged, or from a later release."""

    about: str
    kind: str
    id: str
    problem: str
