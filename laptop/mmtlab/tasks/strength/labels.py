"""The labels of a muscle test: the box's opinion, the therapist's blind one, and what is trained on."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mmtbox.core.causes import Cause
from mmtbox.core.errors import append_if
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.streams import HELD_QUESTION, RESISTED, Mark
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Conclusion, Repetition
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.strength.scale import (
    MODERATE,
    NOT_PUSHED,
    RESISTANCE_N,
    Basis,
    Ruling,
    grade_value,
    rank,
)

_TYPED = re.compile(r"([0-5])(?:[.,]0+)?([-+]?)(?:/5([-+]?))?")
_DASHES = dict.fromkeys(map(ord, "−–—‐"), "-") | {ord("\u2044"): "/"}


def parse_grade(text: str) -> str | None:
    """Reads a typed grade: "4-" from "4−", "4 -" or "4-/5". None if it is not a grade."""
    typed = _TYPED.fullmatch("".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split()))
    if not typed:
        return None
    label = "".join(typed.groups(""))
    return label if len(label) <= 2 and label not in ("0-", "5+") else None


def box_alone(repetitions: Sequence[Repetition]) -> Conclusion:
    """What the box would have said with no grade and no answer from the therapist."""
    alone = [
        each.withheld_for(Fault(Cause.UNCLEAR)) if Flag.VOUCHED in each.flags else each
        for each in _ungraded(repetitions)
    ]
    has_full_lift = any(each.label == "3" and each.step != RESISTED and not each.discarded for each in alone)
    is_vouched = any(Flag.VOUCHED in each.flags and not each.discarded for each in alone)
    return conclude(_unanswered(each, has_full_lift or not is_vouched) for each in alone)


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
    """Blanks an answer about resistance, all but that there was a push. A model is compared with it."""
    is_label = mark.action == HELD_QUESTION and mark.value != NOT_PUSHED
    return replace(mark, value="") if is_label else mark


def _ungraded(repetitions: Sequence[Repetition]) -> list[Repetition]:
    return [replace(each, therapist_grade=None, blind_grade=None, final=False) for each in repetitions]


def _unanswered(repetition: Repetition, was_seen_to_lift: bool) -> Repetition:
    is_left_open = repetition.basis == Basis.SCALE and repetition.step == RESISTED
    if repetition.basis != Basis.THERAPIST and (was_seen_to_lift or not is_left_open):
        return repetition
    if (repetition.peak_force_n or 0) >= RESISTANCE_N:
        return repetition.ruled(Ruling("4", True, "held", Basis.FORCE, MODERATE))
    if not was_seen_to_lift:
        return repetition.withheld_for(Fault(Cause.UNCLEAR))
    return repetition.ruled(Ruling("3", True, "resistance not given"))


NO_FREE_LIFT = "repetitions with no free lift before them to compare with"
NO_LABEL = "repetitions with no therapist's grade"


@dataclass(frozen=True)
class Labelled:
    """A repetition and its label. `blind_label` judges a model, even if the therapist later changed it."""

    repetition: Repetition
    label: str
    is_blind: bool
    blind_label: str | None


def labels_of(repetitions: Sequence[Repetition], blind_only: bool = False) -> Iterator[Labelled | str]:
    """For each repetition its label, or the reason why it has none."""
    kept = [each for each in repetitions if not each.discarded]
    result, blind_result = conclude(repetitions), blind_grade(repetitions) or answered_grade(repetitions)
    last_word = next((each.therapist_grade for each in kept if each.final), None)
    exam_label = blind_result if blind_only else last_word or blind_result
    best_lift = max((rank(each.label) for each in kept), default=-1)
    for each in repetitions:
        blind_answer = None if Flag.CORRECTED_ANSWER in each.flags else each.answer_grade
        own_blind = (None if each.final else each.blind_grade) or blind_answer
        own = own_blind if blind_only else (None if each.final else each.therapist_grade) or each.answer_grade
        if each.final and each.therapist_grade not in (None, result.box_label) and not blind_only:
            own = None  # Their last word on the exam overrules their answer about this push.
        is_push = each.step == RESISTED
        bears_exam_label = is_push or (rank(each.label) == best_lift and grade_value(exam_label or "0") <= 3)
        label = own or (exam_label if bears_exam_label or each.final else None)
        if obstacle := _obstacle(each):
            yield obstacle
        elif label is None:
            is_sighted = blind_only and (each.therapist_grade or (is_push and result.therapist_grade))
            yield "grades entered after the box's was shown" if is_sighted else NO_LABEL
        elif grade_value(label) > 3 and not (is_push or _may_have_been_pushed(each, repetitions)):
            yield "free lifts graded above 3, which only a push can show"
        else:
            is_blind = label == (own_blind if own else blind_result)
            yield Labelled(each, label, is_blind, own_blind or blind_result)


def _may_have_been_pushed(repetition: Repetition, others: Sequence[Repetition]) -> bool:
    """Whether a lift may have been a push: any but the first, where no steps were recorded."""
    is_assumed = Flag.STEPS_ASSUMED in repetition.flags
    return is_assumed and any(each.number < repetition.number and each.score is not None for each in others)


def unscored(cause: object) -> str:
    return append_if("repetitions with no score", f" ({cause})", cause)


def _obstacle(repetition: Repetition) -> str | None:
    if repetition.discarded:
        return "discarded repetitions"
    if repetition.step in UNGRADED_STEPS:
        return "passive and assisted movements"
    if repetition.fault:
        return "withheld repetitions"
    if Flag.NO_SCORE in repetition.flags:
        return unscored(repetition.score_fault)
    return "attempts with no movement, which need no model" if repetition.score is None else None
