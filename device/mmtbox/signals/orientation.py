"""Orientation from accelerometer and gyro, and the gyro's bias, measured whenever the arm is still.

Quaternions are (w, x, y, z), from sensor to earth, with z up.
"""

import math

import imufusion
import numpy as np
import scipy

from mmtbox.core.streams import ACCEL, GYRO, Floats

# The orientation filter corrects the gyro toward gravity with this gain. Source: convention.
FUSION_GAIN = 0.5
# The accelerometer is averaged with this time constant to estimate gravity. Source: convention.
GRAVITY_TIME_CONSTANT_S = 1.0
# The papers' complementary filters give the gyro these weights. Source: Wang 2024, Zhou 2025.
PAPER_GYRO_WEIGHTS = {"complementary-2024": 0.8, "complementary-2025": 0.4}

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


def up_in_sensor_axes(quaternions: Floats) -> Floats:
    w, x, y, z = quaternions.T
    return np.array([2 * (z * x - w * y), 2 * (w * x + y * z), 1 - 2 * (x * x + y * y)]).T


def matrices_of(quaternions: Floats) -> Floats:
    """Gives each quaternion's matrix, which turns a vector from sensor axes into earth axes."""
    return np.asarray(scipy.spatial.transform.Rotation.from_quat(quaternions, scalar_first=True).as_matrix())


