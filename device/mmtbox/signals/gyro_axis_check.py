"""Testing each gyro axis by a quarter turn, which the accelerometer must confirm."""

import numpy as np

from mmtbox.core.streams import ACCEL, GYRO, Block, Floats, Gap
from mmtbox.signals.cross_check import CrossCheck, degrees_between

AXES = "xyz"

# The sensor must be still for this long before and after a turn. Source: convention.
STILL_S = 0.5
# The sensor is not still when the SD of any accelerometer axis exceeds this. Source: convention.
STILL_G = 0.03
# The sensor is not still when the SD of any gyro axis exceeds this. Source: convention.
STILL_DPS = 6.0
# A still pose within this angle of the last one replaces it as the start of the turn. Source: convention.
SAME_POSE_DEG = 10.0
# A turn is assessed when gravity has moved by at least this, and by at most 180° less this.
# Source: convention.
TURN_DEG = 60.0
# A turn tests each sensor axis on which its unit axis has at least this component. Any turn has that much on
# one axis. Source: convention.
ON_AXIS_SHARE = 0.55
# An axis passes only if its gyro measured at least this much of the turn. Source: convention.
ON_AXIS_DEG = 25.0
# A turn that takes longer than this is discarded. Source: convention.
LONGEST_TURN_S = 20.0


class GyroAxisCheck:
    """`results` has each axis that was turned about: whether it passed, and what was seen."""

    def __init__(self, rate_hz: float, bias_dps: Floats) -> None:
        self._rate_hz, self._bias_dps = rate_hz, bias_dps
        self._still = round(STILL_S * rate_hz)
        self._values: Floats = np.empty((0, 6))
        self._has_pose = False
        self.results: dict[str, tuple[bool, str]] = {}
        self.count = 0

    @property
    def is_complete(self) -> bool:
        return len(self.results) == len(AXES)

    def take(self, reading: Block | Gap) -> None:
        if isinstance(reading, Gap) or len(self._values) > LONGEST_TURN_S * self._rate_hz:
            self._values, self._has_pose = self._values[:0], False
            return
        self._values = np.concatenate([self._values, reading.values])
        first, last = self._values[: self._still], self._values[-self._still :]
        spread = last.std(axis=0) if len(last) == self._still else np.full(6, np.inf)
        if spread[ACCEL].max() > STILL_G or spread[GYRO].max() > STILL_DPS:
            return
        before_g, after_g = first[:, ACCEL].mean(axis=0), last[:, ACCEL].mean(axis=0)
        turned_deg = degrees_between(before_g, after_g) if self._has_pose else 0.0
        if TURN_DEG <= turned_deg <= 180 - TURN_DEG:
            self._assess(np.cross(before_g, after_g))
        if not SAME_POSE_DEG < turned_deg < TURN_DEG:
            self._values, self._has_pose = last, True

    def _assess(self, about: Floats) -> None:
        gyro_dps, count = self._values[:, GYRO] - self._bias_dps, len(self._values)
        check = CrossCheck(self._values[:, ACCEL], gyro_dps, self._rate_hz)
        seen = check.compare(slice(0, self._still), slice(count - self._still, count))
        fault, swept_deg = seen.fault(), np.abs(gyro_dps.sum(axis=0)) / self._rate_hz
        detail = f"turned {seen.by_gyro_deg:.0f} degrees where gravity turned {seen.by_gravity_deg:.0f}"
        if fault == "accelerometer":
            detail = "gravity is not 1 g on every side"
        elif fault:
            detail += f", and ended {seen.apart_deg:.0f} apart"
        self.count += 1
        for index in np.flatnonzero(np.abs(about) >= ON_AXIS_SHARE * np.linalg.norm(about)):
            if fault or (swept_deg[index] >= ON_AXIS_DEG and AXES[index] not in self.results):
                self.results[AXES[index]] = (fault is None, detail)
