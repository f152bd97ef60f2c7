"""What the box asks for next."""

from itertools import groupby, takewhile

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import (
    ACTIVE,
    ASSISTED,
    ATTEMPT,
    HELD_QUESTION,
    PASSIVE,
    RESISTED,
    REST,
    UNAIDED_QUESTION,
)
from mmtbox.tasks.strength.marks import WAY_OUT
from mmtbox.tasks.strength.results import UNGRADED_STEPS, RuledRepetition
from mmtbox.tasks.strength.rules.interpretation import Interpretation
from mmtbox.tasks.strength.rules.lifts import ruling_by_range
from mmtbox.tasks.strength.rules.named_movement import NamedMovement, RangeOfMotion
from mmtbox.tasks.strength.scale import Basis, rank

# The box asks for one thing at most this many times running. Source: convention.
MAX_REPEATS = 2
# After this many movements with no result, the box offers a way out. Source: convention.
MAX_MOVEMENTS = 6

SHOW_RESULT = "result"  # in place of a step: the test is over


def open_question(exam: Interpretation) -> tuple[str, int] | None:
    """The question that could change the result, and the number of the repetition that it is about."""
    kept = _kept(exam)
    best = max((rank(each.label) for each in kept), default=-1)
    counted = [each for each in exam.movements if each.counts]
    if exam.has_full_lift:
        pushes = [
            each for each in kept if each.question == HELD_QUESTION or each.basis not in (None, Basis.SCALE)
        ]
        is_open = pushes and pushes[-1].question == HELD_QUESTION and best < rank("5")
        return (HELD_QUESTION, pushes[-1].number) if is_open else None
    # The therapist can answer only for the latest movement, which may have two parts.
    last_lift = next((each for each in counted[::-1] if not each.movement.continues), None)
    if last_lift is None or last_lift.question != UNAIDED_QUESTION:
        return None
    could_matter = last_lift.step != REST or rank(ruling_by_range(last_lift, exam.joint).label) > best
    return (UNAIDED_QUESTION, last_lift.number) if could_matter else None


def next_step(exam: Interpretation) -> str | None:
    """A step, the result or the way out, once any question is answered. None to stay as it is."""
    facts, last = exam.facts, exam.repetitions[-1]
    if facts.prompts[-1].start_s >= max(last.end_s, facts.latest_s):
        return None  # Nothing has happened since this step was asked for.
    step = needed_step(exam)
    recent = [each for each in exam.movements if each.movement.measured.end_s > facts.way_out_s]
    movements = [each for each in recent if not each.movement.is_continued]
    prompts = [facts.prompt_at(each.movement.under_way_s).action for each in movements]
    running = takewhile(lambda pair: pair[1] == step, zip(movements[::-1], prompts[::-1], strict=True))
    refused = list(takewhile(lambda pair: _is_refused(*pair, exam), running))
    is_stuck = len(movements) >= MAX_MOVEMENTS or len(refused) >= MAX_REPEATS
    return WAY_OUT if is_stuck and step != SHOW_RESULT else step


def needed_step(exam: Interpretation) -> str:
    kept, joint = _kept(exam), exam.joint
    if kept and kept[-1].reached_deg is None and kept[-1].step == ATTEMPT and not kept[-1].features:
        return SHOW_RESULT
    if _needs_the_range(exam):
        return PASSIVE
    if exam.has_full_lift:
        return RESISTED if joint.conditions.against_gravity and _needs_a_push(exam) else SHOW_RESULT
    lifts = sum(bool(each.label and each.features) for each in kept)
    if lifts >= MAX_REPEATS:
        return SHOW_RESULT
    silent = sum(each.fault == Fault(Cause.PASSIVE) for each in kept)
    return ATTEMPT if silent >= MAX_REPEATS and not lifts else ACTIVE


def step_when_skipped(step: str, exam: Interpretation) -> str:
    can_push = exam.has_full_lift and exam.joint.conditions.against_gravity
    if step in (PASSIVE, ASSISTED, ACTIVE) and can_push:
        return RESISTED
    if step in (PASSIVE, ASSISTED):
        return ACTIVE
    return ATTEMPT if step == ACTIVE and not any(each.label for each in _kept(exam)) else SHOW_RESULT


def _kept(exam: Interpretation) -> list[RuledRepetition]:
    return [each for each in exam.repetitions if each.number not in exam.facts.discarded]


def _needs_the_range(exam: Interpretation) -> bool:
    """At first; and once more if a grade hangs on a range or a plane that is in doubt."""
    joint, counted = exam.joint, [each for each in exam.movements if each.counts]
    own = [each for each in counted if not each.fault]
    asked = [step for step, _ in groupby(each.action for each in exam.facts.prompts if each.action != REST)]
    if not own and asked[-1:] in ([], [PASSIVE]):
        return joint.available_deg is None or not joint.is_testable
    if asked.count(PASSIVE) >= MAX_REPEATS:
        return False
    if not own:
        return not joint.is_testable or (bool(counted) and counted[-1].fault == Fault(Cause.WRONG_MOVEMENT))
    is_short = all(not each.extent(RangeOfMotion(joint.conditions))[0] for each in own)
    is_shown_once = sum(each.fault == Fault(UNGRADED_STEPS[PASSIVE]) for each in counted) < MAX_REPEATS
    return is_short and (joint.available_deg is None or (exam.has_full_lift and is_shown_once))


def _needs_a_push(exam: Interpretation) -> bool:
    """Another is asked for only while the limb's limit is not known."""
    numbers = {each.number for each in exam.movements if each.is_push}
    pushes = [each for each in _kept(exam) if each.number in numbers and each.label]
    if not pushes:
        return True
    return bool(pushes[-1].at_least) and len(pushes) < MAX_REPEATS


def _is_refused(named: NamedMovement, prompt: str, exam: Interpretation) -> bool:
    """Whether this movement left the box asking for the same thing again."""
    repetition = exam.repetitions[named.number - 1]
    if not named.counts or named.step in (REST, ASSISTED):
        return False
    if repetition.fault == Fault(UNGRADED_STEPS[PASSIVE]):
        return not exam.joint.is_testable
    return repetition.fault is not None or (prompt == RESISTED and not named.is_push)
