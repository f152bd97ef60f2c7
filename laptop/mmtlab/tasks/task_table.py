"""The laptop's table of tasks. A task with no row here is still pulled, exported and listed in reports."""

from mmtbox.core.settings import STRENGTH, movement_name
from mmtbox.core.streams import ACTIVE, ANSWERS, ASSISTED, PASSIVE
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.results import scores_of
from mmtbox.tasks.fma.scale import QUESTIONS, USUAL_NAMES
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.strength.marks import RESULT
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.task_table import task_named
from mmtlab.tasks.fma.history import FmaHistory
from mmtlab.tasks.strength.history import StrengthHistory
from mmtlab.tasks.strength.labels import parse_grade
from mmtlab.tasks.task import LabTask

LAB_TASKS = {
    STRENGTH: LabTask(
        answers=lambda exam, number: GRADE_LABELS,
        spelt=parse_grade,
        flags=("--result", "--step", "--held", "--unaided"),
        actions=(RESULT, PASSIVE, ASSISTED, ACTIVE, *ANSWERS),
        history=StrengthHistory,
        template_values={"tests": TESTS},
        template="exam-strength.html",
        has_traces=True,
    ),
    INTENT: LabTask(
        flags=("--attempt", "--movement"),
        answers=lambda exam, number: [
            *exam.settings.intent.movements,
            *(exam.model or {}).get("movements", ()),
        ],
        spelt=movement_name,
        template="exam-intent.html",
        has_traces=True,
        title="movement intent",
    ),
    FMA: LabTask(
        flags=("--item", "--score"),
        last_number=lambda exam: max(QUESTIONS),
        answers=lambda exam, number: [str(score) for score in QUESTIONS[number].scores],
        history=FmaHistory,
        template="exam-fma.html",
        template_values={"names": USUAL_NAMES, "scores_of": scores_of},
        title="Fugl-Meyer",
    ),
}


def lab_task(name: str) -> LabTask:
    return LAB_TASKS.get(name) or LabTask(title=task_named(name).title)
