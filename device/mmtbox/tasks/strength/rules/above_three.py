"""Grades above 3 rest on the pad's force, the clinic's model or the therapist's word, in that order."""

from dataclasses import dataclass, replace

from mmtbox.tasks.strength import scale
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.scale import FULL, HELD, LIGHT, MODERATE, NOTHING, RESISTANCE_N, Basis, Ruling

# A force under this share of the test's floor is light resistance. Source: convention.
LIGHT_OF_FLOOR_SHARE = 0.4
# So is a force under this share of the other side's. Source: convention.
LIGHT_OF_OTHER_SIDE_SHARE = 0.15
# Full resistance needs the floor, and this share of the other side's force. Source: convention.
FULL_OF_OTHER_SIDE_SHARE = 0.8
# With no other side to compare with, full resistance is this many times the floor. Source: convention.
FULL_ALONE_RATIO = 2.0


@dataclass(frozen=True)
class PushEvidence:
    outcome: str | None
    force_n: float | None = None
    pad_failed: bool = False
    by_model: Ruling | None = None  # None unless a model may decide, and can
    answer: str | None = None


def ruling_above_three(push: PushEvidence, conditions: Conditions) -> Ruling:
    """Grades a push by the first basis that can say. If none can, the ruling `needs_answer`."""
    if push.force_n is not None and push.force_n >= RESISTANCE_N:
        return _with_force(push, push.force_n, conditions)
    # A pad that felt nothing, or gave nothing, leaves it open whether there was a push at all.
    has_pad = push.pad_failed or push.force_n is not None
    if push.by_model and not has_pad:
        return push.by_model
    if push.answer:
        return _by_answer(push.answer)
    reason = "resistance not given" if push.force_n is None else "the pad felt no push"
    return Ruling("3", True, reason, needs_answer=True)


def _with_force(push: PushEvidence, force_n: float, conditions: Conditions) -> Ruling:
    reason = f"{scale.ENDINGS[push.outcome]} at {force_n:.0f} N"
    if (floor_n := conditions.test.floor_n) is None:
        if push.answer:
            return replace(_by_answer(push.answer), reason=reason)
        return Ruling("3", True, reason, needs_answer=True)
    resistance, is_held = resistance_of(force_n, floor_n, conditions.normal_side_n), push.outcome == HELD
    is_short = is_held and resistance != FULL
    is_open = force_n >= floor_n if is_short else resistance == FULL and not is_held
    if not is_open:
        return Ruling(scale.LABEL_OF_RESISTANCE[resistance], is_short, reason, Basis.FORCE, resistance)
    if push.by_model:
        is_normal = push.by_model.label == "5"
        return Ruling("5" if is_normal else "4", is_held and not is_normal, reason, Basis.MODEL)
    if push.answer == FULL and not is_held:
        reason = f"judged full at {force_n:.0f} N"
    if push.answer:
        return replace(_by_answer(FULL if push.answer == FULL else MODERATE), reason=reason)
    return Ruling("4", True, reason, Basis.FORCE, MODERATE, needs_answer=True)


def resistance_of(force_n: float, floor_n: float, other_n: float | None) -> str:
    if force_n < max(LIGHT_OF_FLOOR_SHARE * floor_n, LIGHT_OF_OTHER_SIDE_SHARE * (other_n or 0)):
        return LIGHT
    full_n = max(floor_n, FULL_OF_OTHER_SIDE_SHARE * other_n) if other_n else FULL_ALONE_RATIO * floor_n
    return FULL if force_n >= full_n else MODERATE


def _by_answer(resistance: str) -> Ruling:
    reason = f"held {'no' if resistance == NOTHING else resistance} resistance"
    return Ruling(scale.LABEL_OF_RESISTANCE[resistance], False, reason, Basis.THERAPIST, resistance)
