"""Which step follows which."""

from collections.abc import Iterable, Sequence

from mmtbox.core.faults import Fault
from mmtbox.core.streams import ACTIVE, ASSISTED, ATTEMPT, PASSIVE, RESISTED, REST, Mark
from mmtbox.tasks.strength.entries import Facts
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.scale import HELD

# The box concludes after this many lifts that fall short. Source: convention.
MAX_PARTIAL_LIFTS = 2
# The box concludes after this many pushes, even if the limb held them all. Source: convention.
MAX_PUSHES = 3

SHOW_RESULT = "result"  # in place of a step: the test is over


def next_step(
    repetitions: Sequence[Repetition], marks: Iterable[Mark], has_free_lift: bool, blind: bool
) -> str | None:
    """None to stay with the present step. With `blind`, the way taken does not give the score away."""
    facts, last = Facts(marks), repetitions[-1]
    kept = [each for each in repetitions if not each.discarded]
    if facts.prompts[-1].start_s >= max(last.end_s, facts.latest_s):
        return None  # Nothing has happened since this step was asked for.
    if last.discarded:
        return None if has_free_lift or last.step == PASSIVE else ACTIVE
    if last.step == PASSIVE:
        is_enough = last.fault == Fault(UNGRADED_STEPS[PASSIVE]) and "not_testable" not in last.flags
        return ACTIVE if is_enough else None
    if last.step == ASSISTED:
        return ACTIVE
    if (last.step == ATTEMPT and last.reached_deg is None) or last.fault == Fault("not_testable"):
        return SHOW_RESULT
    if last.fault == Fault("passive") and not any(each.label for each in kept):
        return ATTEMPT
    if last.fault:
        return ACTIVE if last.step in (ATTEMPT, REST) else None
    if last.outcome:
        pushes = sum(each.outcome is not None for each in kept)
        limit_seen = last.outcome != HELD or (last.label == "5" and not blind)
        return SHOW_RESULT if limit_seen or pushes >= MAX_PUSHES else None
    if has_free_lift:
        return SHOW_RESULT if last.label == "2" else RESISTED
    return SHOW_RESULT if sum(each.score is not None for each in kept) >= MAX_PARTIAL_LIFTS else ACTIVE


def step_when_skipped(step: str, repetitions: Sequence[Repetition], can_push: bool) -> str:
    if step in (PASSIVE, ASSISTED):
        return ACTIVE
    if step == ACTIVE and can_push:
        return RESISTED
    has_grade = any(each.label and not each.discarded for each in repetitions)
    return ATTEMPT if step == ACTIVE and not has_grade else SHOW_RESULT
