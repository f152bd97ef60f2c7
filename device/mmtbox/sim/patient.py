"""Simulated people, and what the sensors record while they are examined.

The link between effort and grade is an assumption made here, not a clinical finding.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mmtbox.core import streams
from mmtbox.core.errors import ConfigError
from mmtbox.core.settings import SEATED, SIDE_LYING, SUPINE
from mmtbox.core.streams import GRAVITY_M_S2, IMU, Block, Floats, Stream
from mmtbox.formats.recording import Recording
from mmtbox.signals.filters import IirFilter, butterworth

IMU_RATE_HZ = 100.0
OPENING_REST_S, REST_S = 4.0, 3.0
SENSOR_RADIUS_M = 0.2
ACCEL_NOISE_G, GYRO_NOISE_DPS = 0.004, 0.06

# Effort is sEMG amplitude over that of the same person's usual free lift.
EFFORTS, EFFORT_GRADES = (0.5, 1.0, 1.7, 2.6), (2.6, 3.0, 4.0, 5.0)
FLICKER_STRENGTH, MOVING_STRENGTH, FULL_RANGE_STRENGTH = 0.5, 1.5, 2.75
FREE_LIFT_RMS_MV, RAIL_MV = 0.08, 2.4
FLEXION_SHARES = (1.0, 0.7, 0.3)  # front to back; further channels repeat the pattern
CROSSTALK = 0.12
FRESH_BAND_HZ, TIRED_BAND_HZ = (45.0, 150.0), (30.0, 105.0)
FATIGUE_PER_S = 0.006  # at an effort of 1

Vector = tuple[float, float, float]

_POSTURES = {
    SEATED: Rotation.identity(),
    SIDE_LYING: Rotation.from_euler("x", 90, degrees=True),
    SUPINE: Rotation.from_euler("y", 90, degrees=True),
}


@dataclass(frozen=True, kw_only=True)
class Person:
    """One arm, with the electrodes and the motion sensor as they were put on it."""

    strength: float
    build: float = 1.0  # scales the sEMG that reaches the skin
    gains: tuple[float, ...] = (1.0, 1.0, 1.0)
    recruitment: tuple[float, ...] = (1.0, 1.0, 1.0)  # each muscle's amplitude goes as effort to this power
    variation: float = 0.06  # SD of each muscle's log amplitude, from one lift to the next
    noise_mv: float = 0.006
    speed_dps: float = 50.0
    reach_deg: float = 90.0
    tremor_deg: float = 0.0
    tremor_hz: float = 6.0
    mounting_deg: Vector = (0.0, 0.0, 0.0)  # rotation vector, sensor to arm
    gyro_bias_dps: Vector = (0.0, 0.0, 0.0)
    gyro_scale: float = 1.0
    accel_offset_g: Vector = (0.0, 0.0, 0.0)
    passive_deg: float = 115.0  # as far as the therapist takes it; under 90 is a contracture
    tone: float = 0.0  # the prime mover's level at rest, over that of a free lift
    reflex: float = 0.0  # a stretched muscle's level at 100 °/s, likewise
    drift_deg: float = 0.0  # of their own lifts, out of the plane
    coupled_turn_deg: float = 0.0  # about the arm's length, by shoulder height
    lowering_share: float = 0.6  # of the effort that raised the arm
    resting_deg: float = 0.0  # where the limb lies between movements, as on a pillow
    helping_effort: float = 0.0  # while the therapist moves it
    late_s: float = 0.0  # how much later than most they answer "Try now"

    def __post_init__(self) -> None:
        if not 0 <= self.strength <= 5:
            raise ConfigError(f"strength is {self.strength:g}; it must be from 0 to 5")


def random_person(rng: np.random.Generator, strength: float | None = None) -> Person:
    drawn_strength = rng.uniform(0, 5)
    return Person(
        strength=drawn_strength if strength is None else strength,
        build=rng.uniform(0.7, 1.2),
        gains=tuple(rng.uniform(0.7, 1.25, 3).tolist()),
        recruitment=tuple(rng.uniform(0.88, 1.12, 3).tolist()),
        noise_mv=rng.uniform(0.004, 0.010),
        speed_dps=rng.uniform(35, 75),
        reach_deg=rng.uniform(81, 110),
        tremor_deg=_tremor_deg(rng),
        tremor_hz=rng.uniform(4.5, 9),
        mounting_deg=tuple(Rotation.from_quat(rng.normal(size=4)).as_rotvec(degrees=True).tolist()),
        gyro_bias_dps=tuple(rng.uniform(-4, 4, 3).tolist()),
    )


def _tremor_deg(rng: np.random.Generator) -> float:
    size_deg = rng.uniform(0.1, 0.8)
    return size_deg if rng.random() < 0.35 else 0.0


def imu_stream(name: str = IMU) -> Stream:
    return Stream(name, streams.IMU_CHANNELS, streams.IMU_UNITS, IMU_RATE_HZ)


def recording_of(*signals: tuple[Stream, Floats]) -> Recording:
    """Makes a recording in which each stream's samples start at 0 s and have no gap."""
    return Recording({each.name: (Block(each, 0.0, 1 / each.rate_hz, values),) for each, values in signals})


