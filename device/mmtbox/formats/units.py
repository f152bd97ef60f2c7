"""Bringing each column into mV, g, °/s or N: by its stated unit, or by physics where that leaves no doubt."""

import math
import re
from dataclasses import replace

import numpy as np
import scipy

from mmtbox.core.errors import DataError
from mmtbox.core.streams import (
    ACCEL,
    EMG,
    FORCE_CHANNELS,
    GRAVITY_M_S2,
    GYRO,
    IMU_CHANNELS,
    IMU_UNITS,
    Floats,
    Stream,
)
from mmtbox.formats.cells import TIME, unit_of
from mmtbox.formats.lazy import Lazy
from mmtbox.formats.sensor_csv import Signals
from mmtbox.signals.quality import dead_samples

DEG_PER_RAD = math.degrees(1)

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
EMG_UNITS = {"mv": 1.0, "v": 1e3, "uv": 1e-3, "nv": 1e-6}
ACCEL_UNITS = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / GRAVITY_M_S2, "mm/s2": 1e-3 / GRAVITY_M_S2}
GYRO_UNITS = {"deg/s": 1.0, "mdeg/s": 1e-3, "rad/s": DEG_PER_RAD}
FORCE_UNITS = {"n": 1.0, "newton": 1.0, "newtons": 1.0, "dan": 10.0, "kn": 1e3}
FORCE_UNITS |= dict.fromkeys(("kgf", "kg", "kp"), GRAVITY_M_S2)
FORCE_UNITS |= dict.fromkeys(("lbf", "lb", "lbs"), 4.448222)
KNOWN_UNITS = TIME_UNITS | EMG_UNITS | ACCEL_UNITS | GYRO_UNITS | FORCE_UNITS
_OTHER_UNIT = re.compile(
    r".*/.*|deg\w?|rad|%|[mc]?m|n\.?m+|[un]?t|gauss|k?hz|[hk]?pa|k?ohm|no_units|local\w*"
)
_CONVERTIBLE_TO = {"N": FORCE_UNITS, "mV": EMG_UNITS, "g": ACCEL_UNITS, "deg/s": GYRO_UNITS}

# No sEMG is larger than this. Larger values with no unit are read as µV, or refused if they look like counts.
# Source: convention.
LARGEST_EMG_MV = 100.0
# sEMG with no unit is read as µV when its SD exceeds this. Source: convention.
LOUDEST_RMS_MV = 10.0
# A motion value above this, in g or °/s, is refused as raw counts. Source: convention.
LARGEST_IMU_VALUE = 1e4
# The quiet level of sEMG lies between these, which helps to infer a missing unit. No amplifier is quieter
# than the first, and no muscle stays louder than the second. Source: convention.
QUIET_MV = (5e-4, 1.5)
# The quietest rest in public recordings has this RMS. Source: convention.
QUIETEST_REST_MV = 1e-3
# The quiet level is the 10th percentile of the SD in stretches of this many samples. Source: convention.
QUIET_SAMPLES = 100
# Gravity is what remains of the acceleration after averaging over this long. Source: convention.
GRAVITY_MEAN_S = 1.0
# In a known unit, gravity must read between these, in g. The grader judges the rest. Source: convention.
POSSIBLE_GRAVITY_G = (0.4, 3.0)
# To tell another instrument's unit, it must read between these. Source: convention.
TELLING_GRAVITY_G = (0.75, 1.25)
# A gyro value above this is not in rad/s, since that would be over 2000 °/s. Source: MPU6050 datasheet.
LARGEST_RAD_S = 35.0


def is_unit(unit: str) -> bool:
    return unit in KNOWN_UNITS or bool(_OTHER_UNIT.fullmatch(unit))


def stated_factor(table: Signals, name: str, known: dict[str, float]) -> float | None:
    if (unit := table.units[name]) and unit not in known:
        raise DataError(f"{table.path_of(name)}: column {name} has the unit '{unit}'; use {', '.join(known)}")
    return known.get(unit)


def with_force_named(table: Signals) -> Signals:
    """Names as the pad's the one column with a unit of force, as in "force_n" or "Weight (kg)"."""
    units = {name: unit or re.split("[ _]", name)[-1] for name, unit in table.units.items() if name != TIME}
    forces = [
        name for name, unit in units.items() if unit in FORCE_UNITS and (name != "n" or len(units) == 1)
    ]
    forces = [name for name in forces if name.startswith("force")] or forces
    if len(forces) != 1:
        problem = (
            f"has several forces ({', '.join(forces)})" if forces else "has no column with a unit of force"
        )
        raise DataError(f"{table.path}: {problem}; head one column force_n, force_kgf or force_lbf")
    (name,), (channel,) = forces, FORCE_CHANNELS
    columns = {TIME: table.columns[TIME], channel: table.columns[name]}
    return replace(table, columns=columns, units={TIME: table.units[TIME], channel: units[name]})


