"""Grades 0 and 1: whether the prime mover of a still limb fires on the prompts, and not between them."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import MuscleTest, Roles
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import ATTEMPT, FELT_QUESTION, Floats
from mmtbox.signals.quality import ACTIVE_RATIO, ACTIVE_S, FIRING_RATIO, FLICKER_FLOOR_MV, RestLevel
from mmtbox.tasks.strength.measurements import MeasuredTries
from mmtbox.tasks.strength.results import RuledRepetition
from mmtbox.tasks.strength.rules.activity import is_crosstalk
from mmtbox.tasks.strength.rules.named_movement import RangeOfMotion
from mmtbox.tasks.strength.scale import FELT, FLICKER, NOT_FELT, SILENT, Ruling

# A try this many times its baseline is too faint for a 1, but two of them rule out a 0. Source: convention.
FAINT_TRY_RATIO = 1.18
# A muscle that ever reaches this many times the opening rest is not silent. Source: convention.
RESTLESS_RATIO = 2.5
# The muscle must fire in this many tries for a 1. Source: convention.
MIN_FIRINGS = 2
# A try counts if it is up to this late. Source: convention.
LATEST_TRY_S = 3.5
# Delays are tried in steps of this size. Source: convention.
DELAY_STEP_S = 0.5
# The muscle has this long to relax before a rest counts. Source: convention.
RELAXING_S = 1.0

FIRED, FAINT, CROSSTALK = "fired", "faint", "crosstalk"


def graded_tries(tries: MeasuredTries, felt: bool | None, joint: RangeOfMotion) -> RuledRepetition:
    """Gives a 0 or a 1: by what the therapist `felt` if they have said, and else by the sEMG."""
    attempt, test = RuledRepetition.of(tries.measured, step=ATTEMPT), joint.conditions.test
    if fault := Fault(Cause.UNSEEN, test.sensor_on) if joint.is_unseen else tries.motion_fault:
        return attempt.withheld_for(fault)
    found = _by_emg(tries, test) if felt is None else FELT if felt else NOT_FELT
    if isinstance(found, Fault):
        return replace(attempt.withheld_for(found), question=FELT_QUESTION)
    flags = raised_flags(confirm_by_touch=felt is None, vouched=felt is not None)
    return replace(attempt.ruled(found), flags=(*flags, *attempt.flags))


def _by_emg(tries: MeasuredTries, test: MuscleTest) -> Ruling | Fault:
    rest, roles = tries.rest, test.roles(tries.channels)
    if tries.emg_fault or not (rest and roles and len(tries.levels_mv)):
        return tries.emg_fault or Fault(Cause.TOO_SHORT)
    found = _on_the_prompts(tries, rest, roles) if len(tries.starts_s) else _unprompted(tries, rest, roles)
    if found != SILENT:
        return (tries.mimics_firing or found) if found == FLICKER else found
    # A bad opening rest could have hidden a flicker, or have been one. So could the amplifier's own noise.
    own = roles.prime_mover
    cause = rest.faults[own] or (Cause.INSENSITIVE if rest.floor_mv[own] > FLICKER_FLOOR_MV else None)
    return tries.hides_firing or (Fault(cause, tries.channels[own]) if cause else SILENT)


def _unprompted(tries: MeasuredTries, rest: RestLevel, roles: Roles) -> Ruling | Fault:
    (level_mv,) = tries.levels_mv
    if level_mv[roles.prime_mover] < ACTIVE_RATIO * rest.floor_mv[roles.prime_mover]:
        return SILENT
    return Fault(Cause.ANTAGONIST) if is_crosstalk(level_mv, rest.level_mv, roles) else FLICKER


def _on_the_prompts(tries: MeasuredTries, rest: RestLevel, roles: Roles) -> Ruling | Fault:
    """Counts the firings. A slow patient is about as slow each time, so all tries get the same delay."""
    needed = max(1, min(MIN_FIRINGS, len(tries.tries_s)))
    delays_s = np.arange(0, LATEST_TRY_S + DELAY_STEP_S / 2, DELAY_STEP_S).tolist()
    if any(_responses(tries, rest, roles, delay_s)[FIRED] >= needed for delay_s in delays_s):
        return FLICKER
    on_time = _responses(tries, rest, roles, 0.0)
    if on_time[CROSSTALK]:
        return Fault(Cause.ANTAGONIST)
    is_restless = (tries.levels_mv.max(axis=0) > RESTLESS_RATIO * rest.level_mv)[roles.prime_mover]
    if on_time[FIRED] or on_time[FAINT] > 1 or is_restless:
        return Fault(Cause.OFF_PROMPT)
    return SILENT if len(tries.tries_s) > 1 else Fault(Cause.TOO_SHORT)


def _responses(tries: MeasuredTries, rest: RestLevel, roles: Roles, delay_s: float) -> Counter[str]:
    def strongest_mv(start_s: float, end_s: float) -> list[Floats]:
        """Lists the span's strongest moment, if anything was measured in it."""
        inside = (tries.starts_s >= start_s + delay_s) & (tries.starts_s + ACTIVE_S <= end_s + delay_s + 1e-6)
        return [tries.levels_mv[inside].max(axis=0)] if inside.any() else []

    next_tries_s = [start_s for start_s, _ in tries.tries_s[1:]] + [math.inf]
    rests_mv = [
        strongest_mv(end_s + RELAXING_S, next_s)
        for (_, end_s), next_s in zip(tries.tries_s, next_tries_s, strict=False)
    ]
    responses: Counter[str] = Counter()
    for index, span_s in enumerate(tries.tries_s):
        # A try is compared with the rests on both sides, since tone may be rising or falling.
        beside_mv = [each for near in rests_mv[max(index - 1, 0) : index + 1] for each in near]
        for level_mv in strongest_mv(*span_s) if beside_mv else ():
            baseline_mv = np.max([rest.floor_mv, *beside_mv], axis=0)
            ratio = level_mv[roles.prime_mover] / baseline_mv[roles.prime_mover]
            is_borrowed = any(is_crosstalk(level_mv, mv, roles) for mv in (baseline_mv, rest.level_mv))
            if ratio >= FAINT_TRY_RATIO:
                responses[CROSSTALK if is_borrowed else FIRED if ratio >= FIRING_RATIO else FAINT] += 1
    return responses
