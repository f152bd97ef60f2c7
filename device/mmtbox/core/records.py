"""What a task asks of the card. The store provides it, from above the tasks, whose results it must know."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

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

    def __str__(self) -> str:
        return f"No. {self.patient} {self.side}"


class ExamLog(Protocol):
    """An exam that is open for writing. `latest_s` is how far it had got when it was opened."""

    latest_s: float

    def log(self, event: Event, results: Sequence[Result] = (), model: Model | None = None) -> None: ...
    def add(self, result: Result, model: Model | None = None) -> None: ...
    def finish(self, concluded: bool) -> None: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Paused:
    """An exam that was left unfinished, or with parts missing."""

    started: str
    is_likely: bool  # whether the therapist most likely wants to go on with it
    results: tuple[Result, ...]
    reopen: Callable[[], ExamLog]


class Records(Protocol):
    def new_exam(self, subject: Subject, settings: Settings, model: Model | None) -> ExamLog: ...
    def bests(self, subject: Subject, today: bool = False) -> Iterator[Result]: ...
    def require_room(self) -> None: ...
