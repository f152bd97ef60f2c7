"""Grades 0 and 1: whether the prime mover of a still limb fires on the prompts, and not between them."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.streams import ATTEMPT, Floats
from mmtbox.signals.quality import ACTIVE_RATIO, ACTIVE_S, FIRING_RATIO, FLICKER_FLOOR_MV, RestLevel
from mmtbox.tasks.strength.measurements import MeasuredTries
from mmtbox.tasks.strength.muscle_tests import MuscleTest, Roles
from mmtbox.tasks.strength.results import RuledRepetition
from mmtbox.tasks.strength.rules.activity import is_crosstalk
from mmtbox.tasks.strength.scale import FLICKER, SILENT, Ruling

# A try this many times its baseline is too faint for a 1, but two of them rule out a 0. Source: convention.
FAINT_RATIO = 1.3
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


def graded_tries(tries: MeasuredTries, test: MuscleTest) -> RuledRepetition:
    found = _finding(tries, test)
    if found == SILENT:
        found = tries.hides_firing or _bad_rest(tries) or _insensitive(tries, test) or SILENT
    elif found == FLICKER:
        found = tries.mimics_firing or FLICKER
    attempt = RuledRepetition.of(tries.measured, step=ATTEMPT)
    if isinstance(found, Fault):
        return attempt.withheld_for(found)
    return replace(attempt.ruled(found), flags=(Flag.CONFIRM_BY_TOUCH, *attempt.flags))


def _finding(tries: MeasuredTries, test: MuscleTest) -> Ruling | Fault:
    if tries.fault or not (tries.rest and len(tries.levels_mv)):
        return tries.fault or Fault(Cause.TOO_SHORT)
    if (roles := test.roles(tries.channels)) is None:
        return Fault(Cause.NO_PRIME_MOVER)
    if len(tries.starts_s):
        return _on_the_prompts(tries, tries.rest, roles)
    (level_mv,) = tries.levels_mv
    if level_mv[roles.prime_mover] < ACTIVE_RATIO * tries.rest.floor_mv[roles.prime_mover]:
        return SILENT
    return Fault(Cause.ANTAGONIST) if is_crosstalk(level_mv, tries.rest.level_mv, roles) else FLICKER


def _on_the_prompts(tries: MeasuredTries, rest: RestLevel, roles: Roles) -> Ruling | Fault:
    """A patient who is slow is about as slow each time, so all the tries are moved by the same delay."""
    needed = max(1, min(MIN_FIRINGS, len(tries.tries_s)))
    delays_s = np.arange(0, LATEST_TRY_S + DELAY_STEP_S / 2, DELAY_STEP_S).tolist()
    if any(_responses(tries, rest, roles, delay_s)[FIRED] >= needed for delay_s in delays_s):
        return FLICKER
    on_time = _responses(tries, rest, roles, 0.0)
    if on_time[CROSSTALK]:
        return Fault(Cause.ANTAGONIST)
    is_restless = (
        tries.levels_mv[:, roles.prime_mover].max() > RESTLESS_RATIO * rest.level_mv[roles.prime_mover]
    )
    if on_time[FIRED] or on_time[FAINT] > 1 or is_restless:
        return Fault(Cause.OFF_PROMPT)
    return SILENT if len(tries.tries_s) > 1 else Fault(Cause.TOO_SHORT)


def _responses(tries: MeasuredTries, rest: RestLevel, roles: Roles, delay_s: float) -> Counter[str]:
    def strongest_mv(start_s: float, end_s: float) -> list[Floats]:
        """Empty if nothing was measured then."""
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
            if ratio >= FAINT_RATIO and any(
                is_crosstalk(level_mv, mv, roles) for mv in (baseline_mv, rest.level_mv)
            ):
                responses[CROSSTALK] += 1
            elif ratio >= FAINT_RATIO:
                responses[FIRED if ratio >= FIRING_RATIO else FAINT] += 1
    return responses


def _bad_rest(tries: MeasuredTries) -> Fault | None:
    """A bad opening rest could have hidden a flicker, or have been one."""
    faults = tries.rest.faults if tries.rest else ()
    return next((Fault(code, name) for name, code in zip(tries.channels, faults, strict=True) if code), None)


def _insensitive(tries: MeasuredTries, test: MuscleTest) -> Fault | None:
    """The floor has the amplifier's noise and the converter's steps in it, at the configured gain."""
    roles = test.roles(tries.channels)
    if tries.rest and roles and tries.rest.floor_mv[roles.prime_mover] > FLICKER_FLOOR_MV:
        return Fault(Cause.INSENSITIVE, test.prime_mover)
    return None
