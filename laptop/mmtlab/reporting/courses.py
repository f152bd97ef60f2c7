"""A patient's grades, scores and measures as courses, from whatever tasks the table has."""

from mmtlab.pages.course import Course
from mmtlab.reporting.history import Dossier, History
from mmtlab.tasks.task_table import lab_task


def courses_of(history: History) -> list[Course]:
    return [course for name, own in history.of_task.items() for course in lab_task(name).courses(own)]


class CourseCache:
    """Keeps each patient's latest courses, so that the first page opens only the exams that it must."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[object, list[Course]]] = {}

    def __call__(self, dossier: Dossier) -> list[Course]:
        sources = [(each.filed.listing, each.filed.entries) for each in dossier.counted]
        kept = self._kept.get(dossier.patient.id)
        if not kept or kept[0] != sources:
            self._kept[dossier.patient.id] = kept = sources, courses_of(History(dossier))
        return kept[1]
