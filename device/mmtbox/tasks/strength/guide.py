"""Which step follows which."""

from collections.abc import Sequence

from mmtbox.core.faults import Fault
from mmtbox.core.streams import ACTIVE, ASSISTED, ATTEMPT, PASSIVE, RESISTED, REST
from mmtbox.tasks.strength.control import HELD
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition

RESULT = "result"  # in place of a step: the test is over
PARTIAL_LIFTS, PUSHES = 2, 3  # at most, before the box concludes


def step_after(last: Repetition, kept: Sequence[Repetition], has_reference: bool, blind: bool) -> str | None:
    """None to stay with the present step. With `blind`, the way taken does not give the score away."""
    if last.discarded:
        return None if has_reference or last.step == PASSIVE else ACTIVE
    if last.step == PASSIVE:
        is_enough = last.fault == Fault(UNGRADED_STEPS[PASSIVE]) and "not_testable" not in last.flags
        return ACTIVE if is_enough else None
    if last.step == ASSISTED:
        return ACTIVE
    if last.fault:
        return _after_withheld(last, kept)
    if last.step == ATTEMPT and last.reached_deg is None:
        return RESULT
    if last.outcome:
        pushes = sum(each.outcome is not None for each in kept)
        limit_seen = last.outcome != HELD or (last.label == "5" and not blind)
        return RESULT if limit_seen or pushes >= PUSHES else None
    if has_reference:
        return RESULT if last.label == "2" else RESISTED
    return RESULT if sum(each.score is not None for each in kept) >= PARTIAL_LIFTS else ACTIVE


def _after_withheld(last: Repetition, kept: Sequence[Repetition]) -> str | None:
    if last.fault == Fault("not_testable") or (last.step == ATTEMPT and last.reached_deg is None):
        return RESULT
    if last.fault == Fault("passive") and not any(each.label for each in kept):
        return ATTEMPT
    return ACTIVE if last.step in (ATTEMPT, REST) else None


def step_when_skipped(step: str, kept: Sequence[Repetition], can_push: bool) -> str:
    if step in (PASSIVE, ASSISTED):
        return ACTIVE
    if step == ACTIVE and can_push:
        return RESISTED
    return ATTEMPT if step == ACTIVE and not any(each.label for each in kept) else RESULT
