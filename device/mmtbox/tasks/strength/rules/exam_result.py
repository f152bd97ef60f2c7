"""The box's own result: the best that any repetition showed."""

from collections.abc import Sequence

from mmtbox.core.causes import Cause
from mmtbox.core.errors import append_if
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag, raised_flags
from mmtbox.core.streams import ATTEMPT, PASSIVE, RESISTED, REST
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Conclusion, Repetition
from mmtbox.tasks.strength.scale import COLLAPSED, GAVE_WAY, RESISTANCE_N, Basis, rank

# Such a repetition says nothing of strength. Any other withheld one may have hidden a better grade.
_UNINFORMATIVE = (Cause.PASSIVE, Cause.NOT_PUSHED, *UNGRADED_STEPS.values())


def box_result(kept: Sequence[Repetition]) -> Conclusion:
    """From the repetitions that were not discarded, of which there is at least one."""
    available_deg, limited = kept[-1].available_range_deg, Flag.LIMITED_RANGE in kept[-1].flags
    assumed = any(Flag.STEPS_ASSUMED in each.flags for each in kept)
    forces_n = [each.peak_force_n for each in kept if each.peak_force_n and each.peak_force_n >= RESISTANCE_N]
    doubts = [each for each in kept if _may_hide_a_grade(each)]
    graded = [each for each in kept if each.label and Flag.SUPERSEDED not in each.flags]
    best = max(
        graded,
        key=lambda each: (
            rank(each.label),
            not each.at_least,
            each.step == RESISTED,
            each.peak_force_n or 0,
            each.shown_deg,
        ),
        default=None,
    )
    untestable = Flag.NOT_TESTABLE in kept[-1].flags
    if best is None or untestable or (best.label == "0" and any(each.step != ATTEMPT for each in doubts)):
        asked = [each for each in kept if each.step not in (PASSIVE, REST)]
        cause = (doubts or asked or kept)[-1]
        is_telling = asked or (cause.fault and cause.fault.code not in _UNINFORMATIVE)
        fault = cause.fault if cause.fault and is_telling else Fault(Cause.NOT_TESTED)
        fault = Fault(Cause.NOT_TESTABLE) if untestable else fault
        return Conclusion(
            reason=str(fault),
            fault=fault,
            available_range_deg=available_deg,
            peak_force_n=max(forces_n, default=None),
            flags=raised_flags(steps_assumed=assumed, limited_range=limited),
            repetition=cause,
        )
    return Conclusion(
        label=best.label,
        at_least=_may_be_stronger(best, graded, doubts),
        reason=append_if(best.reason or "", f", in {available_deg or 0:.0f}° of range", limited),
        box_label=best.label,
        basis=best.basis,
        resistance=best.resistance,
        model_label=best.model_label,
        available_range_deg=available_deg,
        peak_force_n=max(forces_n, default=None),
        flags=raised_flags(
            demo=Flag.DEMO in best.flags,
            steps_assumed=assumed,
            confirm_by_touch=Flag.CONFIRM_BY_TOUCH in best.flags,
            limited_range=limited,
        ),
        repetition=best,
    )


def _may_hide_a_grade(repetition: Repetition) -> bool:
    fault = repetition.fault
    return fault is not None and fault.code not in _UNINFORMATIVE and repetition.step not in UNGRADED_STEPS


def _may_be_stronger(best: Repetition, graded: Sequence[Repetition], doubts: Sequence[Repetition]) -> bool:
    if best.label in ("0", "5") or best.basis == Basis.THERAPIST:
        return False
    if any(each.fault != Fault(Cause.WRONG_MOVEMENT) for each in doubts):
        return True
    if any(each.outcome in (GAVE_WAY, COLLAPSED) and each.basis != Basis.SCALE for each in graded):
        return False
    return bool(best.at_least)
