"""What people report from real sEMG and MPU6050 rigs, done to a recording.

Each takes a stream's samples, their times, a size and a random generator, and returns the spoilt samples.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.streams import ACCEL, EMG, GYRO, IMU, Floats
from mmtbox.drivers import mpu6050
from mmtbox.formats.recording import Recording
from mmtbox.signals.filters import IirFilter, butterworth

Spoiler = Callable[[Floats, Floats, float, np.random.Generator], Floats]


@dataclass(frozen=True)
class SignalFault:
    stream: str
    unit: str  # of its size
    spoil: Spoiler


def with_fault(
    recording: Recording, fault_name: str, size: float, spans_s: Sequence[tuple[float, float]], seed: int = 0
) -> Recording:
    """Copies the recording, with that fault during each span."""
    kind, rng = SIGNAL_FAULTS[fault_name], np.random.default_rng(seed)
    (run,) = recording.streams[kind.stream]
    values, times_s = run.values.astype(float), run.times_s()
    for start_s, end_s in spans_s:
        during = (times_s >= start_s) & (times_s < end_s)
        values[during] = kind.spoil(values[during], times_s[during], size, rng)
    spoilt = replace(run, values=values.astype(np.float32))
    return replace(recording, streams=recording.streams | {kind.stream: (spoilt,)})


def _added(shape_of: Callable[[Floats, np.random.Generator], Floats]) -> Spoiler:
    """Adds a waveform of size 1, in µV, to each channel a little differently and to the first the most."""

    def spoil(emg_mv: Floats, times_s: Floats, size_uv: float, rng: np.random.Generator) -> Floats:
        reach = np.concatenate([[1], rng.uniform(0.4, 0.9, emg_mv.shape[1] - 1)])
        return emg_mv + np.outer(shape_of(times_s, rng), reach * size_uv / 1000)

    return spoil


def _hum(mains_hz: float) -> Spoiler:
    def shape(times_s: Floats, rng: np.random.Generator) -> Floats:
        harmonics = np.arange(1, 8)
        sizes = np.where(harmonics % 2, 1, 0.2) / harmonics
        wave = np.sin(2 * np.pi * (np.outer(times_s, mains_hz * harmonics) + rng.random(7))) @ sizes
        swell = 1 + 0.2 * np.sin(2 * np.pi * 0.4 * times_s)  # hands come and go
        return np.asarray(wave / wave.std() * swell)

    return _added(shape)


def _noise(band_hz: tuple[float, float], order: int) -> Callable[[Floats, np.random.Generator], Floats]:
    def shape(times_s: Floats, rng: np.random.Generator) -> Floats:
        band = IirFilter(butterworth(order, band_hz, 1 / (times_s[1] - times_s[0])))
        noise = band(rng.standard_normal((len(times_s), 1)))[:, 0]
        return np.asarray(noise / noise.std())

    return shape


def _pulses(rate_hz: float, jitter: float, pulse: Callable[[Floats], Floats]) -> Spoiler:
    """Adds a train of pulses. `pulse` gives the height from the seconds since one began."""

    def shape(times_s: Floats, rng: np.random.Generator) -> Floats:
        count = math.ceil(2 * rate_hz * np.ptp(times_s)) + 1
        periods = np.concatenate([[0], rng.uniform(1 - jitter, 1 + jitter, count)])
        starts_s = times_s[0] + np.cumsum(periods) / rate_hz
        return pulse(times_s - starts_s[np.searchsorted(starts_s, times_s, "right") - 1])

    return _added(shape)


def _qrs(since_s: Floats) -> Floats:
    phase = (since_s - 0.05) / 0.012
    return np.asarray((1 - phase**2) * np.exp(-(phase**2) / 2))


def _pad_off(emg_mv: Floats, times_s: Floats, size_uv: float, rng: np.random.Generator) -> Floats:
    emg_mv[:, 0] += size_uv / 1000 * _noise((20, 450), 2)(times_s, rng)
    return emg_mv


def _floating(emg_mv: Floats, times_s: Floats, per_cent: float, rng: np.random.Generator) -> Floats:
    """Leaves the first input open, so that the converter hands it the last channel's charge."""
    emg_mv[:, 0] += per_cent / 100 * (0.8 * emg_mv[:, -1] - emg_mv[:, 0])
    return emg_mv


