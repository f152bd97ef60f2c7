"""Laying the therapist's entries over the box's repetitions."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import DISCARD, Mark
from mmtbox.tasks.strength.marks import (
    AGREED,
    BLIND_GRADE,
    BLIND_RESULT,
    CANCEL,
    KEEP,
    LEVER,
    OWN_GRADES,
    RESULT,
)
from mmtbox.tasks.strength.results import Repetition


def review(repetitions: Iterable[Repetition], marks: Iterable[Mark]) -> list[Repetition]:
    """Each with the therapist's latest word on it. A blind grade also stays beside any later one."""
    by_number = {each.number: each for each in repetitions}
    for mark in marks:
        if mark.action == CANCEL:
            by_number = {number: replace(each, discarded=True) for number, each in by_number.items()}
        elif mark.action == LEVER:
            lever_m = float(mark.value)
            by_number = {number: replace(each, lever_m=lever_m) for number, each in by_number.items()}
        elif mark.repetition not in by_number:
            continue
        elif mark.action in (DISCARD, KEEP):
            by_number[mark.repetition] = replace(by_number[mark.repetition], discarded=mark.action == DISCARD)
        elif mark.action in OWN_GRADES:
            is_final = mark.action in (RESULT, BLIND_RESULT, AGREED)
            if is_final:
                by_number = {number: replace(each, final=False) for number, each in by_number.items()}
            by_number[mark.repetition] = _with_grade(by_number[mark.repetition], mark, is_final)
    return list(by_number.values())


def _with_grade(repetition: Repetition, mark: Mark, is_final: bool) -> Repetition:
    blind_grade = mark.value if mark.action in (BLIND_GRADE, BLIND_RESULT) else repetition.blind_grade
    return replace(
        repetition,
        therapist_grade=mark.value,
        therapist_blind=mark.value == blind_grade,
        therapist_exact=mark.action != AGREED
        or (repetition.therapist_exact and mark.value == repetition.therapist_grade),
        blind_grade=blind_grade,
        final=repetition.final or is_final,
    )


def for_the_record(repetitions: Sequence[Repetition]) -> list[Repetition]:
    """The box only proposes a 0. It is no grade until the therapist has given their own word."""
    if any(each.therapist_grade for each in repetitions):
        return list(repetitions)
    return [
        each.withheld_for(Fault(Cause.UNCONFIRMED)) if each.label == "0" else each for each in repetitions
    ]
