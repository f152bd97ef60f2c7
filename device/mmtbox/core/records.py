"""What a task asks of the card. The store provides it, from above the tasks, whose results it must know."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import msgspec

from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import SEATED, STRENGTH, Settings
from mmtbox.core.streams import Event


@dataclass(frozen=True)
class Subject:
    """What the therapist chooses before an exam."""

    patient: int
    side: str
    position: str = SEATED
    task: str = STRENGTH
    test: str | None = None
    other_side_n: float | None = None  # the other arm's latest force
    normal_side_n: float | None = None  # the same, if that arm was graded 5
    examiner: int | None = None
    patient_id: str | None = None  # None: whoever holds the number
    compared_with: str | None = None  # the key of the exam that `other_side_n` is from

    def __str__(self) -> str:
        return f"No. {self.patient} {self.side}"


class Brief(msgspec.Struct, frozen=True, omit_defaults=True):
    """An exam's result in brief: all that lists show of it, and all that the box remembers."""

    text: str
    label: str | None = None
    at_least: bool = False
    is_demo: bool = False  # whether a model that was trained on simulated people chose the grade
    reached_deg: float | None = None  # None if no sensor was used
    force_n: float | None = None
    torque_nm: float | None = None
    lever_m: float | None = None
    is_cancelled: bool = False
    is_confirmed: bool = False  # whether the therapist gave their word on the whole exam

    def stands(self, is_finished: bool) -> bool:
        """Whether it is a result for the record: the exam ran to its end, or the therapist gave the grade."""
        return not self.is_cancelled and (is_finished or self.is_confirmed)


@dataclass(frozen=True)
class EarlierExam:
    key: str
    days_ago: int | None  # None if its day is not known
    brief: Brief


class ExamLog(Protocol):
    """An exam that is open for writing. `latest_s` is how far it had got when it was opened."""

    latest_s: float

    @property
    def brief(self) -> Brief | None: ...
    def log(self, event: Event, results: Sequence[Result] = (), model: Model | None = None) -> None: ...
    def add(self, result: Result, model: Model | None = None) -> None: ...
    def finish(self, concluded: bool) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Paused:
    """An exam that was left unfinished, or with parts missing."""

    day: str
    is_likely: bool  # whether the therapist most likely wants to go on with it
    results: tuple[Result, ...]
    reopen: Callable[[], ExamLog]


class Records(Protocol):
    def new_exam(self, subject: Subject, settings: Settings, model: Model | None) -> ExamLog: ...
    def earlier_exams(self, subject: Subject) -> Iterator[EarlierExam]: ...
    def require_room(self) -> None: ...