def rest(length_s: float) -> Floats:
    return np.zeros(round(length_s * IMU_RATE_HZ))


def lift_shape(person: Person, rng: np.random.Generator, range_deg: float) -> Floats:
    """Makes a curve from 0 to 1 and back, with minimum jerk each way and a hold at the top."""
    rise_s = max(1.0, range_deg / person.speed_dps) * rng.uniform(0.9, 1.1)
    phase = np.linspace(0, 1, round(rise_s * IMU_RATE_HZ))
    rise = phase**3 * (10 - 15 * phase + 6 * phase**2)
    return np.concatenate([rise, 1 + rest(rng.uniform(0.6, 1.4)), rise[::-1]])


def imu_samples(
    person: Person,
    rng: np.random.Generator,
    position: str,
    angle_deg: Floats,
    aside_deg: Floats | float = 0.0,
    turn_deg: Floats | float = 0.0,
) -> Floats:
    """Simulates a motion sensor on an arm that moves about a ball joint.

    The arm rises by `angle_deg` in a plane `aside_deg` from forward, and may also turn.
    The trunk's axes are x backward, y to the side and z to the head.
    """
    times_s = np.arange(len(angle_deg)) / IMU_RATE_HZ
    tremor_deg = person.tremor_deg * np.sin(2 * np.pi * person.tremor_hz * times_s)
    angle_deg = angle_deg + tremor_deg * np.clip(angle_deg / 20, 0, 1)
    turns_deg = np.column_stack(np.broadcast_arrays(aside_deg, angle_deg, turn_deg - aside_deg))
    arm = _POSTURES[position] * Rotation.from_euler("ZYZ", turns_deg, degrees=True)
    sensor = arm * Rotation.from_rotvec(person.mounting_deg, degrees=True)
    place_m = arm.apply([0, 0, -SENSOR_RADIUS_M])
    swing_m_s2 = np.gradient(np.gradient(place_m, times_s, axis=0), times_s, axis=0)
    accel_g = sensor.inv().apply(swing_m_s2 / GRAVITY_M_S2 + [0, 0, 1])
    gyro_dps = (sensor[:-2].inv() * sensor[2:]).as_rotvec(degrees=True) * IMU_RATE_HZ / 2
    gyro_dps = np.pad(gyro_dps, ((1, 1), (0, 0)), mode="edge")
    accel_g += rng.normal(person.accel_offset_g, ACCEL_NOISE_G, accel_g.shape)
    gyro_dps = person.gyro_scale * gyro_dps + rng.normal(person.gyro_bias_dps, GYRO_NOISE_DPS, gyro_dps.shape)
    return np.hstack([accel_g, gyro_dps]).astype(np.float32)


def emg_samples(
    person: Person, rng: np.random.Generator, effort: Floats, rate_hz: float, shares: Floats
) -> Floats:
    """Simulates sEMG as band-limited noise under `effort`, which is sampled at the motion sensor's rate.

    `shares` has a row for each muscle: one number, or one for each sample of `effort`.
    """
    channels = len(shares)
    slow_times_s = np.arange(len(effort)) / IMU_RATE_HZ
    times_s = np.arange(round(len(effort) / IMU_RATE_HZ * rate_hz)) / rate_hz
    shape = (channels, len(times_s))

    tired = np.minimum(np.interp(times_s, slow_times_s, np.cumsum(effort)) * FATIGUE_PER_S / IMU_RATE_HZ, 1)
    fibres = np.sqrt(1 - tired) * _band_noise(rng, shape, FRESH_BAND_HZ, rate_hz)
    fibres += np.sqrt(tired) * _band_noise(rng, shape, TIRED_BAND_HZ, rate_hz)

    # Nobody shares the work between muscles in quite the same way twice.
    knots_s = np.arange(0, times_s[-1] + 4, 4.0)
    envelopes_mv = np.empty(shape)
    for channel, power in enumerate(np.resize(person.recruitment, channels)):
        sharing = np.interp(slow_times_s, knots_s, rng.lognormal(0, person.variation, len(knots_s)))
        level_mv = FREE_LIFT_RMS_MV * person.build * shares[channel] * sharing * effort**power
        envelopes_mv[channel] = np.interp(times_s, slow_times_s, level_mv)

    neighbours = np.eye(channels) + CROSSTALK * (np.eye(channels, k=1) + np.eye(channels, k=-1))
    muscle_mv = np.resize(person.gains, (channels, 1)) * (neighbours @ (envelopes_mv * fibres))
    noise_mv = person.noise_mv * _band_noise(rng, shape, (20.0, 400.0), rate_hz)
    return np.ascontiguousarray(np.clip(muscle_mv + noise_mv, -RAIL_MV, RAIL_MV).T, np.float32)


def _band_noise(
    rng: np.random.Generator, shape: tuple[int, int], band_hz: tuple[float, float], rate_hz: float
) -> Floats:
    """Rows of noise with an RMS of 1."""
    noise = IirFilter(butterworth(2, band_hz, rate_hz))(rng.standard_normal(shape).T).T
    return np.asarray(noise / noise.std(axis=1, keepdims=True))