def roll_pitch_yaw_deg(quaternions: Floats) -> Floats:
    (w, x, y, z), up = quaternions.T, up_in_sensor_axes(quaternions).T
    roll, pitch = np.arctan2(up[1], up[2]), np.arcsin(np.clip(-up[0], -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.asarray(np.degrees(np.column_stack([roll, pitch, yaw])))


def _tilt_rad(x: float, y: float, z: float) -> tuple[float, float]:
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


def _quaternions(roll_pitch_yaw_rad: object) -> Floats:
    rotation = scipy.spatial.transform.Rotation.from_euler("xyz", roll_pitch_yaw_rad)
    return np.asarray(rotation.as_quat(scalar_first=True))


class Fusion:
    """Follows the orientation with imufusion, fed an averaged gravity in place of the bare accelerometer.

    The average turns with the gyro, so gravity stays put in it while the arm's own accelerations, which
    sum to nothing, cancel. Fast movement then needs no rejection threshold.
    """

    def __init__(self, first_accel_g: Floats) -> None:
        self._gravity_g: list[float] = first_accel_g.tolist()
        self._ahrs = imufusion.Ahrs()
        self._ahrs.set_settings(
            imufusion.AhrsSettings(gain=FUSION_GAIN, gyroscope_range=0, acceleration_rejection=0)
        )
        self._ahrs.skip_startup()
        self._ahrs.set_quaternion(_quaternions([*_tilt_rad(*self._gravity_g), 0.0]))

    def __call__(self, accel_g: Floats, gyro_dps: Floats, period_s: float) -> Floats:
        self._ahrs.set_sample_period(period_s)
        update, attitude = self._ahrs.update_no_magnetometer, self._ahrs.get_quaternion
        gravity_g = self._averaged(accel_g, gyro_dps * -math.radians(period_s), period_s)
        quaternions = np.empty((len(accel_g), 4))
        # It works in single precision, and takes three times as long over anything else.
        for index, sample in enumerate(zip(gyro_dps.astype(np.float32, order="C"), gravity_g, strict=True)):
            update(*sample)
            quaternions[index] = attitude()
        return quaternions

    def _averaged(self, accel_g: Floats, turns_rad: Floats, period_s: float) -> Floats:
        """Averages gravity as it turns. Rodrigues' formula on floats is ten times as fast as on arrays."""
        weight, averages = period_s / GRAVITY_TIME_CONSTANT_S, []
        x, y, z = self._gravity_g
        for ax, ay, az, u, v, w in np.hstack([accel_g, turns_rad]).tolist():
            if angle := math.hypot(u, v, w):
                u, v, w, cos, sin = u / angle, v / angle, w / angle, math.cos(angle), math.sin(angle)
                along = (u * x + v * y + w * z) * (1 - cos)
                x, y, z = (
                    x * cos + (v * z - w * y) * sin + u * along,
                    y * cos + (w * x - u * z) * sin + v * along,
                    z * cos + (u * y - v * x) * sin + w * along,
                )
            x, y, z = x + weight * (ax - x), y + weight * (ay - y), z + weight * (az - z)
            averages += [x, y, z]
        self._gravity_g = [x, y, z]
        return np.array(averages, np.float32).reshape(-1, 3)


class Complementary:
    """The papers' filter as printed: a fixed blend for roll and pitch, and yaw from the gyro alone."""

    def __init__(self, gyro_weight: float, first_accel_g: Floats) -> None:
        self._gyro_weight = gyro_weight
        self._angles_rad = (*_tilt_rad(*first_accel_g.tolist()), 0.0)

    def __call__(self, accel_g: Floats, gyro_dps: Floats, period_s: float) -> Floats:
        keep, angles = self._gyro_weight, []
        roll, pitch, yaw = self._angles_rad
        for accel, turn in zip(accel_g.tolist(), (gyro_dps * math.radians(period_s)).tolist(), strict=True):
            accel_roll, accel_pitch = _tilt_rad(*accel)
            roll = keep * (roll + turn[0]) + (1 - keep) * accel_roll
            pitch = keep * (pitch + turn[1]) + (1 - keep) * accel_pitch
            yaw += turn[2]
            angles.append((roll, pitch, yaw))
        self._angles_rad = angles[-1]
        return _quaternions(angles)


def still_biases_dps(
    windows: Floats, rate_hz: float, sway_deg: float, tilt_dps: float
) -> list[Floats | None]:
    """Measures the gyro's bias in each window of samples. None if the arm moved; tremor is not movement."""
    width = max(1, min(round(TREMOR_PERIOD_S * rate_hz), windows.shape[1] // 4))
    turned_deg = np.cumsum(windows[..., GYRO], axis=1) / rate_hz
    smooth = _moving_mean(
        _moving_mean(np.concatenate([windows[..., ACCEL], turned_deg], axis=2), width), width
    )
    times_s = (np.arange(smooth.shape[1]) - (smooth.shape[1] - 1) / 2) / rate_hz
    slopes: Floats = times_s @ smooth / (times_s @ times_s)
    line = smooth.mean(axis=1, keepdims=True) + times_s[:, np.newaxis] * slopes[:, np.newaxis]
    # A steady turn looks like bias to the gyro; only the accelerometer tells them apart.
    has_moved = (
        (lengths((smooth - line)[..., GYRO]).max(axis=1) > sway_deg)
        | (np.degrees(lengths(slopes[:, ACCEL])) > tilt_dps)
        | (lengths(slopes[:, GYRO]) > MAX_BIAS_DPS)
    )
    return [None if moved else slope[GYRO] for moved, slope in zip(has_moved, slopes, strict=True)]


def lengths(vectors: Floats) -> Floats:
    """Gives each vector's length, in a third of the time that `numpy.linalg.norm` takes."""
    return np.asarray(np.sqrt(np.einsum("...a,...a->...", vectors, vectors)))


def _moving_mean(windows: Floats, width: int) -> Floats:
    sums = np.cumsum(np.concatenate([np.zeros_like(windows[:, :1]), windows], axis=1), axis=1)
    means: Floats = (sums[:, width:] - sums[:, :-width]) / width
    return means


class GyroBias:
    """The gyro's bias. It starts from the opening rest, and follows the slow change as the chip warms."""

    def __init__(self, rest: Floats, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.dps: Floats = np.zeros(3)
        self.known = False
        self.rested = False
        self._unused: Floats = np.zeros((0, 6))  # the samples of the window that has begun
        if len(rest) >= SHORTEST_STILL_S * rate_hz:
            self._start_from(rest)

    def _start_from(self, rest: Floats) -> None:
        (bias,) = still_biases_dps(rest[np.newaxis], self._rate_hz, REST_SWAY_DEG, REST_TILT_DPS)
        self.rested = bias is not None
        # A recording may hold only a moment of quiet before the first lift.
        length = len(rest)
        while bias is None and (length := int(length * 0.85)) >= SHORTEST_STILL_S * self._rate_hz:
            (bias,) = still_biases_dps(
                rest[np.newaxis, :length], self._rate_hz, STILL_SWAY_DEG, REST_TILT_DPS
            )
        if bias is not None:
            self.dps, self.known = bias, True

    def follow(self, samples: Floats) -> Floats:
        """Gives the bias at each sample. It changes between windows of a fixed count, whatever the blocks."""
        earlier, length, biases = len(self._unused), round(UPDATE_EVERY_S * self._rate_hz), [self.dps]
        joined = np.concatenate([self._unused, samples])
        stop = len(joined) - len(joined) % length
        windows, self._unused = joined[:stop].reshape(-1, length, 6), joined[stop:]
        if stop:
            measured = still_biases_dps(windows, self._rate_hz, STILL_SWAY_DEG, STILL_TILT_DPS)
            for window, bias in zip(windows, measured, strict=True):
                if bias is not None:
                    self._update(window, bias)
                biases.append(self.dps)
        return np.array(biases).repeat(length, axis=0)[earlier : len(joined)]

    def _update(self, window: Floats, bias: Floats) -> None:
        if not self.known:
            self.dps, self.known = bias, True
            return
        step = bias - self.dps
        up = window[:, ACCEL].mean(axis=0)
        about_vertical = up * (step @ up) / max(float(up @ up), 1e-9)
        # The accelerometer cannot detect a turn about the vertical, such as a slow side-lying lift.
        if np.linalg.norm(about_vertical) <= MAX_HEADING_STEP_DPS:
            self.dps = self.dps + UPDATE_WEIGHT * step
