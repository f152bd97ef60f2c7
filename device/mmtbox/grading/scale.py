"""The MMT scale's own definition, which bounds every grade whatever the model says."""

import math

from mmtbox.settings import SIDE_LYING, ExamSettings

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
