"""A patient's exams in brief."""

from collections.abc import Iterable
from typing import Any

from mmtlab.archive.reading import Entry
from mmtlab.pages.when import When
from mmtlab.tasks.table import LAB_TASKS
from mmtlab.tasks.task import TaskHistory


class History:
    """`of_task` has what each task makes of its own exams, in the latest admission."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.count, self.clock_trusted = 0, True
        self.first = When("", None)
        self.models: dict[str, dict[str, Any]] = {}
        self.of_task = _new_histories()
        self.earlier_count, has_ended = 0, False  # the exams of earlier admissions
        for entry in entries:
            exam = entry.exam
            if has_ended:
                self.earlier_count, self.count, self.clock_trusted = self.earlier_count + self.count, 0, True
                self.of_task = _new_histories()
            has_ended = entry.ends_admission
            self.patient, self.simulated, self.last = entry.patient, exam.simulated, When.of(exam)
            self.first = self.first if self.count else self.last
            self.count += 1
            self.clock_trusted &= exam.date_source is not None
            if exam.task in self.of_task:
                self.of_task[exam.task].add(entry)
            if exam.model:
                self.models[exam.model["sha256"]] = exam.model


def _new_histories() -> dict[str, TaskHistory]:
    return {name: task.history() for name, task in LAB_TASKS.items() if task.history}
