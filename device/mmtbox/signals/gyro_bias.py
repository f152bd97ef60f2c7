"""The gyro's bias, measured whenever the arm is still."""

import numpy as np

from mmtbox.core.streams import ACCEL, GYRO, Floats

# The gyro's bias is measured again in each window of this length. Source: convention.
UPDATE_EVERY_S = 1.0
# A steady rate above this is movement, not bias. An MPU6050 may be 20 °/s off on each axis, and more when
# warm. Source: convention.
MAX_BIAS_DPS = 45.0
# The first bias needs at least this long of stillness. Source: convention.
SHORTEST_STILL_S = 0.4
# Samples are averaged over this period of the slowest tremor, so that tremor does not count as movement.
# Source: convention.
TREMOR_PERIOD_S = 0.25
# In the opening rest, the gyro's angle may stray this far from a steady drift. Source: convention.
REST_SWAY_DEG = 1.5
# In the opening rest, gravity may turn this fast. Source: convention.
REST_TILT_DPS = 3.0
# In any window but the whole opening rest, the gyro's angle may stray this far from a steady drift.
# Source: convention.
STILL_SWAY_DEG = 0.25
# In a window that updates the bias, gravity may turn this fast. Source: convention.
STILL_TILT_DPS = 0.6
# A new bias is ignored if it differs by more than this about the vertical. It could be a slow side-lying
# lift. Source: convention.
MAX_HEADING_STEP_DPS = 0.4
# Each update moves the bias this share of the way to the new measurement. Source: convention.
UPDATE_WEIGHT = 0.3


def still_bias_dps(samples: Floats, rate_hz: float, sway_deg: float, tilt_dps: float) -> Floats | None:
    """The bias that these samples show, or None if the arm moved in them. Tremor is not movement."""
    width = max(1, min(round(TREMOR_PERIOD_S * rate_hz), len(samples) // 4))
    turned_deg = np.cumsum(samples[:, GYRO], axis=0) / rate_hz
    smooth = _moving_mean(_moving_mean(np.hstack([samples[:, ACCEL], turned_deg]), width), width)
    times_s = (np.arange(len(smooth)) - (len(smooth) - 1) / 2) / rate_hz
    means = smooth.mean(axis=0)
    slopes: Floats = times_s @ smooth / (times_s @ times_s)
    off_line_deg = (smooth - means - np.outer(times_s, slopes))[:, GYRO]
    # A steady turn looks like bias to the gyro; only the accelerometer tells them apart.
    if (
        np.linalg.norm(off_line_deg, axis=1).max() > sway_deg
        or np.degrees(np.linalg.norm(slopes[ACCEL])) > tilt_dps
        or np.linalg.norm(slopes[GYRO]) > MAX_BIAS_DPS
    ):
        return None
    return slopes[GYRO]


def _moving_mean(rows: Floats, width: int) -> Floats:
    sums = np.cumsum(np.vstack([np.zeros(rows.shape[1]), rows]), axis=0)
    means: Floats = (sums[width:] - sums[:-width]) / width
    return means


class GyroBias:
    """Starts from the opening rest, and follows the slow change as the chip warms."""

    def __init__(self, rest: Floats, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.dps: Floats = np.zeros(3)
        self.known = False
        self.rested = False
        if len(rest) >= SHORTEST_STILL_S * rate_hz:
            self._start_from(rest)

    def _start_from(self, rest: Floats) -> None:
        bias = still_bias_dps(rest, self._rate_hz, REST_SWAY_DEG, REST_TILT_DPS)
        self.rested = bias is not None
        # A recording may hold only a moment of quiet before the first lift.
        length = len(rest)
        while bias is None and (length := int(length * 0.85)) >= SHORTEST_STILL_S * self._rate_hz:
            bias = still_bias_dps(rest[:length], self._rate_hz, STILL_SWAY_DEG, REST_TILT_DPS)
        if bias is not None:
            self.dps, self.known = bias, True

    def update(self, window: Floats) -> None:
        bias = still_bias_dps(window, self._rate_hz, STILL_SWAY_DEG, STILL_TILT_DPS)
        if bias is None:
            return
        if not self.known:
            self.dps, self.known = bias, True
            return
        step = bias - self.dps
        up = window[:, ACCEL].mean(axis=0)
        about_vertical = up * (step @ up) / max(float(up @ up), 1e-9)
        # The accelerometer cannot detect a turn about the vertical, such as a slow side-lying lift.
        if np.linalg.norm(about_vertical) <= MAX_HEADING_STEP_DPS:
            self.dps = self.dps + UPDATE_WEIGHT * step
