"""Telling raw sEMG from what a sensor or sketch has rectified, squared or smoothed."""

import numpy as np

from mmtbox.core.streams import Floats

GROUND_MV = 200.0  # a raw signal's bias is a volt or more
SQUARED_MEAN_TO_MEDIAN = 1.8  # 2.2 for squared noise; a raw signal stays lower even when clipped
LAG_S = 0.004
SMOOTH_SHARE, ROUGH_SHARE = 0.1, 0.5
SWING_MV = 100.0


def is_envelope(pin_mv: Floats, rate_hz: float) -> bool | None:
    """Judges about a second of converter input, a column for each channel. None if it cannot tell."""
    live_mv = pin_mv[:, np.ptp(pin_mv, axis=0) > 0]
    lag = max(1, round(LAG_S * rate_hz))
    if live_mv.size == 0 or len(live_mv) <= lag:
        return None
    lowest_mv, median_mv, spread_mv = live_mv.min(axis=0), np.median(live_mv, axis=0), live_mv.std(axis=0)
    roughness = (live_mv[lag:] - live_mv[:-lag]).std(axis=0) / spread_mv
    grounded = (median_mv < GROUND_MV) | (live_mv.mean(axis=0) > SQUARED_MEAN_TO_MEDIAN * median_mv)
    smooth = (roughness < SMOOTH_SHARE) & (spread_mv > SWING_MV)
    # One odd channel is a bad lead, which the electrode check names.
    if ((lowest_mv >= 0) & (grounded | smooth)).all():
        return True
    two_sided = (lowest_mv < 0) | (lowest_mv > GROUND_MV)
    return False if (two_sided & (roughness > ROUGH_SHARE)).any() else None
