"""The marks of a muscle test: the box's prompts, and all that the therapist entered, in order.

Marks are only ever appended. A later one overrules an earlier one, and never replaces it.
"""

import bisect
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mmtbox.core.result import Result
from mmtbox.core.streams import (
    ACTIVE,
    ANSWERS,
    ASSISTED,
    DISCARD,
    FELT_QUESTION,
    HELD_QUESTION,
    PAIN,
    PASSIVE,
    RESISTED,
    REST,
    STEPS,
    UNAIDED_QUESTION,
    YES,
    Mark,
    Step,
)
from mmtbox.tasks.strength.measurements import MeasuredMovement, MeasuredTries, Measurements
from mmtbox.tasks.strength.scale import NOT_PUSHED

KEEP, CANCEL, LEVER = "keep", "cancel", "lever"
WAY_OUT = "way_out"  # with the way that the therapist chose
AT_START, CONFIRMED = "at_start", "confirmed"  # The limb is in the start position, perhaps by their word.
STIFF = "stiff"  # Their word is that the joint goes no nearer to it.
# The therapist's own grade, for one repetition or for the whole test. A blind one came before the box's.
GRADE, BLIND_GRADE, RESULT, BLIND_RESULT = "grade", "blind_grade", "result", "blind_result"
AGREED = "agreed"  # They took the box's result as it was proposed, with any "at least".
OWN_GRADES = (GRADE, BLIND_GRADE, RESULT, BLIND_RESULT, AGREED)


def is_prompt(mark: Mark) -> bool:
    return mark.action in STEPS and not mark.repetition


def is_fact(mark: Mark) -> bool:
    """Whether it says what a repetition really was, and so may change how the others are read."""
    return mark.action in ANSWERS or (bool(mark.repetition) and mark.action in (*STEPS, DISCARD, KEEP))


class TherapistFacts:
    """What the rules may know of the marks. The therapist's own grades are not among them."""

    def __init__(self, marks: Iterable[Mark], measurements: Measurements) -> None:
        self.prompts: list[Mark] = []
        self.discarded: set[int] = set()
        # What the therapist says of a repetition: its step, the resistance that it held, who did it, and
        # whether the muscle was felt to contract.
        self.steps: dict[int, Step] = {}
        self.resistance: dict[int, str] = {}
        self.unaided: dict[int, bool] = {}
        self.felt: dict[int, bool] = {}
        self.times_answered: Counter[int] = Counter()  # on the resistance
        self.has_pain = False
        self.latest_s = self.way_out_s = -math.inf  # when a fact was last entered, and a way out last taken
        for mark in marks:
            if is_prompt(mark):
                self.prompts.append(mark)
            elif mark.action == WAY_OUT:
                self.way_out_s = mark.start_s
            elif is_fact(mark):
                self._add(mark, number_meant(mark, measurements))

    def _add(self, fact: Mark, number: int) -> None:
        self.latest_s = fact.start_s
        if fact.action == DISCARD:
            self.discarded.add(number)
        elif fact.action == KEEP:
            self.discarded.discard(number)
        elif fact.action == PAIN:
            self.has_pain = fact.value == YES
        elif fact.action == FELT_QUESTION:
            self.felt[number] = fact.value == YES
        elif fact.action == UNAIDED_QUESTION:
            self.unaided[number] = fact.value == YES
        elif fact.action == HELD_QUESTION and fact.value != NOT_PUSHED:
            self.steps[number], self.resistance[number] = RESISTED, fact.value
            self.times_answered[number] += 1
        else:
            self.steps[number] = ACTIVE if fact.action == HELD_QUESTION else Step(fact.action)
            self.resistance.pop(number, None)
            if fact.action in (PASSIVE, ASSISTED):
                self.unaided.pop(number, None)

    def prompt_at(self, time_s: float) -> Mark:
        index = bisect.bisect(self.prompts, time_s, key=lambda prompt: prompt.start_s)
        return self.prompts[index - 1] if index else Mark(0.0, REST)


def number_meant(mark: Mark, measurements: Measurements) -> int:
    """Finds the repetition that a mark is about, or gives 0.

    An answer with no number is about the last movement that began before it, or the right part of that.
    `felt` is about the last round of tries.
    """
    if mark.repetition:
        return mark.repetition
    kind = MeasuredTries if mark.action == FELT_QUESTION else MeasuredMovement
    earlier = (each for each in measurements.taken[::-1] if each.measured.start_s < mark.start_s)
    last = next((each for each in earlier if isinstance(each, kind)), None)
    if not isinstance(last, MeasuredMovement):
        return last.measured.number if last else 0
    if mark.action == UNAIDED_QUESTION:
        return last.measured.number - last.continues
    return last.measured.number + last.is_continued


def matching_numbers(stored: Iterable[Result], measured: Sequence[Result]) -> dict[int, int]:
    """Finds for each stored repetition the number of the one measured afresh that overlaps it most.

    Other settings, or another version, may find more or fewer movements in the same samples.
    """

    def overlap_s(one: Result, other: Result) -> float:
        return min(one.end_s, other.end_s) - max(one.start_s, other.start_s)

    pairs = ((one, other) for one in stored for other in measured if overlap_s(one, other) >= 0)
    return {one.number: other.number for one, other in sorted(pairs, key=lambda pair: overlap_s(*pair))}


def renumbered(marks: Iterable[Mark], numbers: dict[int, int]) -> list[Mark]:
    """Moves marks to the new numbers. One about a repetition that has no match is left out."""
    numbers = numbers | {0: 0}
    return [replace(m, repetition=numbers[m.repetition]) for m in marks if m.repetition in numbers]
