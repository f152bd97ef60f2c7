"""The one result of a muscle test, from its repetitions."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import ACTIVE, ATTEMPT, PASSIVE, REST
from mmtbox.core.words import marked
from mmtbox.tasks.strength.control import COLLAPSED, GAVE_WAY
from mmtbox.tasks.strength.force import RESISTANCE_N
from mmtbox.tasks.strength.joint import SLACK_DEG
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.scale import GRADE_LABELS, whole_grade

# Such a repetition says nothing of strength. Any other withheld one may have hidden a better grade.
_UNINFORMATIVE = ("passive", *UNGRADED_STEPS.values())
_LIMITS = ("0", "2-", "2+", "3-", "5")  # of the first release's grades, those that are not "at least"


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """What a whole muscle test showed. See `conclude`.

    Attributes:
        label: The grade that stands, such as "3+": the therapist's, or else the box's; or None.
        at_least: Whether the patient may be stronger than this.
        reason: Why, in a few words.
        box_label, therapist_grade: What each of them said, or None.
        fault: Why there is no grade, with a `code` and a `remedy`; or None.
        available_range_deg: The passive range in degrees, or None if it was not tried.
        peak_force_n: Of the strongest push on the pad, in newtons; or None.
        flags: Of "demo", "steps_assumed", "confirm_by_touch" and "limited_range", those that apply.
        repetition: The one that decided it, or None if all were discarded.
    """

    label: str | None = None
    at_least: bool = False
    reason: str
    box_label: str | None = None
    therapist_grade: str | None = None
    fault: Fault | None = None
    available_range_deg: float | None = None
    peak_force_n: float | None = None
    flags: tuple[str, ...] = ()
    repetition: Repetition | None = None

    @property
    def grade(self) -> int | None:
        """From 0 to 5, where "3-" is a 2; or None."""
        return whole_grade(self.label) if self.label else None

    @property
    def withheld(self) -> str | None:
        """Why there is no grade, in words; or None."""
        return None if self.label else self.reason

    def __str__(self) -> str:
        grade = f"at least {self.label}" if self.at_least else self.label
        return marked(f"{grade or 'no grade'}: {self.reason}", " (DEMO)", "demo" in self.flags)

    def to_json(self) -> dict[str, Any]:
        """Plain values, with the keys of docs/formats.md."""
        keys = ("grade", "label", "withheld", "at_least", "reason", "box_label", "therapist_grade")
        return {key: getattr(self, key) for key in (*keys, "available_range_deg", "peak_force_n")} | {
            "fault": asdict(self.fault) if self.fault else None,
            "remedy": self.fault.remedy if self.fault else None,
            "flags": list(self.flags),
            "repetition": self.repetition.number if self.repetition else None,
        }


def conclude(repetitions: Iterable[Repetition]) -> Conclusion:
    """The result of a muscle test: the best that any repetition showed, unless the therapist said otherwise.

    Args:
        repetitions: One exam's, in order, as `grade` or `Exam.repetitions` gives them.

    Raises:
        Nothing: where there is no grade, the result says why.
    """
    repetitions = list(repetitions)
    kept = [each for each in _without_lost_references(repetitions) if not each.discarded]
    if not kept:
        return Conclusion(reason="all discarded" if repetitions else "nothing was tested")
    forces_n = [each.peak_force_n for each in kept if (each.peak_force_n or 0) >= RESISTANCE_N]
    box = replace(_by_the_box(kept), peak_force_n=max(filter(None, forces_n), default=None))
    theirs = _therapists_choice(kept)
    if theirs is None:
        return box
    label = theirs.therapist_grade
    if label == box.label:
        flags = tuple(flag for flag in box.flags if not (flag == "demo" and theirs.therapist_blind))
        return replace(box, therapist_grade=label, repetition=theirs, flags=flags)
    return Conclusion(
        label=label,
        reason=marked("the therapist's grade", ", by eye", theirs.fault == Fault("by_eye")),
        box_label=box.label,
        therapist_grade=label,
        available_range_deg=box.available_range_deg,
        peak_force_n=box.peak_force_n,
        flags=tuple(flag for flag in box.flags if flag in ("steps_assumed", "limited_range")),
        repetition=theirs,
    )


def standing(repetitions: Iterable[Repetition]) -> Repetition | None:
    """The deciding repetition, with the result's own marks: all that the box remembers of an exam."""
    result = conclude(repetitions)
    if not (result.label and result.repetition):
        return None
    return replace(
        result.repetition, at_least=result.at_least, flags=result.flags, peak_force_n=result.peak_force_n
    )


