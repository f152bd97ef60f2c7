"""Recordings whose answers are known by construction."""

from dataclasses import replace

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from mmtbox import Recording
from mmtbox.core.settings import DELTOID
from mmtbox.core.streams import IMU_CHANNELS, IMU_UNITS, Block, Mark, Stream, emg_stream

EMG_HZ, IMU_HZ = 1000, 100
REST_S, LIFT_S, EVERY_S = 4, 4, 7
FREE = (90, 0.1)
STRONG = (90, 0.32)
NO_EFFORT, FLICKER = (0, 0), (0, 0.02)
MUSCLES = ("anterior", "middle", "posterior")
FIRST, SECOND, ALWAYS = [(4, 8)], [(11, 15)], [(0, 99)]
FREE_LIFT = (90, 1)


def during(number, rate_hz):
    start_s = REST_S + EVERY_S * (number - 1)
    return slice(start_s * rate_hz, (start_s + LIFT_S) * rate_hz)


def exam(*lifts, position="seated", centres_hz=None):
    """Each lift is its range in degrees and its sEMG in mV."""
    rng = np.random.default_rng(0)
    length_s = REST_S + EVERY_S * len(lifts)
    angle_deg, emg_mv = np.zeros(length_s * IMU_HZ), rng.normal(0, 0.005, (length_s * EMG_HZ, 3))
    for number, (range_deg, rms_mv) in enumerate(lifts, 1):
        angle_deg[during(number, IMU_HZ)] = range_deg * np.hanning(LIFT_S * IMU_HZ)
        centre_hz = centres_hz[number - 1] if centres_hz else 100
        band = signal.butter(4, (centre_hz - 30, centre_hz + 30), "bandpass", fs=EMG_HZ, output="sos")
        burst = signal.sosfilt(band, rng.normal(size=(LIFT_S * EMG_HZ, 3)), axis=0)
        emg_mv[during(number, EMG_HZ)] += rms_mv * burst / burst.std()
    imu = rng.normal(0, [0.003] * 3 + [0.05] * 3, (len(angle_deg), 6))
    imu[:, 4] += np.gradient(angle_deg) * IMU_HZ
    if position == "seated":
        imu[:, 0] -= np.sin(np.radians(angle_deg))
        imu[:, 2] += np.cos(np.radians(angle_deg))
    else:
        imu[:, 1] += 1
    return Recording(
        {
            "emg": (Block(emg_stream(DELTOID, EMG_HZ), 0, 1 / EMG_HZ, emg_mv),),
            "imu": (Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, IMU_HZ), 0, 1 / IMU_HZ, imu),),
        }
    )


def emg_of(recording):
    return recording.streams["emg"][0].values


def with_force(recording, knots, rate_hz=80):
    """Straight lines through these seconds and newtons."""
    times_s = np.arange(recording.span_s[1] * rate_hz) / rate_hz
    force_n = np.interp(times_s, *zip(*knots, strict=True))[:, np.newaxis]
    block = Block(Stream("force", ("force_n",), ("N",), rate_hz), 0, 1 / rate_hz, force_n)
    return replace(recording, streams=recording.streams | {"force": (block,)})


def pushed(peak_n, lift=STRONG, until_s=13.3, zero_n=0, **options):
    """A free lift, and a second that is at its top from 12.7 to 13.3 s and down by 15 s."""
    recording = replace(exam(FREE, lift), steps=(Mark(3.5, "active"), Mark(10.5, "resisted")))
    knots = [(12.3, 0), (12.7, peak_n), (until_s, peak_n), (until_s + 0.1, 0)]
    return with_force(recording, [(time_s, zero_n + n) for time_s, n in knots], **options)


def weight_on(bench, mass_kg):
    bench.play(with_force(exam((0, 0)), [(0, 9.80665 * mass_kg)]))


def anterior(recording, start_s=0, end_s=60):
    return emg_of(recording)[round(start_s * EMG_HZ) : round(end_s * EMG_HZ), 0]


def imu_of(recording):
    return recording.streams["imu"][0].values


def lifts(*lifts, move=True):
    """After 4 s of rest, one 3 s lift every 5 s, each given as (range_deg, effort)."""

    def shape(times_s, values):
        phases = ((times_s - 4 - 5 * index) / 3 for index in range(len(values)))
        return sum(
            (v * np.sin(np.pi * np.clip(p, 0, 1)) ** 2 for v, p in zip(values, phases, strict=True)),
            0 * times_s,
        )

    rng = np.random.default_rng(0)
    duration_s = 5 + 5 * len(lifts)
    times_s = np.arange(duration_s * 100) / 100
    angle_deg = shape(times_s, [range_deg * move for range_deg, _ in lifts])
    imu = rng.normal(0, [0.003] * 3 + [0.05] * 3, (len(times_s), 6))
    imu[:, 0] += np.sin(np.radians(angle_deg))
    imu[:, 1] += np.cos(np.radians(angle_deg))
    imu[:, 5] += np.gradient(angle_deg, times_s) + 2
    times_s = np.arange(duration_s * 2000) / 2000
    band = signal.butter(2, [30, 200], "bandpass", fs=2000, output="sos")
    muscle = signal.sosfilt(band, rng.normal(size=(len(times_s), 3)), axis=0) * [0.3, 0.15, 0.08]
    emg = muscle * shape(times_s, [effort for _, effort in lifts])[:, None] + rng.normal(
        0, 0.008, muscle.shape
    )
    return Recording(
        {
            "emg": (Block(emg_stream(MUSCLES, 2000), 0.0, 0.0005, emg.astype(np.float32)),),
            "imu": (Block(Stream("imu", IMU_CHANNELS, IMU_UNITS, 100), 0.0, 0.01, imu.astype(np.float32)),),
        }
    )


def tipped(*axes, gains=(1, 1, 1), offset_g=(0.05, -0.05, 0.08), mounting_deg=0):
    """A sensor that lies still for 12 s, and is then given a quarter turn about each of its axes in turn."""
    rng, times_s = np.random.default_rng(0), np.arange(4000) / 100
    gyro_dps = np.zeros((len(times_s), 3))
    for index, axis in enumerate(axes):
        turn_dps = (-120 if axis[0] == "-" else 120) * np.hanning(150)
        gyro_dps[1200 + 300 * index : 1350 + 300 * index, "xyz".index(axis[-1])] = turn_dps
    steps, mounting = Rotation.from_rotvec(gyro_dps / 100, True), Rotation.from_euler("z", mounting_deg, True)
    up_g = [np.array([0.0, 0, 1])]
    for step in steps[1:]:
        up_g.append(step.inv().apply(up_g[-1]))
    values = np.hstack([mounting.apply(up_g) + offset_g, mounting.apply(gyro_dps) * gains + (12, -7, 3)])
    values += rng.normal(0, [0.004] * 3 + [0.06] * 3, values.shape)
    recording = lifts(*[(0, 0)] * 7)
    recording.streams["imu"] = (replace(recording.streams["imu"][0], values=values.astype(np.float32)),)
    return recording


def with_a_hole(recording, start_s, end_s):
    (run,) = recording.streams["emg"]
    first, stop = (round(time_s / run.period_s) for time_s in (start_s, end_s))
    runs = (run.part(0, first), replace(run.part(stop, len(run)), lost=stop - first))
    return Recording(recording.streams | {"emg": runs})
