"""The force of one push, tared just before it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mmtbox.core.faults import Fault
from mmtbox.core.streams import FORCE, GRAVITY_M_S2, Floats, Mask
from mmtbox.signals.optional_track import OptionalTrack
from mmtbox.tasks.strength.muscle_tests import MuscleTest

RESISTANCE_N = 10.0  # less is only a touch
TARE_WITHIN_S = 3.0  # before the movement
PEAK_S, STEADY_S = 0.06, 0.3
DRIFT_N, DRIFT_SHARE = 5.0, 0.05
PUSHING_SHARE = 0.5  # of the peak
OTHER_SIDE_SHARE = 0.8
DETECTABLE_SHARE = 0.26  # after stroke, a smaller change may be error (doi:10.2340/16501977-1990)


@dataclass(frozen=True, eq=False)
class Force:
    times_s: Floats
    force_n: Floats

    @property
    def peak_n(self) -> float:
        return round(float(self.force_n.max()), 1)

    def is_pushing(self, times_s: Floats) -> Mask:
        return np.asarray(np.interp(times_s, self.times_s, self.force_n) > PUSHING_SHARE * self.peak_n)


def force_during(
    track: OptionalTrack, start_s: float, end_s: float, capacity_kg: float
) -> Force | Fault | None:
    """None if there is no pad."""
    if track.first_s >= end_s:
        return None
    since_s = track.unbroken_since_s(start_s - TARE_WITHIN_S, end_s)
    if since_s > start_s:
        return Fault(track.cause_before(end_s), FORCE)
    times_s, values = track.between(since_s, end_s)
    period_s = (end_s - since_s) / len(times_s)
    quick_n, steady_n = (
        ndimage.median_filter(values[:, 0], round(length_s / period_s) | 1, mode="nearest")
        for length_s in (PEAK_S, STEADY_S)
    )
    # Some cells and apps count a push as negative.
    away_n = steady_n - np.median(steady_n[[0, -1]])
    sign = 1 if away_n.max() >= -away_n.min() else -1
    quick_n, steady_n, during = sign * quick_n, sign * steady_n, times_s >= start_s
    peak = int(np.where(during, quick_n, -np.inf).argmax())
    before_n, after_n = steady_n[: peak + 1].min(), steady_n[peak:].min()
    force = Force(times_s[during], quick_n[during] - before_n)
    if force.peak_n > capacity_kg * GRAVITY_M_S2:
        return Fault("overloaded", FORCE)
    if abs(after_n - before_n) > max(DRIFT_N, DRIFT_SHARE * force.peak_n):
        return Fault("drifting", FORCE)
    return force


def needed_for_5_n(test: MuscleTest, other_side_n: float | None) -> float:
    return max(test.floor_n, OTHER_SIDE_SHARE * (other_side_n or 0))


def change_in_words(now_n: float, before_n: float) -> str:
    if abs(now_n - before_n) <= DETECTABLE_SHARE * before_n:
        return "similar"
    return f"{now_n - before_n:+.0f} N"
