"""How a push ended: measured by a pad, or guessed for a model from the sEMG of the patient's free lifts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.result import Flag
from mmtbox.core.streams import RESISTED, Floats, Mask
from mmtbox.tasks.strength.features import RATIO_BASES
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.rules.activity import raises_it
from mmtbox.tasks.strength.rules.named_movement import NamedMovement, RangeOfMotion
from mmtbox.tasks.strength.scale import COLLAPSED, GAVE_WAY, HELD


@dataclass(frozen=True, eq=False)
class Reference:
    """The free lifts' sEMG. Each level is their geometric mean, since one person's may differ threefold."""

    numbers: tuple[int, ...]
    features: dict[str, float]
    effort_mv: Floats
    rising_mv: Floats
    log_spread: tuple[float, float]  # the prime mover's weakest and strongest effort, over the mean
    is_heavily_cleaned: bool

    @classmethod
    def of(cls, lifts: Sequence[NamedMovement]) -> "Reference":
        measures = [each.movement.measured for each in lifts]
        emgs = [each.movement.emg for each in lifts if isinstance(each.movement.emg, EmgEvidence)]
        names = [f"{muscle}_{base}_rms_mv" for muscle in measures[0].muscles for base in RATIO_BASES]
        levels_mv = _geometric_mean([[each.features[name] for name in names] for each in measures])
        effort_mv, own = _geometric_mean([each.effort_mv for each in emgs]), emgs[0].roles.prime_mover
        spread = np.log([max(each.effort_mv[own], 1e-9) / effort_mv[own] for each in emgs])
        # A limb that was placed shows what a free lift takes only in its hold.
        rising_mv = [each.rising_mv if raises_it(each) else each.effort_mv for each in emgs]
        return cls(
            numbers=tuple(each.number for each in measures),
            features=dict(zip(names, levels_mv.tolist(), strict=True)),
            effort_mv=effort_mv,
            rising_mv=_geometric_mean(rising_mv),
            log_spread=(float(spread.min()), float(spread.max())),
            is_heavily_cleaned=any(Flag.ARTEFACT in each.flags for each in measures),
        )


def reference_of(movements: Sequence[NamedMovement], joint: RangeOfMotion) -> Reference | None:
    """Takes all the sound free lifts. Where there is none, the first lesser one stands in."""
    own = [m for m in movements if m.counts and m.step != RESISTED and not (m.fault or m.score_fault)]
    lifts = [each for each in own if each.is_full_lift(joint)] or own[:1]
    return Reference.of(lifts) if lifts else None


def _geometric_mean(rows: Sequence[Floats | list[float]]) -> Floats:
    levels = np.maximum(np.array(rows), 1e-9)
    return np.asarray(levels[0] if len(rows) == 1 else np.exp(np.log(levels).mean(axis=0)))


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
    rising_mv = 0.0 if named.movement.continues else emg.rising_mv[own]
    rose_under_load = rising_mv > UNDER_LOAD_RATIO * free.rising_mv[own]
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
