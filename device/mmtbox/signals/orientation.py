"""Orientation from accelerometer and gyro, as quaternions (w, x, y, z) from sensor to earth, Z up."""

import math

import imufusion
import numpy as np

from mmtbox.core.streams import Floats

# The orientation filter corrects the gyro toward gravity with this gain. Source: convention.
FUSION_GAIN = 0.5
# The accelerometer is averaged with this time constant to estimate gravity. Source: convention.
GRAVITY_TIME_CONSTANT_S = 1.0
# The papers' complementary filters give the gyro these weights. Source: Wang 2024, Zhou 2025.
PAPER_GYRO_WEIGHTS = {"complementary-2024": 0.8, "complementary-2025": 0.4}


def up_in_sensor_axes(quaternions: Floats) -> Floats:
    w, x, y, z = quaternions.T
    return np.column_stack([2 * (z * x - w * y), 2 * (w * x + y * z), 1 - 2 * (x * x + y * y)])


def matrices_of(quaternions: Floats) -> Floats:
    """For each, the matrix that turns a vector from sensor axes into earth axes."""
    w, x, y, z = (quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)).T
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def roll_pitch_yaw_deg(quaternions: Floats) -> Floats:
    (w, x, y, z), up = quaternions.T, up_in_sensor_axes(quaternions).T
    roll, pitch = np.arctan2(up[1], up[2]), np.arcsin(np.clip(-up[0], -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.asarray(np.degrees(np.column_stack([roll, pitch, yaw])))


def _tilt_rad(x: float, y: float, z: float) -> tuple[float, float]:
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


def _quaternions(roll_pitch_yaw_rad: object) -> Floats:
    """Written out, since SciPy's rotations would add 11 MiB to the box."""
    halves = np.transpose(np.asarray(roll_pitch_yaw_rad) / 2)
    (cr, cp, cy), (sr, sp, sy) = np.cos(halves), np.sin(halves)
    w, x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
    y, z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy
    return np.stack([w, x, y, z], axis=-1)


class Fusion:
    """imufusion, fed an averaged gravity vector instead of the bare accelerometer.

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
        """Rodrigues' formula on plain floats: for one vector, ten times as fast as any array call."""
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
