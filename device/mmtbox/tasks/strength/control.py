"""How the limb behaved at the top: whether a free lift was under control, and what came of a push."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mmtbox.core.streams import Floats, Mask
from mmtbox.signals.motion import TOP_SHARE
from mmtbox.signals.muscles import FRAME_S
from mmtbox.tasks.strength.force import RESISTANCE_N, Force
from mmtbox.tasks.strength.protractor import Arc

THROWN, DROPPED = "thrown", "dropped"
HELD, GAVE_WAY, COLLAPSED = "held", "gave_way", "collapsed"
UNCLEAR = "unclear"  # never stored as an outcome

THROWN_DPS, THROWN_HOLD_S = 150.0, 0.5
DROPPED_DPS = 220.0  # a limp arm let go at shoulder height passes 300

EFFORT_FRAMES = 7
ABOVE_FREE = 1.1
THROUGH_RATIO, THROUGH_SHARE, ON_TOP_RATIO = 1.3, 0.8, 1.25
GIVING_WAY_DEG = 10.0


@dataclass(frozen=True)
class Effort:
    """The prime mover's level in one lift: on the way up, and in its strongest second."""

    rising_mv: float
    strongest_mv: float


@dataclass(frozen=True)
class Push:
    """`sunk_share` is how much of its height the limb lost under effort."""

    outcome: str
    sunk_share: float


def lack_of_control(arc: Arc) -> str | None:
    speed_dps = np.gradient(arc.angle_deg, arc.times_s)
    first_s, last_s = arc.span_above_s(TOP_SHARE)
    if speed_dps.max() > THROWN_DPS and last_s - first_s < THROWN_HOLD_S:
        return THROWN
    return DROPPED if -speed_dps.min() > DROPPED_DPS else None


def outcome_of_push(arc: Arc, envelope_mv: Floats, own: Effort, free: Effort, assumed: bool) -> Push | None:
    """None if it cannot be told. `envelope_mv` is the prime mover's, over the arc."""
    effort_mv = ndimage.median_filter(envelope_mv, EFFORT_FRAMES, mode="nearest")
    straining_mv = ABOVE_FREE * free.strongest_mv
    rose_under_load = own.rising_mv > THROUGH_RATIO * free.rising_mv
    if rose_under_load:  # lowering a load takes more than a free lift, though less than raising it did
        straining_mv = max(straining_mv, THROUGH_SHARE * own.strongest_mv)
    push = _sinking(arc, effort_mv > straining_mv)
    if push.outcome == HELD or not (rose_under_load or assumed):
        return push
    # It sank under effort, but that shows a push only if the effort is more than the way up explains.
    explained_mv = own.rising_mv * max(free.strongest_mv / free.rising_mv, 1.0)
    push = _sinking(arc, effort_mv > max(straining_mv, ON_TOP_RATIO * explained_mv))
    return push if assumed or push.outcome != HELD else None


def outcome_under_force(arc: Arc, force: Force) -> Push | None:
    """With a pad there is no need to guess when the therapist pushed. None if they did not."""
    if force.peak_n < RESISTANCE_N:
        return None
    return _sinking(arc, force.is_pushing(_frame_times_s(arc, max(1, round(np.ptp(arc.times_s) / FRAME_S)))))


def _frame_times_s(arc: Arc, count: int) -> Floats:
    return np.asarray(arc.times_s[0] + FRAME_S * (np.arange(count) + 0.5))


def _sinking(arc: Arc, straining: Mask) -> Push:
    times_s = _frame_times_s(arc, len(straining))
    angle_deg = np.interp(times_s, arc.times_s, arc.angle_deg)
    straining = straining & (times_s >= arc.span_above_s(TOP_SHARE)[0])
    straining |= ndimage.binary_closing(straining, np.ones(EFFORT_FRAMES, bool))
    sunk_deg, lowest_deg = 0.0, arc.top_deg
    for (run,) in ndimage.find_objects(ndimage.label(straining)[0]):
        during_deg = angle_deg[run]
        if during_deg[0] > arc.top_deg / 2:  # an effort that starts lower down is only braking
            sunk_deg += float((np.maximum.accumulate(during_deg) - during_deg).max())
            lowest_deg = min(lowest_deg, float(during_deg.min()))
    sunk_share = min(sunk_deg / arc.top_deg, 1.0)
    if sunk_deg < GIVING_WAY_DEG:
        return Push(HELD, sunk_share)
    return Push(COLLAPSED if lowest_deg < arc.top_deg / 2 else GAVE_WAY, sunk_share)
