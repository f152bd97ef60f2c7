"""Checking gyro against accelerometer: both must show the same change in the direction of gravity."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.streams import GRAVITY_M_S2, Floats
from mmtbox.signals.filters import medians
from mmtbox.signals.orientation import lengths

# The gyro is integrated in steps of this length. Source: convention.
STEP_S = 0.04
# A sensor sits at most this far from its joint, which bounds the limb's own acceleration. Source: convention.
REACH_M = 0.5
# The allowance for the limb's own acceleration is capped at this. Source: convention.
MAX_SWING_G = 0.6
# The accelerometer is faulty when gravity reads more than this from 1 g, beyond the limb's own acceleration.
# An uncalibrated MPU6050 is up to 0.1 g off. Source: convention.
GRAVITY_ERROR_G = 0.2
# Gyro and gravity may disagree by this much in any comparison. Source: convention.
ALLOWED_DEG = 9.0
# They may also disagree by this share of the tilt that gravity shows. Source: convention.
ALLOWED_SHARE = 0.06
# A gyro can be saturated only from this speed up, the lowest range of any gyro less its bias.
# Source: convention.
FULL_SCALE_DPS = 240.0
# A saturated sample repeats the one before it, and is within this of its axis's highest speed.
# Source: convention.
FULL_SCALE_WITHIN_DPS = 1
# A movement is too fast when one axis has this many saturated samples. Source: convention.
FULL_SCALE_SAMPLES = 3
# An angular acceleration above this, in °/s², is a gyro fault. Source: convention.
IMPOSSIBLE_DPS_S = 30_000.0
# That acceleration is taken over one sample period, or over this time if the period is shorter.
# Source: convention.
MIN_JUMP_PERIOD_S = 0.01
# The gyro has missed a lift when gravity turns by this much more than the gyro did. Source: convention.
UNEXPLAINED_DEG = 25.0
# A missed lift is sought against this many earlier stretches, of a second each. Source: convention.
WATCHED_STRETCHES = 6


@dataclass(frozen=True)
class Comparison:
    """The tilt between two moments by each sensor, and how far apart they put gravity."""

    by_gyro_deg: float
    by_gravity_deg: float
    apart_deg: float
    swing_deg: float  # how much of that the limb's own acceleration could explain
    gravity_is_wrong: bool

    def fault(self, leeway_deg: float = 0.0) -> Cause | None:
        if self.gravity_is_wrong:
            return Cause.ACCELEROMETER
        allowed_deg = ALLOWED_DEG + ALLOWED_SHARE * self.by_gravity_deg + self.swing_deg + leeway_deg
        return Cause.GYRO if self.apart_deg > allowed_deg else None


def degrees_between(first: Floats, second: Floats) -> float:
    """Gives the angle between two vectors. For three numbers, floats are ten times as fast as arrays."""
    (x, y, z), (u, v, w) = first.tolist(), second.tolist()
    cosine = (x * u + y * v + z * w) / max(math.hypot(x, y, z) * math.hypot(u, v, w), 1e-12)
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))


class CrossCheck:
    """Compares gyro and accelerometer over one stretch, whose gyro has had its bias taken off."""

    def __init__(self, accel_g: Floats, gyro_dps: Floats, rate_hz: float) -> None:
        self._accel_g, self._gyro_dps, self._rate_hz = accel_g, gyro_dps, rate_hz
        self._step = max(1, round(STEP_S * rate_hz))
        starts = np.arange(0, len(gyro_dps), self._step)
        self._turns = _integrated_turns(np.radians(np.add.reduceat(gyro_dps, starts, axis=0)) / rate_hz)

    def gyro_fault(self) -> Cause | None:
        """Finds a fault that shows in the gyro alone, and so also in a horizontal movement."""
        jumps_dps = np.abs(np.diff(self._gyro_dps, axis=0))
        if jumps_dps.max(initial=0) > IMPOSSIBLE_DPS_S * max(1 / self._rate_hz, MIN_JUMP_PERIOD_S):
            return Cause.GYRO
        speeds_dps = np.abs(self._gyro_dps[1:])
        limits_dps = np.maximum(FULL_SCALE_DPS, speeds_dps.max(axis=0, initial=0) - FULL_SCALE_WITHIN_DPS)
        at_limit = (jumps_dps == 0) & (speeds_dps >= limits_dps)
        return Cause.TOO_FAST if at_limit.sum(axis=0).max() >= FULL_SCALE_SAMPLES else None

    def compare(self, before: slice, after: slice) -> Comparison:
        first_g, first_swing_g, first_turn = self._gravity(before)
        second_g, second_swing_g, second_turn = self._gravity(after)
        return Comparison(
            by_gyro_deg=degrees_between(first_g @ first_turn, first_g @ second_turn),
            by_gravity_deg=degrees_between(first_g @ first_turn, second_g @ second_turn),
            apart_deg=degrees_between(first_g, second_g),
            swing_deg=math.degrees(first_swing_g + second_swing_g),
            gravity_is_wrong=self._is_off(before, first_swing_g) or self._is_off(after, second_swing_g),
        )

    def farthest_from(self, before: slice) -> slice:
        """Finds the part, as long as this one, in which gravity alone has turned the most."""
        width = min(before.stop - before.start, len(self._accel_g))
        means_g = self._accel_g[: len(self._accel_g) // width * width].reshape(-1, width, 3).mean(axis=1)
        alignment = means_g @ self._accel_g[before].mean(axis=0) / (lengths(means_g) + 1e-9)
        index = int(alignment.argmin())
        return slice(index * width, (index + 1) * width)

    def _gravity(self, part: slice) -> tuple[Floats, float, Floats]:
        """Gives mean gravity in the stretch's first axes, the most that a swing adds, and the turn midway."""
        turns = self._turns[np.arange(len(self._accel_g))[part] // self._step]
        speeds_rad_s = np.radians(self._gyro_dps[part])
        change_rad_s2 = float(np.linalg.norm(speeds_rad_s[-1] - speeds_rad_s[0])) * self._rate_hz / len(turns)
        swing_g = REACH_M * (change_rad_s2 + float(np.square(speeds_rad_s).sum(axis=1).mean())) / GRAVITY_M_S2
        mean_g = np.einsum("sij,sj->i", turns, self._accel_g[part]) / len(turns)
        return mean_g, min(swing_g, MAX_SWING_G), turns[len(turns) // 2]

    def _is_off(self, part: slice, swing_g: float) -> bool:
        size_g = float(medians(lengths(self._accel_g[part])))
        return abs(size_g - 1) > GRAVITY_ERROR_G + swing_g


class TiltMonitor:
    """Notices a lift that gravity shows while the gyro finds no movement."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[Floats, Floats]] = deque(maxlen=WATCHED_STRETCHES)
        self._awaited_g: Floats | None = None

    def is_unexplained(self, accel_g: Floats, poses_deg: Floats) -> bool:
        """Takes each stretch in turn. True once for each lift, and not again as it is lowered."""
        up_g, pose_deg = accel_g.mean(axis=0), poses_deg.mean(axis=0)
        if self._awaited_g is not None:
            if degrees_between(up_g, self._awaited_g) < UNEXPLAINED_DEG / 2:
                self._awaited_g = None
            return False
        for earlier_g, earlier_deg in self._earlier:
            if degrees_between(up_g, earlier_g) > UNEXPLAINED_DEG + math.dist(pose_deg, earlier_deg):
                self._awaited_g = earlier_g
                self._earlier.clear()
                return True
        self._earlier.append((up_g, pose_deg))
        return False


def _integrated_turns(steps_rad: Floats) -> Floats:
    """Gives, for the middle of each step, the turn from the sensor's axes then to those at the start."""
    halves: Floats = scipy.spatial.transform.Rotation.from_rotvec(steps_rad / 2).as_matrix()
    before_each = accumulate((halves @ halves)[:-1], np.dot, initial=np.eye(3))
    return np.array(list(before_each)) @ halves
