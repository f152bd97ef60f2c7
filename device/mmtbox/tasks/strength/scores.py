"""The scores that are added up from one day's grades. The box and the laptop both use these."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TypeVar

from mmtbox.core.live_exam import Graded
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE, SIDES
from mmtbox.tasks.strength.scale import rank, whole_grade

# A test with gravity eliminated follows up one against gravity within this time. Source: convention.
FOLLOW_UP_WITHIN = timedelta(minutes=45)

# The points for each whole grade, from 0 to 5. The Motricity Index's are from Collin and Wade 1990.
_GRADE = (0, 1, 2, 3, 4, 5)
_MOTRICITY = (0, 9, 14, 19, 25, 33)
_MOTRICITY_PINCH = (0, 11, 19, 22, 26, 33)

_ARM = ("shoulder-abduction", "elbow-flexion", "wrist-extension")
_LEG = ("hip-flexion", "knee-extension", "ankle-dorsiflexion")
Item = tuple[str, str]  # a side and a test
G = TypeVar("G", bound=Graded)


@dataclass(frozen=True, eq=False)
class Score:
    """A score: the `points` of each of its tests by whole grade, and a `bonus` on top."""

    name: str
    title: str
    points: Mapping[str, Sequence[int]]
    bonus: int = 0
    has_both_sides: bool = False

    @property
    def maximum(self) -> int:
        return self.bonus + sum(self.points[test][-1] for _, test in self.items(SIDES[0]))

    def items(self, side: str) -> list[Item]:
        return [(each, test) for each in (SIDES if self.has_both_sides else (side,)) for test in self.points]

    def lacks(self, side: str, grades: Mapping[Item, Graded]) -> list[Item]:
        """Lists the items that have no grade, or only an "at least"."""
        return [item for item in self.items(side) if item not in grades or grades[item].at_least]

    def total(self, side: str, grades: Mapping[Item, Graded]) -> int | None:
        """Adds up one day's grades. None if it lacks any."""
        if self.lacks(side, grades):
            return None
        counted = (grades[item] for item in self.items(side))
        return self.bonus + sum(self.points[each.test][whole_grade(str(each.label))] for each in counted)


_ROWS = (
    Score("safe", "SAFE", {"shoulder-abduction": _GRADE, "finger-extension": _GRADE}),
    Score("mrc_sum", "MRC sum score", dict.fromkeys(_ARM + _LEG, _GRADE), has_both_sides=True),
    Score(
        "motricity_arm",
        "Motricity arm",
        {"shoulder-abduction": _MOTRICITY, "elbow-flexion": _MOTRICITY, "pinch": _MOTRICITY_PINCH},
        bonus=1,
    ),
    Score("motricity_leg", "Motricity leg", dict.fromkeys(_LEG, _MOTRICITY), bonus=1),
)
SCORES = {score.name: score for score in _ROWS}


def latest_grades(exams: Iterable[G]) -> dict[Item, G]:
    return {(each.side, each.test): each for each in exams}


def standing(exams: Sequence[G]) -> list[G]:
    """Picks the grades from a patient's exams, in their order. A test and its follow-up count once."""
    taken = {(each.run, each.number) for each in exams}
    kept: list[G] = []
    latest: dict[Item, G] = {}
    for exam in (each for each in exams if each.label):
        before = latest.get((exam.side, exam.test))
        if _is_supported(exam) and exam.label == "1":  # It did not move even so, and cannot be a 2.
            exam = replace(exam, at_least=False)
        # After a break in the visit, a lower grade may be a real fall. An "at least" shows none.
        if before and _follows_up(exam, before) and (exam.at_least or (exam.run, exam.number - 1) in taken):
            kept.remove(before)
            # Both positions together show the limit, unless the lift was complete and only lacked control.
            is_open = before.at_least and before.label == "3-"
            exam = replace(max(exam, before, key=lambda each: rank(each.label)), at_least=is_open)
        latest[exam.side, exam.test] = exam
        kept.append(exam)
    return kept


def _is_supported(exam: Graded) -> bool:
    return exam.test in TESTS and exam.position == TESTS[exam.test].gravity_eliminated


def _follows_up(exam: Graded, before: Graded) -> bool:
    """Whether a limb that fell short against gravity was tried with gravity eliminated in the same visit."""
    fell_short = before.position != BY_EYE and not _is_supported(before) and rank(before.label) < rank("3")
    is_soon = exam.run == before.run and abs(exam.when.utc - before.when.utc) <= FOLLOW_UP_WITHIN
    return _is_supported(exam) and fell_short and is_soon
