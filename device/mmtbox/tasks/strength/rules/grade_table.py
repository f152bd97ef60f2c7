"""From what one of the patient's own movements showed to its grade."""

from dataclasses import dataclass, replace

from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.scale import COLLAPSED, FREE_LIFT, GAVE_WAY, HELD, RESISTANCE_N, Ruling

# A push is a 4 from this score. Source: convention.
GOOD_FROM_SCORE = 3.5
# A push is a 5 from this score. A 5 calls the limb normal, so a score that only just rounds to it is not one.
# Source: convention.
NORMAL_FROM_SCORE = 4.6
# A 5 needs this share of the other side's force. Source: convention.
OTHER_SIDE_SHARE = 0.8

UNCLEAR = "unclear"  # never stored as an outcome


@dataclass(frozen=True, kw_only=True)
class Evidence:
    against_gravity: bool
    is_full: bool
    is_over_half: bool
    lack_of_control: str | None = None
    outcome: str | None = None
    force_n: float | None = None  # of the push, where a pad measured it
    needed_for_5_n: float = 0.0
    lacks_force: bool = False  # There is a pad, and it gave none.
    owes_to_lean: bool = False  # With no lean taken off, the range would have earned more.


def needed_for_5_n(test: MuscleTest, other_side_n: float | None) -> float:
    return max(test.floor_n, OTHER_SIDE_SHARE * (other_side_n or 0))


def ruling_on(evidence: Evidence, score: float) -> Ruling:
    """The score chooses only where the scale, and any measured force, leave a choice."""
    ruling = _without_force(evidence, score)
    if evidence.owes_to_lean:
        return Ruling(ruling.label, True, "trunk leant")
    if evidence.lacks_force and evidence.outcome:
        return replace(ruling, reason=f"{ruling.reason}, no force")
    if evidence.force_n is None or ruling.label not in ("3", "3+", "4", "5"):
        return ruling
    if evidence.force_n < RESISTANCE_N:
        return replace(FREE_LIFT, reason="the pad felt no push")
    if evidence.outcome == HELD:
        is_normal = ruling.label == "5" and evidence.force_n >= evidence.needed_for_5_n
        ruling = ruling if is_normal else Ruling("4", True, ruling.reason)
    elif evidence.outcome == GAVE_WAY:
        ruling = replace(ruling, label="4")
    return replace(ruling, reason=f"{ruling.reason} at {evidence.force_n:.0f} N")


def _without_force(evidence: Evidence, score: float) -> Ruling:
    if not evidence.against_gravity:
        if evidence.is_full:
            return Ruling("2", True, "full range, supported")
        return Ruling("2-", False, "part range, supported")
    if not evidence.is_full:
        if evidence.is_over_half:
            return Ruling("3-", False, "over half the range")
        return Ruling("2+", False, "under half the range")
    if evidence.lack_of_control:
        return Ruling("3-", True, evidence.lack_of_control)
    if evidence.outcome == COLLAPSED:
        return Ruling("3+", False, "pushed down")
    if evidence.outcome == GAVE_WAY:
        return Ruling("4" if score >= GOOD_FROM_SCORE else "3+", False, "gave way")
    if evidence.outcome == HELD:
        grade = 5 if score >= NORMAL_FROM_SCORE else 4 if score >= GOOD_FROM_SCORE else 3
        return Ruling(str(grade), grade < 5, "held")
    return replace(FREE_LIFT, reason="push unclear") if evidence.outcome == UNCLEAR else FREE_LIFT
