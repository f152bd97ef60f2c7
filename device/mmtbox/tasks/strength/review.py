"""Laying the therapist's entries over the box's repetitions, and concluding the muscle test."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.errors import append_if
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import Brief
from mmtbox.core.result import Flag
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
from mmtbox.tasks.strength.ranges import with_ranges
from mmtbox.tasks.strength.results import Conclusion, Repetition, RuledRepetition
from mmtbox.tasks.strength.rules.exam_result import OBSERVATIONS, OF_THE_EXAM, box_result
from mmtbox.tasks.strength.scale import Basis, rank


def review(repetitions: Iterable[RuledRepetition], marks: Iterable[Mark]) -> list[Repetition]:
    """Adds the therapist's latest word to each repetition. A blind grade stays beside any later one."""
    by_number = {each.number: Repetition.of(each) for each in repetitions}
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


def without_unconfirmed_zero(repetitions: Sequence[Repetition]) -> list[Repetition]:
    """Withholds a 0 until the therapist has given their own word, since the box only proposes it."""
    if any(each.therapist_grade for each in repetitions):
        return list(repetitions)
    return [
        each.withheld_for(Fault(Cause.UNCONFIRMED)) if each.label == "0" else each for each in repetitions
    ]


def conclude(repetitions: Iterable[Repetition]) -> Conclusion:
    """Gives a muscle test's result: the best that any repetition showed, or the therapist's own grade.

    Where there is no grade, the result says why.

    Args:
        repetitions: One exam's, in order, as `grade` or `Exam.repetitions` gives them.
    """
    repetitions = list(repetitions)
    kept = [each for each in repetitions if not each.discarded]
    if not kept:
        return Conclusion(reason="all discarded" if repetitions else "nothing was tested")
    box = with_ranges(box_result(kept), kept)
    graded = [each for each in kept if each.therapist_grade]
    if not graded:
        return box
    blind = max(graded, key=lambda each: (each.final and bool(each.blind_grade), rank(each.blind_grade)))
    box = replace(box, blind_grade=blind.blind_grade)
    theirs = max(graded, key=lambda each: (each.final, rank(each.therapist_grade), each.shown_deg))
    # Their grade overrules all that the box had said by then. Only a later, better lift overtakes it.
    later = [each for each in kept if each.number > graded[-1].number]
    if not theirs.final and any(rank(each.label) > rank(theirs.therapist_grade) for each in later):
        overtaking = with_ranges(box_result(later), kept)
        return replace(
            overtaking, box_label=box.label, blind_grade=box.blind_grade, peak_force_n=box.peak_force_n
        )
    return _with_their_grade(box, theirs)


def _with_their_grade(box: Conclusion, theirs: Repetition) -> Conclusion:
    label = theirs.therapist_grade
    if label == box.label and not (box.at_least and theirs.therapist_exact):
        flags = tuple(flag for flag in box.flags if not (flag == Flag.DEMO and theirs.therapist_blind))
        return replace(box, therapist_grade=label, repetition=theirs, flags=flags)
    return replace(
        box,
        label=label,
        at_least=False,
        basis=Basis.THERAPIST,
        resistance=None,
        reason=append_if("the therapist's grade", ", by eye", theirs.fault == Fault(Cause.BY_EYE)),
        therapist_grade=label,
        fault=None,
        flags=tuple(flag for flag in box.flags if flag in (*OF_THE_EXAM, *OBSERVATIONS)),
        repetition=theirs,
    )


def brief_of(repetitions: Sequence[Repetition], result: Conclusion) -> Brief:
    """Gives the result in brief, for lists and for the box's screens."""
    deciding = result.repetition
    kept = [each for each in repetitions if not each.discarded]
    return Brief(
        text=str(result),
        label=result.label,
        at_least=result.at_least,
        is_demo=result.rests_on_demo,
        reached_deg=float(deciding.shown_deg) if deciding and deciding.fault != Fault(Cause.BY_EYE) else None,
        force_n=result.peak_force_n,
        torque_nm=max((each.torque_nm for each in kept if each.torque_nm), default=None),
        lever_m=deciding.lever_m if deciding else None,
        is_cancelled=not kept,
        is_confirmed=any(each.final for each in kept),
    )