def factors_of(stream: Stream, table: Signals, values: Lazy, peaks: Floats) -> Floats:
    """Works out what each of this stream's columns is to be multiplied by."""
    stated = [
        stated_factor(table, channel, _CONVERTIBLE_TO.get(unit, {unit_of(unit): 1.0}))
        for channel, unit in zip(stream.channels, stream.units, strict=True)
    ]
    if stream.name == EMG:
        return _emg_factors(table, dict(zip(stream.channels, stated, strict=True)), values, peaks)
    factors = np.array([factor or 1.0 for factor in stated])
    if stream.units == IMU_UNITS:
        return _imu_factors(table, factors, values.sample(), peaks, stream.rate_hz)
    return factors


def _emg_factors(table: Signals, stated: dict[str, float | None], values: Lazy, peaks: Floats) -> Floats:
    peak_of = dict(zip(stated, peaks.tolist(), strict=True))
    sample = values.sample()
    guessed = {
        name: _guess_emg_unit(table, name, column, peak_of[name])
        for name, column in zip(stated, sample.T, strict=True)
        if not stated[name]
    }
    # A dead channel beside live ones is as small as volts, and a thousand times it would pass for a muscle.
    if doubtful := [name for name, unit in guessed.items() if unit == "v" and "mv" in guessed.values()]:
        table.notes.append(f"{table.path}: {', '.join(doubtful)} is dead, or else needs (V) after its name")
        guessed |= dict.fromkeys(doubtful, "mv")
    for unit, words in (("uv", "too large for mV; read as µV"), ("v", "too small for mV; read as volts")):
        if names := [name for name in guessed if guessed[name] == unit]:
            table.notes.append(f"{table.path}: {', '.join(names)}: {words}")
    factors = np.array([stated[name] or EMG_UNITS[guessed.get(name) or "mv"] for name in stated])
    if (peak_mv := (peaks * factors).max()) > 1e7:
        raise DataError(
            f"{table.path}: reaches {peak_mv:.3g}, which no sEMG does; check the decimal separator"
        )
    swings_mv = np.ptp(sample, axis=0) * factors / 2
    if swings_mv.max() > LARGEST_EMG_MV:
        table.notes.append(
            f"{table.path}: {list(stated)[swings_mv.argmax()]} swings by {swings_mv.max():.0f} mV, "
            "which no sEMG does; if that is after an amplifier, give its gain to `mmtlab import --gain`"
        )
    return factors