def _patched(emg_mv: Floats, times_s: Floats, per_cent: float, rng: np.random.Generator) -> Floats:
    kept = times_s % 0.15 >= 0.15 * min(per_cent, 95) / 100
    return np.column_stack([np.interp(times_s, times_s[kept], column[kept]) for column in emg_mv.T])


def _envelope(emg_mv: Floats, times_s: Floats, smoothing_ms: float, rng: np.random.Generator) -> Floats:
    width = max(1, round(smoothing_ms / 1000 / (times_s[1] - times_s[0])))
    return np.asarray(scipy.ndimage.uniform_filter1d(np.abs(emg_mv), width, axis=0))


def _main_axis(values: Floats) -> int:
    return GYRO.start + int(values[:, GYRO].std(axis=0).argmax())


def _gyro_scaled(sign: int) -> Spoiler:
    def spoil(values: Floats, times_s: Floats, per_cent: float, rng: np.random.Generator) -> Floats:
        values[:, GYRO] *= (1 + per_cent / 100) ** sign
        return values

    return spoil


def _axis_dying(values: Floats, times_s: Floats, per_cent: float, rng: np.random.Generator) -> Floats:
    values[:, _main_axis(values)] *= 1 - per_cent / 100
    return values


def _saturated(values: Floats, times_s: Floats, per_cent: float, rng: np.random.Generator) -> Floats:
    limit_dps = max(np.abs(values[:, GYRO]).max() * (1 - per_cent / 100), 6.0)
    values[:, GYRO] = values[:, GYRO].clip(-limit_dps, limit_dps)
    return values


def _wild(values: Floats, times_s: Floats, size_dps: float, rng: np.random.Generator) -> Floats:
    values[len(values) // 2, _main_axis(values)] += size_dps
    return values


def _accel_offset(values: Floats, times_s: Floats, size_g: float, rng: np.random.Generator) -> Floats:
    values[:, int(values[:, ACCEL].std(axis=0).argmax())] += size_g
    return values


def _slipped(values: Floats, times_s: Floats, places: float, rng: np.random.Generator) -> Floats:
    """Reads the FIFO's words so many places out of step, from a third of the way in."""
    steps, first = np.array(mpu6050.STEPS), len(values) // 3
    counts = (values[first:] / steps).ravel()
    values[first:] = np.roll(counts, -round(places)).reshape(-1, 6) * steps
    return values


SIGNAL_FAULTS = {
    "hum at 50 Hz": SignalFault(EMG, "µV", _hum(50)),
    "hum at 60 Hz": SignalFault(EMG, "µV", _hum(60)),
    "hum at 49.3 Hz": SignalFault(EMG, "µV", _hum(49.3)),
    "swaying lead": SignalFault(EMG, "µV", _added(_noise((1, 12), 2))),
    "taps": SignalFault(
        EMG, "µV", _pulses(3, 0.4, lambda s: np.exp(-s / 0.015) * np.cos(2 * np.pi * 45 * s))
    ),
    "heartbeats": SignalFault(EMG, "µV", _pulses(1.4, 0.05, _qrs)),
    "spikes": SignalFault(EMG, "µV", _pulses(2, 0.9, lambda s: (s < 0.001).astype(float))),
    "stimulation": SignalFault(
        EMG, "µV", _pulses(35, 0, lambda s: np.exp(-s / 0.004) * np.sin(2 * np.pi * 110 * s))
    ),
    "pad off": SignalFault(EMG, "µV", _pad_off),
    "floating input": SignalFault(EMG, "%", _floating),
    "lost packets drawn in": SignalFault(EMG, "%", _patched),
    Cause.ENVELOPE: SignalFault(EMG, "ms", _envelope),
    "gyro reads high": SignalFault(IMU, "%", _gyro_scaled(1)),
    "gyro reads low": SignalFault(IMU, "%", _gyro_scaled(-1)),
    "gyro axis dying": SignalFault(IMU, "%", _axis_dying),
    "gyro saturated": SignalFault(IMU, "%", _saturated),
    "wild gyro sample": SignalFault(IMU, "°/s", _wild),
    "accelerometer offset": SignalFault(IMU, "g", _accel_offset),
    "frames out of step": SignalFault(IMU, "words", _slipped),
}
