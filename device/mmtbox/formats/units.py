"""Bringing each column into mV, g, °/s or N: by its stated unit, or by physics where that leaves no doubt."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

from mmtbox.core.errors import DataError
from mmtbox.core.streams import ACCEL, EMG, GRAVITY_M_S2, GYRO, IMU_UNITS, Floats, Stream
from mmtbox.formats.cells import unit_of
from mmtbox.formats.grid import Signals
from mmtbox.signals.quality import dead_samples

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
EMG_UNITS = {"mv": 1.0, "v": 1e3, "uv": 1e-3, "nv": 1e-6}
ACCEL_UNITS = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / GRAVITY_M_S2, "mm/s2": 1e-3 / GRAVITY_M_S2}
GYRO_UNITS = {"deg/s": 1.0, "mdeg/s": 1e-3, "rad/s": math.degrees(1)}
FORCE_UNITS = {"n": 1.0, "dan": 10.0, "kn": 1e3, "kgf": GRAVITY_M_S2, "lbf": 4.448222}
UNITS = {"mV": EMG_UNITS, "g": ACCEL_UNITS, "deg/s": GYRO_UNITS, "N": FORCE_UNITS}  # by the box's own
UNKNOWN = "UNIT"
NO_TILT = "cannot tell whether the gyro is in °/s or rad/s, since the sensor does not tilt"
NOT_FOLLOWING = "the gyro's columns do not follow the tilt, so they may be no gyro"
# Physics can confirm the first two of each. The others are only offered: the counts of common chips.
_ACCEL_GUESSES = ("g", "m/s2", "mg", "1/256", "1/2048", "1/4096", "1/8192", "1/16384")
_GYRO_GUESSES = ("deg/s", "rad/s", "mdeg/s", "1/16.4", "1/32.8", "1/65.5", "1/131")

# No sEMG is larger than this. Larger values with no unit are read as µV, or refused if they look like counts.
# Source: convention.
LARGEST_EMG_MV = 100.0
# sEMG with no unit is read as µV when its SD exceeds this. Source: convention.
LOUDEST_RMS_MV = 10.0
# A gyro value above this is taken for raw counts. Source: convention.
LARGEST_GYRO_DPS = 1e4
# The quiet level of sEMG lies between these, which helps to infer a missing unit. No amplifier is quieter
# than the first, and no muscle stays louder than the second. Source: convention.
QUIET_MV = (5e-4, 1.5)
# The quiet level is the 10th percentile of the SD in stretches of this many samples. Source: convention.
QUIET_SAMPLES = 100
# Gravity is what remains of the acceleration after averaging over this long. Source: convention.
GRAVITY_MEAN_S = 1.0
# Acceleration holds gravity if this share of it remains then. Source: convention.
MIN_LASTING_SHARE = 0.4
# A unit is beyond doubt if gravity, or the tilt, agrees with it within this factor. Source: convention.
SURE_RATIO = 1.4
# Within this one it is likely, and the grader judges the rest. Source: convention.
LIKELY_RATIO = 3.0
# A sensor tilts clearly if its acceleration has this SD. Source: convention.
CLEAR_TILT_G = 0.15
# Gyro and tilt are compared after averaging over this long. Source: convention.
TILT_MEAN_S = 0.3
# The tilt tells the gyro's unit when the two correlate by more than this. Source: convention.
MIN_TILT_CORRELATION = 0.5

Ask = Callable[["Guess"], str]  # gives the unit to go on with


@dataclass(frozen=True)
class Guess:
    """A unit for some columns that state none, and the reason. One that is not even likely is a question."""

    names: tuple[str, ...]
    unit: str
    reason: str
    is_sure: bool = False
    is_likely: bool = True


def factor_of(unit: str, known: dict[str, float], what: str = "") -> float:
    """Gives the size of a unit among `known`, or of a count such as "0.00488" or "1/131"."""
    above, _, below = unit.replace(",", ".").partition("/")
    with suppress(ValueError, ArithmeticError):
        if 0 < (factor := known.get(unit_of(unit)) or float(above) / float(below or 1)) < math.inf:
            return factor
    raise DataError(f"{what} has the unit '{unit}'; use {', '.join(known)}")


def factors_of(stream: Stream, table: Signals, sample: Floats, ask: Ask | None = None) -> Floats:
    """Works out what each column is to be multiplied by. With nobody to `ask`, a likely unit is taken."""
    own = dict(zip(stream.channels, stream.units, strict=True))
    units = {name: table.units[name] for name in own}
    known = {name: UNITS.get(unit, {unit_of(unit): 1.0}) for name, unit in own.items()}

    def factors() -> Floats:
        return np.array([factor_of(units[n] or "1", known[n], f"{table.path}: column {n}") for n in own])

    guesses = list(_emg_guesses(units, sample)) if stream.name == EMG else []
    if stream.units == IMU_UNITS:
        if not len(sample := sample[~dead_samples(sample * factors())] * factors()):
            return np.zeros(len(own))  # the grader names this fault
        guesses = _motion_guesses(table, stream, sample)
    for guess in guesses:
        if not ask and not guess.is_likely:
            remedy = "name the unit in the heading, as in 'gx (rad/s)', or use `mmtlab import`"
            raise DataError(f"{table.path}: {guess.reason}; {remedy}")
        unit = ask(guess) if ask and not guess.is_sure else guess.unit
        if unit != own[guess.names[0]] or "dead" in guess.reason:
            table.notes.append(f"{table.path}: {guess.reason}; read as {unit}")
        units |= dict.fromkeys(guess.names, unit.replace(UNKNOWN, "1e-3"))
    if stream.name == EMG and (swing_mv := (np.ptp(sample, axis=0) * factors()).max() / 2) > LARGEST_EMG_MV:
        problem = f"{table.path}: swings by {swing_mv:.3g} mV, which no sEMG does"
        if swing_mv > 1e7:
            raise DataError(f"{problem}; check the decimal separator")
        table.notes.append(f"{problem}; give any amplifier's gain to `mmtlab import --gain`")
    return factors()


def _emg_guesses(units: dict[str, str], sample: Floats) -> Iterator[Guess]:
    """Guesses each missing unit from the values. That is never sure, since an amplifier may have any gain."""
    found = {name: _emg_unit_of(each) for name, each in zip(units, sample.T, strict=True) if not units[name]}
    for name, unit in found.items():
        if unit == UNKNOWN:
            yield Guess((name,), unit, f"{name} is in whole counts of unknown size", is_likely=False)
        elif unit == "V" and "mV" in found.values():  # A thousand times a dead one would pass for a muscle.
            yield Guess((name,), "mV", f"{name} is dead, or else needs (V) after its name")
        else:
            yield Guess((name,), unit or "mV", f"{name} states no unit")


def _emg_unit_of(sample: Floats) -> str | None:
    peak = np.abs(sample).max()
    stretches = np.array_split(sample, max(1, len(sample) // QUIET_SAMPLES))
    if not np.ptp(sample):
        return None
    if peak > LARGEST_EMG_MV and sample.min() >= 0 and not (sample % 1).any():
        return UNKNOWN
    quiet = np.percentile([spread for each in stretches if (spread := each.std())] or [sample.std()], 10)
    if peak > LARGEST_EMG_MV or quiet > QUIET_MV[1] or sample.std() > LOUDEST_RMS_MV:
        return "uV"
    return "V" if quiet < QUIET_MV[0] and peak < 0.02 else "mV"


def _motion_guesses(table: Signals, stream: Stream, sample: Floats) -> list[Guess]:
    accel, gyro = (tuple(n for n in stream.channels[axes] if not table.units[n]) for axes in (ACCEL, GYRO))
    if {len(accel), len(gyro)} - {0, 3} and set(map(unit_of, table.units.values())) - {"", "s", "g", "deg/s"}:
        raise DataError(f"{table.path}: an axis has no unit, and another axis has; state it for all three")
    if not (gravity := gravity_of(sample[:, ACCEL], stream.rate_hz)):
        remedy = "save it with gravity included, or add a phone's Gravity.csv or TotalAcceleration.csv"
        raise DataError(f"{table.path}: its acceleration has no gravity in it; {remedy}")
    guess = _nearest(accel, 1 / gravity, _ACCEL_GUESSES, ACCEL_UNITS, f"gravity measures {gravity:.5g}")
    if not accel and not (guess.is_likely and guess.unit == "g"):
        raise DataError(f"{table.path}: {guess.reason} g; correct the unit, as `import --accel-unit` does")
    return [each for each in (guess, gyro_guess(gyro, sample, stream.rate_hz)) if each.names]


def gyro_guess(names: tuple[str, ...], sample: Floats, rate_hz: float) -> Guess:
    """Guesses the gyro's unit from how fast gravity turns."""
    factor, agreement = tilt_over_gyro(sample, rate_hz)
    if agreement > MIN_TILT_CORRELATION and len(sample) >= rate_hz:
        reason = f"the limb turns {factor:.2g} times as fast as the gyro says"
        return _nearest(names, factor, _GYRO_GUESSES, GYRO_UNITS, reason)
    accel, gyro = sample[:, ACCEL], _smoothed(sample[:, GYRO], TILT_MEAN_S * rate_hz)
    if np.linalg.norm(accel.std(axis=0)) > CLEAR_TILT_G * gravity_of(accel, rate_hz):
        return Guess(names, "deg/s", NOT_FOLLOWING, is_likely=np.abs(gyro).max() < LARGEST_GYRO_DPS)
    # With no tilt to go by, a clear but tiny movement is either a swing in rad/s or a twitch in °/s.
    swing = np.abs(gyro - np.median(gyro, axis=0)).max()
    is_tiny = 0.1 < swing < 8 and np.median(np.abs(np.diff(sample[:, GYRO], axis=0))) < min(0.015, swing / 30)
    return Guess(names, "deg/s", NO_TILT, is_likely=not is_tiny or len(sample) < rate_hz)