def _guess_emg_unit(table: Signals, name: str, sample: Floats, peak: float) -> str | None:
    """Tells the unit from this column's values alone. None if it is constant."""
    if not np.ptp(sample):
        return None
    if peak > LARGEST_EMG_MV and sample.min() >= 0 and not (sample % 1).any():
        raise DataError(
            f"{table.path}: {name} is in whole counts of unknown size; use `mmtlab import --emg-unit`"
        )
    stretches = np.array_split(sample, max(1, len(sample) // QUIET_SAMPLES))
    quiet = np.percentile([spread for each in stretches if (spread := each.std())] or [sample.std()], 10)
    # Rest in a small unit is as large as a steady contraction in the next one.
    for small, large, factor in (("µV", "mV", 1e-3), ("mV", "V", 1.0)):
        fits_both = QUIETEST_REST_MV <= quiet * factor <= 1e-3 * QUIET_MV[1] and peak * factor <= 0.02
        if table.is_foreign and fits_both:
            raise DataError(
                f"{table.path_of(name)}: {name} could be in {small} or in {large}; give --emg-unit"
            )
    if peak > LARGEST_EMG_MV or quiet > QUIET_MV[1] or sample.std() > LOUDEST_RMS_MV:
        return "uv"
    return "v" if quiet < QUIET_MV[0] and peak < 0.02 else "mv"


def _imu_factors(table: Signals, factors: Floats, sample: Floats, peaks: Floats, rate_hz: float) -> Floats:
    accel_stated, gyro_stated = (_is_stated(table, axes, factors) for axes in (ACCEL, GYRO))
    sample = sample[~dead_samples(sample * factors)]
    if not len(sample):
        return np.zeros_like(factors)  # the grader names this fault
    factors[ACCEL] *= _accel_factor(table, (sample * factors)[:, ACCEL], rate_hz, accel_stated)
    if (peak := (peaks * factors).max()) > LARGEST_IMU_VALUE:
        raise DataError(f"{table.path_of('gx')}: reaches {peak:.3g}; give g and °/s, not raw counts")
    if not gyro_stated:
        factors[GYRO] *= _gyro_factor(table, sample * factors, rate_hz)
    return factors


def _accel_factor(table: Signals, accel: Floats, rate_hz: float, is_stated: bool) -> float:
    # A fast swing adds its own acceleration to most samples, so the lower quartile is nearest to gravity.
    gravity = float(np.percentile(np.linalg.norm(accel, axis=1), 25))
    width = max(1, round(GRAVITY_MEAN_S * rate_hz))
    means = scipy.ndimage.uniform_filter1d(accel, width, axis=0, mode="nearest")
    lasting = float(np.median(np.linalg.norm(means, axis=1)))
    low_g, high_g = TELLING_GRAVITY_G if table.is_foreign and not is_stated else POSSIBLE_GRAVITY_G
    path = table.path_of("ax")
    if lasting < POSSIBLE_GRAVITY_G[0] * max(gravity, 1):
        raise DataError(
            f"{path}: its acceleration has no gravity in it; save it with gravity included, "
            "or add a phone's Gravity.csv or TotalAcceleration.csv"
        )
    if low_g < gravity < high_g:
        return 1.0
    if not is_stated and low_g < gravity / GRAVITY_M_S2 < high_g:
        table.notes.append(f"{path}: gravity measures {gravity:.1f}; acceleration read as m/s²")
        return 1 / GRAVITY_M_S2
    remedy = "give --accel-unit" if table.is_foreign and not is_stated else "give them in g"
    raise DataError(f"{path}: gravity measures {gravity:.3g} in ax, ay, az; {remedy}, gravity included")


def _is_stated(table: Signals, axes: slice, factors: Floats) -> bool:
    """Whether the axes state their unit. One axis's unit says nothing of another's."""
    unstated = [name for name in IMU_CHANNELS[axes] if not table.units[name]]
    if unstated and (factors[axes] != 1).any():
        raise DataError(
            f"{table.path}: {unstated[0]} has no unit, and another axis has; state it for all three"
        )
    return len(unstated) < 3


def _gyro_factor(table: Signals, values: Floats, rate_hz: float) -> float:
    """Compares the gyro with how fast gravity turns in the accelerometer."""
    path = table.path_of("gx")
    smooth = scipy.ndimage.uniform_filter1d(values, max(1, round(0.3 * rate_hz)), axis=0, mode="nearest")
    gyro = smooth[:, GYRO] - np.median(smooth[:, GYRO], axis=0)
    if len(values) >= rate_hz and (factor := _tilt_over_gyro(smooth[:, ACCEL], gyro, rate_hz)):
        if 0.4 < factor / DEG_PER_RAD < 2:
            table.notes.append(f"{path}: the limb turns {factor:.0f} times the gyro's figure; read as rad/s")
            return DEG_PER_RAD
        if not 0.2 < factor < 3:
            raise DataError(
                f"{path}: the limb turns {factor:.2g} times what gx, gy, gz say; give them in °/s"
            )
        return 1.0
    if table.is_foreign:
        may_be_counts = not (values[:, GYRO] % 1).any()
        if may_be_counts or np.abs(values[:, GYRO]).max() <= LARGEST_RAD_S:
            raise DataError(
                f"{path}: its gyro has no unit, and the sensor does not tilt enough to tell; give --gyro-unit"
            )
        table.notes.append(f"{path}: its gyro is too large for rad/s; read as °/s")
        return 1.0
    # With no tilt to go by, a clear but tiny movement is either a swing in rad/s or a twitch in °/s.
    swing, noise = np.abs(gyro).max(), np.median(np.abs(np.diff(values[:, GYRO], axis=0, prepend=0)))
    if len(values) >= rate_hz and 0.1 < swing < 8 and noise < min(0.015, swing / 30):
        raise DataError(
            f"{path}: cannot tell whether the gyro is in °/s or rad/s; "
            "name the unit in the header, as in 'gx (rad/s)' or 'gx (deg/s)'"
        )
    return 1.0


def _tilt_over_gyro(accel: Floats, gyro: Floats, rate_hz: float) -> float | None:
    """Gives the accelerometer's turn over the gyro's. None if the two do not move together."""
    up = accel / np.maximum(np.linalg.norm(accel, axis=1, keepdims=True), 1e-9)
    seen, expected = np.degrees(np.gradient(up, axis=0)).ravel() * rate_hz, np.cross(up, gyro).ravel()
    agreement = seen @ expected / max(float(np.linalg.norm(seen) * np.linalg.norm(expected)), 1e-12)
    return float(abs(seen @ expected / (expected @ expected))) if abs(agreement) > 0.5 else None
