"""The marks of a muscle test: the box's prompts, and all that the therapist entered, in order.

Marks are only ever appended. A later one overrules an earlier one, and never replaces it.
"""

import bisect
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mmtbox.core.streams import DISCARD, REST, STEPS, Mark
from mmtbox.tasks.strength.results import Repetition

KEEP, CANCEL, LEVER = "keep", "cancel", "lever"
# The therapist's own grade, for one repetition or for the whole test. A blind one came before the box's.
GRADE, BLIND_GRADE, RESULT, BLIND_RESULT = OWN_GRADES = ("grade", "blind_grade", "result", "blind_result")


def is_prompt(mark: Mark) -> bool:
    return mark.action in STEPS and not mark.repetition


def is_fact(mark: Mark) -> bool:
    """Whether it says what a repetition really was, and so may change how the others are read."""
    return bool(mark.repetition) and mark.action in (*STEPS, DISCARD, KEEP)


class Facts:
    """What the rules may know of the marks. The therapist's own grades are not among them."""

    def __init__(self, marks: Iterable[Mark]) -> None:
        self.prompts: list[Mark] = []
        self.steps: dict[int, str] = {}  # what the therapist says that a repetition was
        self.discarded: set[int] = set()
        self.latest_s = 0.0  # when the latest fact was entered
        for mark in marks:
            if is_prompt(mark):
                self.prompts.append(mark)
            elif is_fact(mark):
                self._add(mark)

    def _add(self, fact: Mark) -> None:
        self.latest_s = fact.start_s
        if fact.action == DISCARD:
            self.discarded.add(fact.repetition)
        elif fact.action == KEEP:
            self.discarded.discard(fact.repetition)
        else:
            self.steps[fact.repetition] = fact.action

    def prompt_at(self, time_s: float) -> Mark:
        index = bisect.bisect(self.prompts, time_s, key=lambda prompt: prompt.start_s)
        return self.prompts[index - 1] if index else Mark(0.0, REST)


def matching_numbers(stored: Iterable[Repetition], measured: Sequence[Repetition]) -> dict[int, int]:
    """For each stored repetition, the number of the one measured afresh that overlaps it most.

    Other settings, or another version, may find more or fewer movements in the same samples.
    """

    def overlap_s(one: Repetition, other: Repetition) -> float:
        return min(one.end_s, other.end_s) - max(one.start_s, other.start_s)

    pairs = ((one, other) for one in stored for other in measured if overlap_s(one, other) >= 0)
    return {one.number: other.number for one, other in sorted(pairs, key=lambda pair: overlap_s(*pair))}


def renumbered(marks: Iterable[Mark], numbers: dict[int, int]) -> list[Mark]:
    """A mark about a repetition that has no match is left out."""
    numbers = numbers | {0: 0}
    return [replace(m, repetition=numbers[m.repetition]) for m in marks if m.repetition in numbers]
