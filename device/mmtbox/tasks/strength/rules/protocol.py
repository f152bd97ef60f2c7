"""What the box asks for next."""

from collections.abc import Sequence
from itertools import groupby, takewhile

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.streams import (
    ACTIVE,
    ASSISTED,
    ATTEMPT,
    FELT_QUESTION,
    HELD_QUESTION,
    PASSIVE,
    RESISTED,
    REST,
    UNAIDED_QUESTION,
)
from mmtbox.tasks.strength.marks import WAY_OUT
from mmtbox.tasks.strength.results import RuledRepetition
from mmtbox.tasks.strength.rules.exam_result import CANNOT_BE_GRADED, is_belied
from mmtbox.tasks.strength.rules.interpretation import Interpretation
from mmtbox.tasks.strength.rules.lifts import ruling_by_range
from mmtbox.tasks.strength.rules.named_movement import NamedMovement
from mmtbox.tasks.strength.scale import FULL, LIGHT, MODERATE, NOTHING, RESISTANCE_N, Basis, rank

# The box asks for one thing at most this many times running. Source: convention.
MAX_REPEATS = 2
# After this many movements with no result, the box offers a way out. Source: convention.
MAX_MOVEMENTS = 6
# A pad that felt from this force on was pushed on, and did not just lie there. Source: convention.
TOUCH_N = 2.0
SHOW_RESULT = "result"  # in place of a step: the test is over


def open_question(exam: Interpretation, is_last_chance: bool = False) -> tuple[str, int] | None:
    """Gives the question that could change the result, and the number of the repetition that it is about.

    A therapist often shows the movement twice, so one silent lift is asked about only at the last chance.
    """
    kept = _kept(exam)
    best = max((rank(each.label) for each in kept), default=-1)
    if exam.has_full_lift:
        return None if exam.facts.has_pain else _open_push(kept, best, exam)
    is_doubtful = kept and Flag.CONFIRM_BY_TOUCH in kept[-1].flags and is_belied(kept[-1], kept)
    if kept and (is_doubtful or kept[-1].question == FELT_QUESTION) and best < rank("1"):
        return FELT_QUESTION, kept[-1].number
    # The therapist can answer only for the latest movement, which may have two parts.
    last = next((each for each in exam.movements[::-1] if each.counts and not each.movement.continues), None)
    if not last or last.question != UNAIDED_QUESTION or rank(ruling_by_range(last, exam.joint).label) <= best:
        return None
    is_deaf = all(each.fault or each.is_vouched for each in exam.movements)
    is_due = is_deaf and (is_last_chance or _helped_count(kept) >= MAX_REPEATS)
    return (UNAIDED_QUESTION, last.number) if is_due or last.fault != Fault(Cause.PASSIVE) else None


def _open_push(kept: Sequence[RuledRepetition], best: int, exam: Interpretation) -> tuple[str, int] | None:
    graded = [each for each in kept if each.basis not in (None, Basis.SCALE)]
    asked = [each for each in kept if each.question == HELD_QUESTION]
    plain = [*graded, *(each for each in asked if rank(each.label) >= rank("3"))]
    # A movement that may have been only handling is asked about only if there is no other.
    last = max(plain or asked, key=lambda each: each.number, default=None)
    if last and exam.facts.times_answered[last.number] == 1 and contradiction(exam, last.number):
        return HELD_QUESTION, last.number
    return (HELD_QUESTION, last.number) if last and last.question and best < rank("5") else None


def contradiction(exam: Interpretation, number: int) -> str | None:
    """Says what the sensors measured, if that speaks against the therapist's answer on this push."""
    push, force_n = exam.repetitions[number - 1], next(m.pad_n for m in exam.movements if m.number == number)
    if push.answer == FULL and push.sank_deg:
        return f"It sank {push.sank_deg:.0f}°"
    is_less = push.answer in (FULL, MODERATE) and TOUCH_N <= force_n < RESISTANCE_N
    floor_n = exam.joint.conditions.test.floor_n
    is_more = push.answer in (LIGHT, NOTHING) and floor_n is not None and force_n >= floor_n
    return f"The pad felt {force_n:.0f} N" if is_less or is_more else None


