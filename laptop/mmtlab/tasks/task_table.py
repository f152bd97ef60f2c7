"""The laptop's table of tasks. A task with no row here is still pulled, exported and listed in reports."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import MEASURE, STRENGTH, movement_name
from mmtbox.core.streams import ACTIVE, ANSWERS, ASSISTED, PASSIVE
from mmtbox.store.exam import Exam
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.results import scores_of
from mmtbox.tasks.fma.scale import QUESTIONS, USUAL_NAMES
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.measure.joints import JOINTS
from mmtbox.tasks.measure.results import series_of
from mmtbox.tasks.strength.marks import RESULT
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.task_table import task_named
from mmtlab.archive.archive import CorrectedExam
from mmtlab.pages.course import Course
from mmtlab.tasks.fma.courses import fma_courses
from mmtlab.tasks.fma.history import FmaHistory
from mmtlab.tasks.intent.history import IntentHistory
from mmtlab.tasks.measure.courses import measure_courses
from mmtlab.tasks.measure.history import MeasureHistory
from mmtlab.tasks.strength.courses import strength_courses
from mmtlab.tasks.strength.history import StrengthHistory
from mmtlab.tasks.strength.labels import parse_grade


class TaskHistory(Protocol):
    """Gathers a patient's exams of one task, for the template `history-TASK.html`."""

    def add(self, corrected: CorrectedExam) -> None: ...


@dataclass(frozen=True, kw_only=True)
class LabTask:
    """A row of the table. The export's columns are in the box's row for the task."""

    flags: tuple[str, ...] = ()  # of `correct`, beside --repetition and --grade, which suit every task
    actions: tuple[str, ...] = ()  # the marks that it takes, beside a grade and a discard
    last_number: Callable[[Exam], int] = lambda exam: len(exam.results)
    answers: Callable[[Exam, int], Sequence[str]] = lambda exam, number: ()  # what `correct` accepts
    spelt: Callable[[str], str | None] = str.strip  # a typed answer, as `answers` would have it
    history: Callable[[], TaskHistory] | None = None
    text_lines: Callable[[Any], Iterable[str]] = lambda history: ()  # its part of the text for a record
    courses: Callable[[Any], Iterable[Course]] = lambda history: ()  # from that, for the browser's pages
    template: str = "exam.html"  # for one exam in a patient's report
    template_values: Mapping[str, Any] = field(default_factory=dict)
    has_traces: bool = False  # whether that draws the samples
    title: str | None = None  # over an exam in the report, in place of its position

    @property
    def has_one_grade(self) -> bool:
        """Whether the whole exam has a grade, which a correction may set."""
        return RESULT in self.actions


LAB_TASKS = {
    STRENGTH: LabTask(
        answers=lambda exam, number: GRADE_LABELS,
        spelt=parse_grade,
        flags=("--result", "--step", "--held", "--unaided", "--felt", "--pain"),
        actions=(RESULT, PASSIVE, ASSISTED, ACTIVE, *ANSWERS),
        history=StrengthHistory,
        courses=strength_courses,
        template_values={"tests": TESTS},
        template="exam-strength.html",
        has_traces=True,
    ),
    MEASURE: LabTask(
        flags=("--trial", "--kind"),
        answers=lambda exam, number: getattr(exam.results[number - 1], "possible_kinds", ()),
        spelt=lambda typed: typed.strip().lower(),
        history=MeasureHistory,
        courses=measure_courses,
        text_lines=MeasureHistory.text_lines,
        template="exam-measure.html",
        template_values={"joints": JOINTS, "series_of": series_of},
        has_traces=True,
        title="measured",
    ),
    INTENT: LabTask(
        flags=("--attempt", "--movement"),
        answers=lambda exam, number: [
            *exam.settings.intent.movements,
            *(exam.model or {}).get("movements", ()),
        ],
        spelt=movement_name,
        history=IntentHistory,
        text_lines=IntentHistory.text_lines,
        template="exam-intent.html",
        has_traces=True,
        title="movement intent",
    ),
    FMA: LabTask(
        flags=("--item", "--score"),
        last_number=lambda exam: max(QUESTIONS),
        answers=lambda exam, number: [str(score) for score in QUESTIONS[number].scores],
        history=FmaHistory,
        courses=fma_courses,
        template="exam-fma.html",
        template_values={"names": USUAL_NAMES, "scores_of": scores_of},
        title="Fugl-Meyer",
    ),
}


def lab_task(name: str) -> LabTask:
    return LAB_TASKS.get(name) or LabTask(title=task_named(name).title)
