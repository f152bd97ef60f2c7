"""The MMT scale's own definition, which bounds every grade whatever the model says."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from mmtbox.tasks.strength.control import COLLAPSED, GAVE_WAY, HELD, THROWN, UNCLEAR
from mmtbox.tasks.strength.force import RESISTANCE_N

# In order of strength. The box itself gives no 4- or 4+; a therapist may.
GRADE_LABELS = ("0", "1", "2-", "2", "2+", "3-", "3", "3+", "4-", "4", "4+", "5")


@dataclass(frozen=True)
class Ruling:
    """`at_least` means that the patient's limit has not been seen. The reason has to fit the screen."""

    label: str
    at_least: bool
    reason: str


# A 5 ends the test and calls the limb normal, so a score on the border is only "at least 4".
NORMAL_FROM_SCORE = 4.6
SILENT, FLICKER = Ruling("0", False, "no activity"), Ruling("1", True, "fires, no movement")
FREE_LIFT = Ruling("3", True, "not resisted")


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What one of the patient's own movements showed."""

    against_gravity: bool
    is_full: bool
    is_over_half: bool
    lack_of_control: str | None = None
    outcome: str | None = None
    force_n: float | None = None  # of the push, where a pad measured it
    needed_for_5_n: float = 0.0
    lacks_force: bool = False  # there is a pad, and it gave none
    owes_to_lean: bool = False  # with no lean taken off, the range would have earned more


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
        return (
            Ruling("2", True, "full range, supported")
            if evidence.is_full
            else Ruling("2-", False, "part range, supported")
        )
    if not evidence.is_full:
        return (
            Ruling("3-", False, "over half the range")
            if evidence.is_over_half
            else Ruling("2+", False, "under half the range")
        )
    if evidence.lack_of_control:
        return Ruling("3-", True, "thrown up" if evidence.lack_of_control == THROWN else "dropped")
    if evidence.outcome == COLLAPSED:
        return Ruling("3+", False, "pushed down")
    if evidence.outcome == GAVE_WAY:
        return Ruling("4" if score >= 3.5 else "3+", False, "gave way")
    if evidence.outcome == HELD:
        grade = 5 if score >= NORMAL_FROM_SCORE else 4 if score >= 3.5 else 3
        return Ruling(str(grade), grade < 5, "held")
    return replace(FREE_LIFT, reason="push unclear") if evidence.outcome == UNCLEAR else FREE_LIFT


_SIGNS = {"": 0.0, "+": 1 / 3, "-": -1 / 3}


def grade_value(label: str) -> float:
    """A plus or a minus is a third of a grade."""
    return int(label[0]) + _SIGNS[label[1:]]


def whole_grade(label: str) -> int:
    """As the box counts: 3- falls short of full range against gravity, so it is a 2."""
    return 2 if label == "3-" else int(label[0])


def safe_score(results: Iterable[tuple[str, bool]]) -> str:
    """From the label and `at_least` of shoulder abduction and of finger extension."""
    labels, at_leasts = zip(*results, strict=True)
    total = sum(map(whole_grade, labels))
    return f"at least {total}" if any(at_leasts) else str(total)
