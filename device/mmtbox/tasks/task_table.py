"""The table of tasks: what each one needs and gives."""

import re
from typing import NoReturn

from mmtbox.core.errors import ExamError
from mmtbox.core.result import Result
from mmtbox.tasks.fma import task as fma
from mmtbox.tasks.intent import task as intent
from mmtbox.tasks.measure import task as measure
from mmtbox.tasks.strength import task as strength
from mmtbox.tasks.task import Task

TASK_NAME = re.compile("[a-z][a-z0-9]*")
TASKS = {each.name: each for each in (strength.TASK, measure.TASK, intent.TASK, fma.TASK)}


def task_named(name: str) -> Task:
    """Looks a task up. A later release's gets a row that is enough to list, pull and export its exams."""
    if name in TASKS:
        return TASKS[name]

    def refuse(*_: object) -> NoReturn:
        raise ExamError(f"the task {name!r} is unknown to this mmtbox", "upgrade mmtbox")

    return Task(
        name=name,
        title=name,
        noun="result",
        result=Result,
        replay=refuse,
        first_dialog=refuse,
        columns=lambda results, _: ({"result": each.number} for each in results),
        resumable=True,  # it may be, so an unfinished one is not cleared
    )
