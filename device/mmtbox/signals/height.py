"""Whether a limb went up or down, without knowing how the sensor is strapped on.

A sensor that turns about a joint also travels. Its height is its place on the limb times the direction of up,
so its vertical acceleration shows on which side the joint is.
"""

import numpy as np
import scipy

from mmtbox.core.streams import GRAVITY_M_S2, Floats
from mmtbox.signals.cross_check import REACH_M

# Accelerations are smoothed over this long, and taken this far apart. Source: convention.
SMOOTHING_S = 0.1
# An uncalibrated accelerometer's offset and scale are each about this far off. Source: convention.
UNCALIBRATED_G = 0.1
# The fit is expected to leave this much unexplained. Source: convention.
USUAL_MISFIT_G = 0.01
# It is never trusted to better than this. Source: convention.
SMALLEST_MISFIT_G = 0.002
# A change of height is sure from this many standard errors. Source: convention.
SURE_ERRORS = 6.0
# It must also be this large, since a joint does not keep quite still. Source: convention.
SURE_M = 0.07


def sure_rise_m(accel_g: Floats, ups: Floats, top: int, rate_hz: float) -> float:
    """How much higher the sensor was at sample `top` than at the first. It is 0 unless that is sure."""
    if len(ups) < 2:
        return 0.0
    vertical_g = np.einsum("sa,sa->s", accel_g, ups) - 1
    swing_g_per_m = np.gradient(np.gradient(ups, axis=0), axis=0) * rate_hz**2 / GRAVITY_M_S2
    columns, width = np.column_stack([swing_g_per_m, ups, ups**2, vertical_g]), SMOOTHING_S * rate_hz
    smooth = scipy.ndimage.gaussian_filter1d(columns, width, axis=0, mode="nearest")[:: max(1, int(width))]
    terms, vertical_g = smooth[:, :-1], smooth[:, -1]
    # A ridge fit of the sensor's place on the limb, and of the accelerometer's offsets and scales.
    usual_sizes = np.repeat([REACH_M, UNCALIBRATED_G, UNCALIBRATED_G], 3)
    spread = np.linalg.inv(terms.T @ terms + np.diag((USUAL_MISFIT_G / usual_sizes) ** 2))
    fitted = spread @ terms.T @ vertical_g
    misfit_g = max(float(np.std(vertical_g - terms @ fitted)), SMALLEST_MISFIT_G)
    tilt = ups[top] - ups[0]
    rise_m, error_m = float(tilt @ fitted[:3]), misfit_g * np.sqrt(tilt @ spread[:3, :3] @ tilt)
    return rise_m if abs(rise_m) >= max(SURE_M, SURE_ERRORS * error_m) else 0.0
