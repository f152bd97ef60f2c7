"""What is known of an exam without opening it: its file's name, and its listing."""

import hashlib
import re
from datetime import datetime
from enum import StrEnum
from typing import Annotated

import msgspec

from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Brief
from mmtbox.core.settings import STRENGTH

BoxId = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{12}\Z")]
ExamKey = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{16}\Z")]
Id = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{32}\Z")]  # of a patient or an entry

_STEM = r"(?P<number>[0-9]+)-p(?P<patient>[0-9]+)-(?P<side>left|right)-(?P<id>[0-9a-f]{8})"
_ENDING = r"(?:-(?!simulated)(?P<task>[a-z][a-z0-9]*))?(?P<simulated>-simulated)?"
_NAME, _NAME_WITHIN = re.compile(rf"{_STEM}{_ENDING}\.sqlite"), re.compile(_STEM + _ENDING)


class ExamName(msgspec.Struct, frozen=True, order=True):
    """The name of an exam's file. It is the same in every copy, and outlives any damage to the file."""

    number: int
    patient: int
    side: str
    short_id: str
    simulated: bool
    task: str = STRENGTH

    @classmethod
    def parse(cls, name: str) -> "ExamName | None":
        parsed = cls._matched(found) if (found := _NAME.fullmatch(name)) else None
        return parsed if str(parsed) == name else None

    @classmethod
    def keys_within(cls, name: str) -> set[str]:
        """The keys of the exams that a log, a draft or a sync program's copy may be named after."""
        if not (found := _NAME_WITHIN.search(name)):
            return set()
        # In "…-1a2b3c4d-laptop.sqlite", the last word is no task.
        return {cls._matched(found).key, key_of(f"{name[found.start() : found.end('id')]}.sqlite")}

    @classmethod
    def _matched(cls, found: re.Match[str]) -> "ExamName":
        number, patient, task = int(found["number"]), int(found["patient"]), found["task"] or STRENGTH
        return cls(number, patient, found["side"], found["id"], bool(found["simulated"]), task)

    @property
    def key(self) -> str:
        return key_of(str(self))

    def __str__(self) -> str:
        parts = [f"{self.number:06d}", f"p{self.patient}", self.side, self.short_id]
        if self.task != STRENGTH:
            parts.append(self.task)
        if self.simulated:
            parts.append("simulated")
        return "-".join(parts) + ".sqlite"


def key_of(file_name: str) -> str:
    """The hash by which entries refer to an exam. It is all that remains of an erased one."""
    return hashlib.sha256(file_name.encode()).hexdigest()[:16]


class Condition(StrEnum):
    SOUND = "sound"
    DAMAGED = "damaged"  # Its file is here, and cannot be read.
    MISSING = "missing"  # It is known to exist, and this copy of the record lacks it, or its end.


class Listing(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An exam's facts as it was taken, and its result in brief.

    Attributes:
        id, patient_id: None if nothing but the file's name is known.
        pi, run: Which Pi took it, and in which run of the box's program; or None if that is not known.
        admission: The `Admission.start` of the patient's latest one that the box knew of, or None.
        compared_with: The key of the exam that the other arm's force was taken from, or None.
        progress: How many events and results it holds. Of two copies, the one with more is the later.
        marks: The ids of the `Marked` entries that `brief` takes into account.
    """

    name: ExamName
    box: BoxId
    id: Id | None = None
    patient_id: Id | None = None
    test: str | None = None
    position: str | None = None
    examiner: int | None = None
    started: Annotated[datetime, msgspec.Meta(tz=True)] | None = None
    date_source: str | None = None
    finished: bool = False
    pi: str | None = None
    run: str | None = None
    admission: str | None = None
    compared_with: ExamKey | None = None
    progress: tuple[int, int] = (0, 0)
    brief: Brief | None = None
    marks: tuple[Id, ...] = ()
    condition: Condition = Condition.SOUND

    @property
    def when(self) -> Moment | None:
        return Moment(self.started, self.date_source) if self.started else None