def _nearest(
    names: tuple[str, ...], size: float, among: Sequence[str], known: dict[str, float], reason: str
) -> Guess:
    """Guesses the unit that is nearest to a measured size."""
    error, unit = min((abs(math.log(factor_of(each, known) / size)), each) for each in among)
    is_likely = unit in among[:2] and error < math.log(LIKELY_RATIO)
    reason += ", as in raw counts" * unit.startswith("1/")
    return Guess(names, unit, reason, is_likely and error < math.log(SURE_RATIO), is_likely)


def gravity_of(accel: Floats, rate_hz: float) -> float:
    """Measures gravity in the acceleration's own unit. It is 0 if none remains after averaging."""
    # A fast swing adds its own acceleration to most samples, so the lower quartile is nearest to gravity.
    gravity = float(np.percentile(np.linalg.norm(accel, axis=1), 25))
    lasting = np.median(np.linalg.norm(_smoothed(accel, GRAVITY_MEAN_S * rate_hz), axis=1))
    return gravity if lasting >= MIN_LASTING_SHARE * max(gravity, 1) else 0.0


def tilt_over_gyro(values: Floats, rate_hz: float) -> tuple[float, float]:
    """Gives how fast gravity turns, in °/s, for each unit of the gyro; and how well they agree, up to 1."""
    up, gyro = (_smoothed(values[:, axes], TILT_MEAN_S * rate_hz) for axes in (ACCEL, GYRO))
    up /= np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-9)
    gyro -= np.median(gyro, axis=0)
    expected, seen = np.cross(up, gyro)[1:].ravel(), np.diff(up, axis=0).ravel()
    shared, sizes = abs(seen @ expected), np.maximum([np.linalg.norm(seen), np.linalg.norm(expected)], 1e-9)
    return math.degrees(shared / sizes[1] ** 2) * rate_hz, float(shared / sizes[0] / sizes[1])


def _smoothed(values: Floats, samples: float) -> Floats:
    return np.asarray(scipy.ndimage.uniform_filter1d(values, max(1, round(samples)), axis=0, mode="nearest"))
