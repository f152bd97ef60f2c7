"""The MMT scale's own definition, which bounds every grade whatever the model says."""

import math

from mmtbox.core.settings import SIDE_LYING, ExamSettings

# In order of strength. The box itself gives no 3+, 4- or 4+; a therapist may.
GRADE_LABELS = ("0", "1", "2-", "2", "2+", "3-", "3", "3+", "4-", "4", "4+", "5")


def grade_of_movement(
    score: float, range_deg: float, position: str, is_reference: bool, settings: ExamSettings
) -> tuple[int, str]:
    """The grade of an active movement, and how it is written."""
    full = range_deg >= settings.full_range_deg
    if position == SIDE_LYING:
        return 2, "2" if full else "2-"
    if not full:
        return 2, "2+" if range_deg < settings.target_range_deg / 2 else "3-"
    grade = 3 if is_reference else min(max(math.floor(score + 0.5), 3), 5)
    return grade, str(grade)


_SIGNS = {"": 0.0, "+": 1 / 3, "-": -1 / 3}


def grade_value(label: str) -> float:
    """A plus or a minus is a third of a grade."""
    return int(label[0]) + _SIGNS[label[1:]]


def whole_grade(label: str) -> int:
    """As the box counts: 3- falls short of full range against gravity, so it is a 2."""
    return 2 if label == "3-" else int(label[0])
