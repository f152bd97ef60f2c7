"""What a row of the laptop's table of tasks holds. The export's columns are in the box's row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mmtbox.store.exam import Exam
from mmtlab.archive.archive import CorrectedExam


class TaskHistory(Protocol):
    """Gathers a patient's exams of one task, for the template `history-TASK.html`."""

    def add(self, corrected: CorrectedExam) -> None: ...


@dataclass(frozen=True, kw_only=True)
class LabTask:
    flags: tuple[str, ...] = ()  # of `correct`, beside --repetition and --grade, which suit every task
    actions: tuple[str, ...] = ()  # the marks that it takes, beside a grade and a discard
    last_number: Callable[[Exam], int] = lambda exam: len(exam.results)
    answers: Callable[[Exam, int], Sequence[str]] = lambda exam, number: ()  # what `correct` accepts
    spelt: Callable[[str], str | None] = str.strip  # a typed answer, as `answers` would have it
    history: Callable[[], TaskHistory] | None = None
    template: str = "exam.html"  # for one exam in a patient's report
    template_values: Mapping[str, Any] = field(default_factory=dict)
    has_traces: bool = False  # whether that draws the samples
    title: str | None = None  # over an exam in the report, in place of its position
