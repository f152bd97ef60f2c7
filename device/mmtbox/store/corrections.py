"""An exam as corrected: its entries laid over what the box stored. The file itself never changes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mmtbox.core.errors import ExamError, MmtError
from mmtbox.core.result import Flag
from mmtbox.core.settings import STRENGTH
from mmtbox.core.streams import DISCARD, FELT_QUESTION, HELD_QUESTION, PAIN, STEPS, Mark, Step
from mmtbox.core.version import VERSION
from mmtbox.record.entries import Marked
from mmtbox.record.listing import ExamName, Listing
from mmtbox.store.exam import Exam, read_exam
from mmtbox.store.replay import grade
from mmtbox.store.upgrade import without_lost_references
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import regrade_exam
from mmtbox.tasks.strength.marks import GRADE, is_fact, matching_numbers
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review import conclude, review
from mmtbox.tasks.task_table import task_named

log = logging.getLogger(__name__)


def read_listing(path: Path, name: ExamName, marks: Sequence[Marked]) -> Listing:
    """Opens the exam, and lists it with its result as corrected. Raises `ExamError` if it cannot be read."""
    exam = with_corrections(read_exam(path), marks)
    listed = {key: value for key, value in vars(exam).items() if key in Listing.__struct_fields__}
    listed["started"] = exam.when.utc
    listed["marks"] = tuple(each.id for each in marks)
    return Listing(name=name, brief=task_named(exam.task).brief(exam.results, exam.conclusion), **listed)


def with_corrections(exam: Exam, entries: Sequence[Marked]) -> Exam:
    """The exam with its results as corrected. With no such entry, its result stays as it was given."""
    if not entries:
        return exam
    end_s = max((each.start_s for each in exam.marks), default=0.0)
    marks = [Mark(end_s, each.action, each.repetition, each.value) for each in entries]
    rereads = any(entry.rereads and is_fact(mark) for entry, mark in zip(entries, marks, strict=True))
    try:
        return _test_with_marks(exam, marks, rereads) if exam.task == STRENGTH else _with_answers(exam, marks)
    except (KeyError, ValueError):
        raise ExamError(f"{exam.path}: has a correction that does not fit it", "upgrade mmtbox") from None


def _with_answers(exam: Exam, marks: Sequence[Mark]) -> Exam:
    results = {result.number: result for result in exam.results}
    for mark in marks:
        # A task with a fixed list of questions may have some that were never reached.
        unasked = task_named(exam.task).result(number=mark.repetition, start_s=0, end_s=0)
        result = results.get(mark.repetition, unasked)
        if mark.action == GRADE:
            results[mark.repetition] = result.with_answer(mark.value)
        else:
            results[mark.repetition] = replace(result, discarded=mark.action == DISCARD)
    return replace(exam, results=tuple(results[number] for number in sorted(results)))


def _test_with_marks(exam: Exam, marks: Sequence[Mark], rereads: bool) -> Exam:
    """A later grade changes nothing of the box's. A later fact may change how every lift is read."""
    exam = replace(exam, marks=(*exam.marks, *marks))
    repetitions = {each.number: each for each in exam.repetitions}
    for fact in filter(is_fact, marks):
        if fact.action in STEPS and fact.repetition in repetitions:
            repetitions[fact.repetition] = repetitions[fact.repetition].as_step(Step(fact.action))
    if rereads:
        try:
            repetitions |= _read_again_with(exam, marks)
        except MmtError as error:
            log.warning("%s; only the corrected repetitions have changed", error)
    for number in {mark.repetition for mark in marks if mark.action == HELD_QUESTION} & repetitions.keys():
        repetitions[number] = replace(
            repetitions[number], flags=(*repetitions[number].flags, Flag.CORRECTED_ANSWER)
        )
    reviewed = without_lost_references(review(repetitions.values(), marks))
    result = replace(conclude(reviewed), software=VERSION if rereads else exam.software)
    return replace(exam, results=tuple(reviewed), stored_result=result.to_json())


def _read_again_with(exam: Exam, marks: Sequence[Mark]) -> dict[int, Repetition]:
    fresh = _by_stored_number(exam, grade(exam))
    bears_on_tries = any(mark.action in (FELT_QUESTION, PAIN) for mark in marks)
    return {
        each.number: each.with_ruling_of(fresh[each.number])
        for each in exam.repetitions
        if each.number in fresh and (each.features or bears_on_tries)
    }


def read_again(exam: Exam, conditions: Conditions, marks: Sequence[Mark]) -> dict[int, Repetition]:
    """Grades it from the samples, by the stored repetitions' numbers. Raises `ExamError` on damage."""
    fresh = regrade_exam(exam.events(), conditions, marks, exam.repetitions, exam.finished)
    return _by_stored_number(exam, fresh)


def _by_stored_number(exam: Exam, fresh: Sequence[Repetition]) -> dict[int, Repetition]:
    numbers = matching_numbers(exam.repetitions, fresh)
    back: dict[int | None, int] = {new: stored for stored, new in numbers.items()}
    return {
        stored: replace(fresh[new - 1], number=stored, compared_with=back.get(fresh[new - 1].compared_with))
        for stored, new in numbers.items()
    }
