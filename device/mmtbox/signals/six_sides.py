"""Turning a motion sensor on to all six sides gives its accelerometer's offsets, and tests its gyro."""

import math

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.streams import ACCEL, GYRO, Block, Floats, Gap
from mmtbox.signals.cross_check import CrossCheck

AXES = "xyz"
SIDES = 6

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
# Less its offset, each side must read within this of 1 g. The chip's scale may be 3% off, and its axes 2%.
# Source: MPU6050 datasheet.
SPHERE_G = 0.08


class SixSides:
    """Takes the samples of a sensor that is turned by hand, and held still on each side."""

    def __init__(self, rate_hz: float, bias_dps: Floats) -> None:
        self._rate_hz, self._bias_dps = rate_hz, bias_dps
        self._still = round(STILL_S * rate_hz)
        self._values: Floats = np.empty((0, 6))
        self._has_pose = False
        self._turns: list[Floats] = []  # the samples of each quarter turn, from still to still
        self.sides_g: list[Floats] = []  # what the accelerometer read on each side

    @property
    def is_complete(self) -> bool:
        return len(self.sides_g) >= SIDES

    def take(self, reading: Block | Gap) -> None:
        if isinstance(reading, Gap) or len(self._values) > LONGEST_TURN_S * self._rate_hz:
            self._values, self._has_pose = self._values[:0], False
            return
        self._values = np.concatenate([self._values, reading.values])
        first, last = self._values[: self._still], self._values[-self._still :]
        if len(last) < self._still or not is_still(last):
            return
        before_g, after_g = first[:, ACCEL].mean(axis=0), last[:, ACCEL].mean(axis=0)
        if all(_apart_deg(after_g, side_g) >= TURN_DEG for side_g in self.sides_g):
            self.sides_g.append(after_g)
        turned_deg = _apart_deg(before_g, after_g) if self._has_pose else 0.0
        if TURN_DEG <= turned_deg <= 180 - TURN_DEG:
            self._turns.append(self._values)
        if not SAME_POSE_DEG < turned_deg < TURN_DEG:
            self._values, self._has_pose = last, True

    def offset_g(self) -> Floats | None:
        """The centre of the sphere through all six readings. None if they lie on no sphere of 1 g."""
        if not self.is_complete:
            return None
        sides_g = np.array(self.sides_g, float)
        terms = np.column_stack([2 * sides_g, np.ones(len(sides_g))])
        centre_g = np.linalg.lstsq(terms, np.square(sides_g).sum(axis=1), rcond=None)[0][:3]
        errors_g = np.abs(np.linalg.norm(sides_g - centre_g, axis=1) - 1)
        return centre_g if errors_g.max() <= SPHERE_G else None

    def gyro_axes(self) -> dict[str, tuple[bool, str]]:
        """For each axis that was turned about: whether it passed, and what was seen."""
        results: dict[str, tuple[bool, str]] = {}
        offset_g = self.offset_g()
        for values in self._turns:
            accel_g = values[:, ACCEL] - (0 if offset_g is None else offset_g)
            gyro_dps = values[:, GYRO] - self._bias_dps
            is_right, detail = self._compare(accel_g, gyro_dps)
            about = np.cross(accel_g[: self._still].mean(axis=0), accel_g[-self._still :].mean(axis=0))
            swept_deg = np.abs(gyro_dps.sum(axis=0)) / self._rate_hz
            for index in np.flatnonzero(np.abs(about) >= ON_AXIS_SHARE * np.linalg.norm(about)):
                if not is_right or (swept_deg[index] >= ON_AXIS_DEG and AXES[index] not in results):
                    results[AXES[index]] = (is_right, detail)
        return results

    def _compare(self, accel_g: Floats, gyro_dps: Floats) -> tuple[bool, str]:
        check, count = CrossCheck(accel_g, gyro_dps, self._rate_hz), len(accel_g)
        seen = check.compare(slice(0, self._still), slice(count - self._still, count))
        detail = f"turned {seen.by_gyro_deg:.0f} degrees where gravity turned {seen.by_gravity_deg:.0f}"
        if seen.fault() == Cause.ACCELEROMETER:
            return False, "gravity is not 1 g on every side"
        if seen.fault():
            return False, f"{detail}, and ended {seen.apart_deg:.0f} apart"
        return True, detail


def is_still(values: Floats) -> bool:
    spread = values.std(axis=0)
    return bool(spread[ACCEL].max() <= STILL_G and spread[GYRO].max() <= STILL_DPS)


def _apart_deg(first_g: Floats, second_g: Floats) -> float:
    """Gives the angle between two readings from their distance, which an offset does not change."""
    return math.degrees(2 * math.asin(min(math.dist(first_g, second_g) / 2, 1.0)))
