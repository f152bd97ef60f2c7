"""The box's own result: the best that any repetition showed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.streams import ATTEMPT, PASSIVE, RESISTED, REST
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Conclusion, Repetition, RuledRepetition
from mmtbox.tasks.strength.scale import RESISTANCE_N, Basis, rank

# Such a repetition says nothing of strength. Any other withheld one may have hidden a better grade.
_UNINFORMATIVE = (Cause.PASSIVE, Cause.HANDLING, Cause.NOT_PUSHED, *UNGRADED_STEPS.values())
CANNOT_BE_GRADED = {Cause.NOT_TESTABLE, Cause.OTHER_TEST}  # though the patient moved the limb
# What any graded repetition showed of how the patient moves goes into the result.
OBSERVATIONS = (Flag.SYNERGY, Flag.DRIFTS, Flag.LEANS)
OF_THE_EXAM = (Flag.STEPS_ASSUMED, Flag.LIMITED_RANGE, Flag.PAIN)


def box_result(kept: Sequence[Repetition]) -> Conclusion:
    """Concludes from the repetitions that were not discarded, of which there is at least one."""
    forces_n = [each.peak_force_n for each in kept if each.peak_force_n and each.peak_force_n >= RESISTANCE_N]
    doubts = [each for each in kept if _may_hide_a_grade(each)]
    graded = [each for each in kept if each.label and Flag.SUPERSEDED not in each.flags]
    seen = {flag for each in graded for flag in each.flags if flag in OBSERVATIONS}
    seen |= set(kept[-1].flags) & set(OF_THE_EXAM)
    best, available_deg = max(graded, key=_merit, default=None), kept[-1].available_range_deg
    exam = Conclusion(reason="", available_range_deg=available_deg, peak_force_n=max(forces_n, default=None))
    if best is None or is_belied(best, kept):
        deciding, fault = _commonest_cause(doubts, kept)
        return replace(exam, reason=str(fault), fault=fault, flags=tuple(sorted(seen)), repetition=deciding)
    seen |= set(best.flags) & {Flag.DEMO, Flag.CONFIRM_BY_TOUCH, Flag.NO_SCORE, Flag.VOUCHED}
    limit = f", in {available_deg or 0:.0f}° of range" if Flag.LIMITED_RANGE in seen else ""
    return replace(
        exam,
        label=best.label,
        at_least=_may_be_stronger(best, graded, doubts),
        reason=f"{best.reason or ''}{limit}",
        box_label=best.label,
        basis=best.basis,
        resistance=best.resistance,
        model_label=best.model_label,
        flags=tuple(sorted(seen)),
        repetition=best,
    )


def _merit(each: Repetition) -> tuple[float, ...]:
    return rank(each.label), not each.at_least, each.step == RESISTED, each.peak_force_n or 0, each.shown_deg


def is_belied(best: RuledRepetition, kept: Sequence[RuledRepetition]) -> bool:
    """Whether this is a 0 or a 1 of a limb that moved, or a 0 by the sEMG alone of one that may have."""
    causes = {r.fault.code for r in kept if r.fault and r.step != ATTEMPT and _may_hide_a_grade(r)}
    if causes & CANNOT_BE_GRADED:
        return rank(best.label) <= rank("1")
    return bool(causes) and best.label == "0" and Flag.VOUCHED not in best.flags


def _commonest_cause(doubts: Sequence[Repetition], kept: Sequence[Repetition]) -> tuple[Repetition, Fault]:
    """Finds why there is no grade, and the latest repetition with that cause."""
    asked = [each for each in kept if each.step not in (PASSIVE, REST) and each.fault]
    misfits = [each for each in kept if each.fault and each.fault.code not in _UNINFORMATIVE]
    telling = (doubts or asked or misfits)[::-1]
    counts = Counter(each.fault for each in telling)
    deciding = max(telling, key=lambda each: counts[each.fault], default=kept[-1])
    return deciding, deciding.fault if telling and deciding.fault else Fault(Cause.NOT_TESTED)


def _may_hide_a_grade(repetition: RuledRepetition) -> bool:
    fault = repetition.fault
    return fault is not None and fault.code not in _UNINFORMATIVE and repetition.step not in UNGRADED_STEPS


def _may_be_stronger(best: Repetition, graded: Sequence[Repetition], doubts: Sequence[Repetition]) -> bool:
    if best.label in ("0", "5") or best.basis == Basis.THERAPIST:
        return False
    if Flag.PAIN in best.flags or any(each.fault != Fault(Cause.WRONG_MOVEMENT) for each in doubts):
        return True
    return bool(best.at_least) and not any(each.has_given_way and not each.question for each in graded)
