"""Finding lifts that begin where handling has left the limb, while the handling still passes for one lift."""

import math
from dataclasses import dataclass

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.signals.cross_check import degrees_between
from mmtbox.signals.orientation import lengths

# Laps are looked for in poses that are this far apart. Source: convention.
LAP_STEP_S = 0.1
# They are looked for in this much of the past. Source: convention.
LAPS_WITHIN_S = 30.0
# A lap goes at least this far. Source: convention.
SMALLEST_LAP_DEG = 30.0
# A limb is back where it began within this share of how far it went. Source: convention.
BACK_SHARE = 0.25
# At either end of a lap, it turns at under this share of its highest speed. Source: convention.
HALTED_SHARE = 0.25
# A lap whose axis is within this of the turn before it may be the end of a halting lift. Source: convention.
ONWARD_DEG = 30.0
# But not if both together go further than this. Source: convention.
LONGEST_LIFT_DEG = 180.0
# A lap that is within this of the way back may be a sag under a push. One that is within this of the limb's
# length may be a twist. Source: convention.
ALONG_DEG = 40.0
# A single lap that is not seen to rise must go this far, or it may be a wobble. Source: convention.
PLAIN_LAP_DEG = 45.0


@dataclass(frozen=True)
class Laps:
    """Going out and back, `count` times. `start` and `top` index the poses."""

    start: int
    top: int
    turn_deg: Floats
    count: int

    def may_be_lifts(self, handled_deg: Floats) -> bool:
        """Whether they may be movements of their own, and no part of the turn `handled_deg` before them."""
        is_onward = degrees_between(handled_deg, self.turn_deg) < ONWARD_DEG
        may_go_on = is_onward and math.hypot(*(handled_deg + self.turn_deg)) <= LONGEST_LIFT_DEG
        return not may_go_on and math.hypot(*handled_deg) >= SMALLEST_LAP_DEG / 2

    def are_lifts(self, handled_deg: Floats, along_limb: Floats, rise_m: float) -> bool:
        """Decides it for laps that may be lifts, by their rise or else by their shape."""
        if rise_m:
            return rise_m > 0
        is_twist = abs(degrees_between(along_limb, self.turn_deg) - 90) > 90 - ALONG_DEG
        is_plain = self.count > 1 or bool(np.linalg.norm(self.turn_deg) >= PLAIN_LAP_DEG and not is_twist)
        return is_plain and degrees_between(handled_deg, self.turn_deg) < 180 - ALONG_DEG


def laps_ending(poses_deg: Floats) -> Laps | None:
    """Finds the laps that end at the last of these poses, if the limb halts there."""
    away_deg = lengths(poses_deg - poses_deg[-1])
    extent_deg = _most_since(away_deg)
    is_back = (extent_deg >= SMALLEST_LAP_DEG) & (away_deg < BACK_SHARE * extent_deg)
    if not is_back.any():
        return None
    steps_deg = lengths(np.diff(poses_deg, axis=0, append=poses_deg[-2:-1]))
    is_halted = np.maximum(steps_deg, steps_deg[-1]) < HALTED_SHARE * _most_since(steps_deg)
    starts = np.flatnonzero(is_halted & is_back)
    if not len(starts):
        return None
    is_out = away_deg > extent_deg[starts[-1]] / 2
    leaves = starts[0] + np.flatnonzero(np.diff(is_out[starts[0] :].astype(int)) > 0)
    starts = starts[starts <= leaves[0]] if len(leaves) else starts
    start = int(starts[steps_deg[starts].argmin()])
    top = start + int(away_deg[start:].argmax())
    return Laps(start, top, poses_deg[top] - poses_deg[start], len(leaves))


def _most_since(values: Floats) -> Floats:
    return np.maximum.accumulate(values[::-1])[::-1]
