"""Grades 0 and 1: whether the prime mover of a still limb fires on the prompts, and not between them."""

from dataclasses import replace

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.signals.quality import ACTIVE_RATIO, FIRING_RATIO, RestLevel
from mmtbox.tasks.strength.measurements import MeasuredTries
from mmtbox.tasks.strength.muscle_tests import MuscleTest, Roles
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.rules.activity import is_crosstalk
from mmtbox.tasks.strength.scale import FLICKER, SILENT, Ruling

# A try this many times its baseline is too faint for a 1, but two of them rule out a 0. Source: convention.
FAINT_RATIO = 1.3
# A muscle that ever reaches this many times the opening rest is not silent. Source: convention.
RESTLESS_RATIO = 2.5
# The muscle must fire in this many tries for a 1. Source: convention.
MIN_FIRINGS = 2


def graded_tries(tries: MeasuredTries, test: MuscleTest) -> Repetition:
    found = _finding(tries, test)
    if found == SILENT:
        found = tries.hides_firing or _bad_rest(tries) or SILENT
    elif found == FLICKER:
        found = tries.mimics_firing or FLICKER
    if isinstance(found, Fault):
        return tries.plain.withheld_for(found)
    return replace(tries.plain.ruled(found), flags=("confirm_by_touch", *tries.plain.flags))


def _finding(tries: MeasuredTries, test: MuscleTest) -> Ruling | Fault:
    if tries.fault or not (tries.rest and tries.tries_mv):
        return tries.fault or Fault("too_short")
    if (roles := test.roles(tries.channels)) is None:
        return Fault("no_prime_mover")
    if tries.is_prompted:
        return _on_the_prompts(tries, tries.rest, roles)
    (level_mv,) = tries.tries_mv
    if level_mv[roles.prime_mover] < ACTIVE_RATIO * tries.rest.floor_mv[roles.prime_mover]:
        return SILENT
    return Fault("antagonist") if is_crosstalk(level_mv, tries.rest.level_mv, roles) else FLICKER


def _on_the_prompts(tries: MeasuredTries, rest: RestLevel, roles: Roles) -> Ruling | Fault:
    own, fired, faint, crossed = roles.prime_mover, 0, 0, 0
    for index, level_mv in enumerate(tries.tries_mv):
        # A try is compared with the rests on both sides, since tone may be rising or falling.
        beside_mv = [tries.rests_mv[near] for near in (index - 1, index) if near in tries.rests_mv]
        baseline_mv = np.max([rest.floor_mv, *(beside_mv or [FAINT_RATIO * rest.level_mv])], axis=0)
        ratio = level_mv[own] / baseline_mv[own]
        if ratio >= FAINT_RATIO and is_crosstalk(level_mv, baseline_mv, roles):
            crossed += 1
        elif ratio >= FIRING_RATIO:
            fired += 1
        elif ratio >= FAINT_RATIO:
            faint += 1
    if tries.rests_mv and fired >= min(MIN_FIRINGS, len(tries.tries_mv)):
        return FLICKER
    if crossed:
        return Fault("antagonist")
    loudest_mv = max(each[own] for each in (*tries.tries_mv, *tries.rests_mv.values()))
    if fired or faint > 1 or loudest_mv > RESTLESS_RATIO * rest.level_mv[own]:
        return Fault("off_prompt")
    return SILENT if len(tries.tries_mv) > 1 else Fault("too_short")


def _bad_rest(tries: MeasuredTries) -> Fault | None:
    """A bad opening rest could have hidden a flicker, or have been one."""
    faults = tries.rest.faults if tries.rest else ()
    return next((Fault(code, name) for name, code in zip(tries.channels, faults, strict=True) if code), None)
