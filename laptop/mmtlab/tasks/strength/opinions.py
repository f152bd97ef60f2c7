"""The two opinions in a muscle test, kept apart: the box's alone, and the therapist's blind one."""

from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.result import Flag
from mmtbox.core.streams import HELD_QUESTION, Mark
from mmtbox.tasks.strength.conclusion import Conclusion
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review.final_result import conclude
from mmtbox.tasks.strength.scale import MODERATE, NOT_PUSHED, RESISTANCE_N, Basis, Ruling


def box_alone(repetitions: Sequence[Repetition]) -> Conclusion:
    """What the box would have said with no grade and no answer about resistance from the therapist."""
    return conclude(_unanswered(each) for each in _ungraded(repetitions))


def blind_grade(repetitions: Sequence[Repetition]) -> str | None:
    """The therapist's grade for the whole exam, if they gave it on the result or on the last lift."""
    kept = [each for each in repetitions if not each.discarded]
    lifts = [each for each in kept if each.label] or kept
    is_whole = any(each.final and each.blind_grade for each in kept) or (lifts and lifts[-1].blind_grade)
    return conclude(repetitions).blind_grade if is_whole else None


def answered_grade(repetitions: Sequence[Repetition]) -> str | None:
    """The result, where it rests on an answer that was given on the box. Such an answer is blind too."""
    if any(Flag.CORRECTED_ANSWER in each.flags for each in repetitions):
        return None
    result = conclude(_ungraded(repetitions))
    return result.label if result.basis == Basis.THERAPIST else None


def without_resistance(mark: Mark) -> Mark:
    """A model is compared with the answer. So all that the rules may learn is that there was a push."""
    is_label = mark.action == HELD_QUESTION and mark.value != NOT_PUSHED
    return replace(mark, value="") if is_label else mark


def _ungraded(repetitions: Sequence[Repetition]) -> list[Repetition]:
    return [replace(each, therapist_grade=None, blind_grade=None, final=False) for each in repetitions]


def _unanswered(repetition: Repetition) -> Repetition:
    if repetition.basis != Basis.THERAPIST:
        return repetition
    if (repetition.peak_force_n or 0) >= RESISTANCE_N:
        return repetition.ruled(Ruling("4", True, "held", Basis.FORCE, MODERATE))
    return repetition.ruled(Ruling("3", True, "resistance not given"))