def next_step(exam: Interpretation) -> str | None:
    """Gives a step, the result or the way out, once any question is answered. None to stay as it is."""
    facts, last = exam.facts, exam.repetitions[-1]
    if facts.prompts[-1].start_s >= max(last.end_s, facts.latest_s):
        return None  # Nothing has happened since this step was asked for.
    step = needed_step(exam)
    recent = [each for each in exam.movements if each.movement.measured.end_s > facts.way_out_s]
    movements = [each for each in recent if not each.movement.is_continued]
    prompts = [facts.prompt_at(each.movement.under_way_s).action for each in movements]
    running = takewhile(lambda pair: pair[1] == step, zip(movements[::-1], prompts[::-1], strict=True))
    refused = list(takewhile(lambda pair: _is_refused(*pair), running))
    is_stuck = len(movements) >= MAX_MOVEMENTS or len(refused) >= MAX_REPEATS
    return WAY_OUT if is_stuck and step != SHOW_RESULT else step


def needed_step(exam: Interpretation) -> str:
    kept, joint = _kept(exam), exam.joint
    has_tried = kept and kept[-1].step == ATTEMPT and not kept[-1].features
    is_pointless = kept and kept[-1].fault and kept[-1].fault.code in CANNOT_BE_GRADED
    if has_tried or is_pointless or exam.facts.has_pain:
        return SHOW_RESULT
    if _needs_the_range(exam):
        return PASSIVE
    if exam.has_full_lift:
        return RESISTED if joint.conditions.against_gravity and _needs_a_push(exam) else SHOW_RESULT
    lifts = sum(bool(each.label and each.features) for each in kept)
    if lifts >= MAX_REPEATS:
        return SHOW_RESULT
    return ATTEMPT if _helped_count(kept) >= MAX_REPEATS and not lifts else ACTIVE


def step_when_skipped(step: str, exam: Interpretation) -> str:
    """Gives what follows a step that the therapist skips, or in which no lift comes."""
    if step in (PASSIVE, ASSISTED, ACTIVE) and exam.has_full_lift and exam.joint.conditions.against_gravity:
        return RESISTED
    if step in (PASSIVE, ASSISTED):
        return ACTIVE
    if step != ACTIVE or any(each.label for each in _kept(exam)):
        return SHOW_RESULT
    if open_question(exam, is_last_chance=True):
        return UNAIDED_QUESTION
    return WAY_OUT if exam.joint.is_unseen else ATTEMPT


def _helped_count(kept: Sequence[RuledRepetition]) -> int:
    return sum(each.fault in (Fault(Cause.PASSIVE), Fault(Cause.HELPED)) for each in kept)


def _kept(exam: Interpretation) -> list[RuledRepetition]:
    return [each for each in exam.repetitions if each.number not in exam.facts.discarded]


def _needs_the_range(exam: Interpretation) -> bool:
    """Whether to ask for the passive movement: at first, or if a grade hangs on a range not shown."""
    joint, counted = exam.joint, [each for each in exam.movements if each.counts]
    own = [each for each in counted if not each.fault]
    asked = [step for step, _ in groupby(each.action for each in exam.facts.prompts if each.action != REST)]
    if not own and asked[-1:] in ([], [PASSIVE]):
        shown = sum(each.fault == Fault(Cause.PASSIVE_RANGE) for each in counted)
        return (joint.available_deg or 0) < joint.conditions.handling_deg and shown < MAX_REPEATS
    if asked.count(PASSIVE) >= MAX_REPEATS:
        return False
    if not own:
        return bool(counted) and counted[-1].fault == Fault(Cause.WRONG_MOVEMENT)
    return joint.available_deg is None and not any(each.extent(joint)[0] for each in own)


def _needs_a_push(exam: Interpretation) -> bool:
    """Whether to ask for a push. Another is asked for only while the limb's limit is not known."""
    pushes = [exam.repetitions[each.number - 1] for each in exam.movements if each.is_push and each.counts]
    return not pushes or (bool(pushes[-1].at_least) and len(pushes) < MAX_REPEATS)


def _is_refused(named: NamedMovement, prompt: str) -> bool:
    """Whether this movement left the box asking for the same thing again."""
    if not named.counts or named.step in (REST, ASSISTED) or named.fault == Fault(Cause.PASSIVE_RANGE):
        return False
    return named.fault is not None or (prompt == RESISTED and not named.is_push)
