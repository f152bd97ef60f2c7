"""Reading a stored muscle test again, in the light of its corrections."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.errors import MmtError
from mmtbox.core.streams import HELD_QUESTION, STEPS, Mark
from mmtbox.core.version import VERSION
from mmtbox.store.exam import Exam
from mmtbox.store.replay import grade
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.entries import is_fact, matching_numbers
from mmtbox.tasks.strength.grader import regrade_exam
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review.final_result import conclude
from mmtbox.tasks.strength.review.therapist_entries import review

log = logging.getLogger(__name__)

CORRECTED_ANSWER = "corrected_answer"  # a flag: the answer was entered on the laptop, and so is not blind
_THE_THERAPISTS = ("therapist_grade", "therapist_blind", "blind_grade", "final", "discarded", "lever_m")


def read_again(exam: Exam, conditions: Conditions, marks: Sequence[Mark]) -> dict[int, Repetition]:
    """From the samples, by the stored repetitions' numbers. Raises `ExamError` if those are damaged."""
    fresh = regrade_exam(exam.events(), conditions, marks, exam.repetitions, exam.finished)
    return _by_stored_number(exam, fresh)


def _by_stored_number(exam: Exam, fresh: Sequence[Repetition]) -> dict[int, Repetition]:
    numbers = matching_numbers(exam.repetitions, fresh)
    back: dict[int | None, int] = {new: stored for stored, new in numbers.items()}
    return {
        stored: replace(fresh[new - 1], number=stored, compared_with=back.get(fresh[new - 1].compared_with))
        for stored, new in numbers.items()
    }


def with_marks(exam: Exam, marks: Sequence[Mark], reads_again: bool) -> Exam:
    """A later grade changes nothing of the box's. A later fact may change how every lift is read."""
    exam = replace(exam, marks=(*exam.marks, *marks))
    repetitions = {each.number: each for each in exam.repetitions}
    for fact in filter(is_fact, marks):
        if fact.action in STEPS and fact.repetition in repetitions:
            repetitions[fact.repetition] = repetitions[fact.repetition].as_step(fact.action)
    if reads_again:
        try:
            repetitions |= _movements_read_again(exam)
        except MmtError as error:
            log.warning("%s; only the corrected repetitions have changed", error)
    for number in {mark.repetition for mark in marks if mark.action == HELD_QUESTION} & repetitions.keys():
        repetitions[number] = replace(
            repetitions[number], flags=(*repetitions[number].flags, CORRECTED_ANSWER)
        )
    reviewed = review(repetitions.values(), marks)
    result = replace(conclude(reviewed), software=VERSION if reads_again else exam.software)
    return replace(exam, results=tuple(reviewed), stored_result=result.to_json())


def _movements_read_again(exam: Exam) -> dict[int, Repetition]:
    fresh = _by_stored_number(exam, grade(exam))
    return {
        each.number: replace(fresh[each.number], **{key: getattr(each, key) for key in _THE_THERAPISTS})
        for each in exam.repetitions
        if each.features and each.number in fresh  # No fact changes what a still limb showed.
    }