def _rank(label: str | None) -> int:
    return GRADE_LABELS.index(label) if label else -1


def _without_lost_references(repetitions: list[Repetition]) -> Iterator[Repetition]:
    """A push was scored against its free lift. If that was struck out later, it shows no more than a lift."""
    struck = {each.number for each in repetitions if each.discarded or each.fault}
    return (each.as_step(ACTIVE) if each.compared_with in struck else each for each in repetitions)


def _therapists_choice(kept: list[Repetition]) -> Repetition | None:
    """Their grade overrules all that the box had said by then. Only a later, better lift overtakes it."""
    graded = [each for each in kept if each.therapist_grade]
    if finals := [each for each in graded if each.final]:
        return finals[-1]
    if not graded:
        return None
    best = max(graded, key=lambda each: (_rank(each.therapist_grade), each.shown_deg))
    later = (each for each in kept if each.number > graded[-1].number)
    return None if any(_rank(each.label) > _rank(best.therapist_grade) for each in later) else best


def _by_the_box(kept: list[Repetition]) -> Conclusion:
    available_deg = kept[-1].available_range_deg
    assumed = any(each.step is None or "steps_assumed" in each.flags for each in kept)
    limited = "limited_range" in kept[-1].flags
    doubts = [
        each
        for each in kept
        if each.fault and each.fault.code not in _UNINFORMATIVE and each.step not in UNGRADED_STEPS
    ]
    graded = [each for each in kept if each.label and not _is_outdated(each, available_deg)]
    best = max(
        graded,
        key=lambda each: (_rank(each.label), not each.at_least, each.peak_force_n or 0, each.shown_deg),
        default=None,
    )
    untestable = "not_testable" in kept[-1].flags
    if best is None or untestable or (best.label == "0" and any(each.step != ATTEMPT for each in doubts)):
        asked = [each for each in kept if each.step != PASSIVE and each.step != REST]
        cause = (doubts or asked or kept)[-1]
        fault = (
            cause.fault
            if cause.fault and (asked or cause.fault.code not in _UNINFORMATIVE)
            else Fault("not_tested")
        )
        fault = Fault("not_testable") if untestable else fault
        flags = raised_flags(steps_assumed=assumed, limited_range=limited)
        return Conclusion(
            reason=str(fault), fault=fault, available_range_deg=available_deg, flags=flags, repetition=cause
        )
    return Conclusion(
        label=best.label,
        at_least=_may_be_stronger(best, graded, doubts),
        reason=marked(
            best.reason or "steps were not recorded", f", in {available_deg or 0:.0f}° of range", limited
        ),
        box_label=best.label,
        available_range_deg=available_deg,
        flags=raised_flags(
            demo="demo" in best.flags,
            steps_assumed=assumed,
            confirm_by_touch="confirm_by_touch" in best.flags,
            limited_range=limited,
        ),
        repetition=best,
    )


def _is_outdated(repetition: Repetition, available_deg: float | None) -> bool:
    """Whether it was judged against a short range, and the joint then turned out to go much further."""
    if "limited_range" not in repetition.flags or repetition.score is None:
        return False
    return (available_deg or math.inf) > (repetition.available_range_deg or 0) + SLACK_DEG


def _may_be_stronger(best: Repetition, graded: list[Repetition], doubts: list[Repetition]) -> bool:
    if best.label in ("0", "5"):
        return False
    if any(each.fault != Fault("wrong_movement") for each in doubts):
        return True
    if any(each.outcome in (GAVE_WAY, COLLAPSED) for each in graded):
        return False
    return best.label not in _LIMITS if best.at_least is None else best.at_least
