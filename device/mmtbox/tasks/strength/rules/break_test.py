"""How a push ended. With a pad that is measured. By the sEMG it is a guess, which only a model may use."""

from dataclasses import dataclass

import numpy as np

from mmtbox.core.streams import Floats, Mask
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.rules.named_movement import NamedMovement
from mmtbox.tasks.strength.rules.reference import Reference
from mmtbox.tasks.strength.scale import COLLAPSED, GAVE_WAY, HELD

# The patient is resisting while the prime mover is over this many times the free lift's. Source: convention.
RESISTING_RATIO = 1.1
# A limb rose under load if its way up took this many times the free lift's sEMG. Source: convention.
UNDER_LOAD_RATIO = 1.3
# Lowering a load takes less than this share of the effort that raised it. Source: convention.
LOWERING_SHARE = 0.8
# After a rise under load, a push must add this many times the effort of the way up. Source: convention.
ON_TOP_RATIO = 1.25
# A pause in the resistance of up to this many frames does not end it. Source: convention.
PAUSE_FRAMES = 6
# A limb that sinks this far under the push has given way. Source: convention.
GIVING_WAY_DEG = 10.0


@dataclass(frozen=True)
class Push:
    """How a push ended, and how far the limb sank under effort. With no effort there is no `outcome`."""

    outcome: str | None
    sunk_share: float = 0.0
    sunk_deg: float = 0.0


def push_by_emg(named: NamedMovement, emg: EmgEvidence, free: Reference) -> Push | None:
    """Guesses how a push ended. None if it cannot be told from a hard lift."""
    own, angle_deg, is_assumed = emg.roles.prime_mover, named.angle_deg, named.is_assumed
    resisting_mv = RESISTING_RATIO * free.effort_mv[own]
    # A push on a limb that was already up has no rise of its own.
    rose_under_load = (
        not named.movement.continues and emg.rising_mv[own] > UNDER_LOAD_RATIO * free.rising_mv[own]
    )
    if rose_under_load:
        resisting_mv = max(resisting_mv, LOWERING_SHARE * emg.effort_mv[own])
    if emg.envelope_mv.max(initial=0) <= RESISTING_RATIO * free.effort_mv[own]:
        return Push(None)
    push = push_while(emg.envelope_mv > resisting_mv, angle_deg)
    if push.outcome == HELD or not (rose_under_load or is_assumed):
        return push
    # It sank under effort, but that shows a push only if the effort is more than the way up explains.
    explained_mv = emg.rising_mv[own] * max(free.effort_mv[own] / free.rising_mv[own], 1.0)
    push = push_while(emg.envelope_mv > max(resisting_mv, ON_TOP_RATIO * explained_mv), angle_deg)
    return push if is_assumed or push.outcome != HELD else None


def push_while(is_resisting: Mask, angle_deg: Floats) -> Push:
    frames, top_deg = np.flatnonzero(is_resisting[: len(angle_deg)]), max(float(angle_deg.max()), 1.0)
    sunk_deg, lowest_deg = 0.0, top_deg
    for run in np.split(frames, np.flatnonzero(np.diff(frames) > PAUSE_FRAMES + 1) + 1):
        # An effort that starts lower down is only braking.
        if len(run) and angle_deg[run[0]] > top_deg / 2:
            during_deg = angle_deg[run[0] : run[-1] + 1]
            sunk_deg += float((np.maximum.accumulate(during_deg) - during_deg).max())
            lowest_deg = min(lowest_deg, float(during_deg.min()))
    outcome = HELD if sunk_deg < GIVING_WAY_DEG else COLLAPSED if lowest_deg < top_deg / 2 else GAVE_WAY
    return Push(outcome, min(sunk_deg / top_deg, 1.0), sunk_deg)


def sank_deg(named: NamedMovement, push: Push | None, push_deg: float) -> float | None:
    """Gives how far the limb was seen to give way. With no pad, that shows as a fall or a stop half way."""
    pushed_from_deg = min(named.arc.top_deg, push_deg)
    if push and named.is_felt:
        seen_deg = push.sunk_deg
    elif named.lack_of_control:
        seen_deg = pushed_from_deg
    else:
        seen_deg = named.movement.stopped_below_deg - (named.arc.top_deg - pushed_from_deg)
    return round(seen_deg, 1) if seen_deg >= GIVING_WAY_DEG else None
