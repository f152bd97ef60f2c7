"""The force of one push on the pad: tared, and free of knocks and drift."""

from dataclasses import dataclass

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import FORCE, GRAVITY_M_S2, Floats, Mask
from mmtbox.signals.outliers import WILD_REACH, WILD_WINDOW, is_wild
from mmtbox.signals.ring import OptionalTrack

# The pad's zero is looked for from this long before the movement. Source: convention.
TARE_WITHIN_S = 3.0
# The peak is of a median over this long, so that a knock on the pad is not one. Source: convention.
PEAK_MEDIAN_S = 0.06
# The zero is of a median over this long. Source: convention.
ZERO_MEDIAN_S = 0.3
# A pad is drifting if its zero moves by more than this in one push. Source: convention.
DRIFT_N = 5.0
# In a strong push, the zero must also have moved by this share of the peak. Source: convention.
DRIFT_SHARE = 0.05
# The therapist is pushing while the force is over this share of its peak. Source: convention.
PUSHING_SHARE = 0.5
# After a stroke, a smaller change of force than this may be error. Source: doi:10.2340/16501977-1990.
DETECTABLE_SHARE = 0.26
# Wild values are looked for only if their window is this short. In a longer one, a push could pass for them.
# Source: convention.
LONGEST_WINDOW_S = 0.7


@dataclass(frozen=True, eq=False)
class Force:
    """One push on the pad."""

    peak_n: float
    is_pushing: Mask  # for each frame that was asked about


def measure_force(
    pad: OptionalTrack, span_s: tuple[float, float], relaxed_s: float, frames_s: Floats, capacity_kg: float
) -> Force | Fault | None:
    """Measures one push, tared just before it. None if there is no pad.

    A limb that was pushed right down may be pressed on until `relaxed_s`.
    """
    start_s, end_s = span_s
    if pad.first_s >= end_s:
        return None
    since_s = pad.unbroken_since_s(start_s - TARE_WITHIN_S, relaxed_s)
    if since_s > start_s:
        return Fault(pad.cause_before(relaxed_s), FORCE)
    times_s, quick_n, steady_n = filtered_force(pad, since_s, relaxed_s)
    # Some cells and apps count a push as negative.
    away_n = steady_n - np.median(steady_n[[0, -1]])
    sign = 1 if away_n.max() >= -away_n.min() else -1
    quick_n, steady_n = sign * quick_n, sign * steady_n
    peak = int(np.where((times_s >= start_s) & (times_s <= end_s), quick_n, -np.inf).argmax())
    before_n, after_n = steady_n[: peak + 1].min(), steady_n[peak:].min()
    peak_n = round(float(quick_n[peak] - before_n), 1)
    if fault := force_fault(peak_n, after_n - before_n, capacity_kg):
        return fault
    return Force(peak_n, np.interp(frames_s, times_s, quick_n - before_n) > PUSHING_SHARE * peak_n)


def filtered_force(pad: OptionalTrack, start_s: float, end_s: float) -> tuple[Floats, Floats, Floats]:
    """Gives the times in this span, the force to take a peak from, and the force to take a zero from."""
    times_s, values = pad.between(start_s, end_s)
    period_s = (end_s - start_s) / len(times_s)
    force_n = _without_wild(values[:, 0]) if period_s * WILD_WINDOW <= LONGEST_WINDOW_S else values[:, 0]
    quick_n, steady_n = (
        scipy.ndimage.median_filter(force_n, round(length_s / period_s) | 1, mode="nearest")
        for length_s in (PEAK_MEDIAN_S, ZERO_MEDIAN_S)
    )
    return times_s, quick_n, steady_n


def force_fault(peak_n: float, drift_n: float, capacity_kg: float) -> Fault | None:
    """Says why a peak cannot be trusted, given how far the zero moved from before the push to after it."""
    if peak_n > capacity_kg * GRAVITY_M_S2:
        return Fault(Cause.OVERLOADED, FORCE)
    if abs(drift_n) > max(DRIFT_N, DRIFT_SHARE * peak_n):
        return Fault(Cause.DRIFTING, FORCE)
    return None


def _without_wild(force_n: Floats) -> Floats:
    """Replaces wild values. The pad's driver leaves them out, but another's recording may have them."""
    padded_n = np.pad(force_n, WILD_REACH, mode="reflect").tolist()
    sound = [at for at in range(len(force_n)) if not is_wild(padded_n[at : at + WILD_WINDOW])]
    return np.asarray(np.interp(np.arange(len(force_n)), sound, force_n[sound]))
