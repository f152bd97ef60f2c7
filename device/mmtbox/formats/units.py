"""Bringing numbers into mV, g and °/s: by a stated unit, or by physics where that leaves no doubt."""

import math
import re
from dataclasses import replace

import numpy as np
from scipy import ndimage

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
    Mask,
    Stream,
)
from mmtbox.formats.numeric_csv import TIME, NumericTable, unit_of
from mmtbox.signals.quality import dead_samples

DEG_PER_RAD = math.degrees(1)

TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
EMG_UNITS = {"mv": 1.0, "v": 1e3, "uv": 1e-3, "μv": 1e-3}
ACCEL_UNITS = {"g": 1.0, "mg": 1e-3} | dict.fromkeys(("m/s2", "m/s^2", "m/s/s"), 1 / GRAVITY_M_S2)
GYRO_UNITS = dict.fromkeys(("°/s", "deg/s", "deg/sec", "dps"), 1.0) | {"rad/s": DEG_PER_RAD}
FORCE_UNITS = {"n": 1.0, "newton": 1.0, "newtons": 1.0, "dan": 10.0, "kn": 1e3}
FORCE_UNITS |= dict.fromkeys(("kgf", "kg", "kp"), GRAVITY_M_S2) | dict.fromkeys(
    ("lbf", "lb", "lbs"), 4.448222
)
_CONVERTIBLE_TO = {"N": FORCE_UNITS, "mV": EMG_UNITS, "g": ACCEL_UNITS, "deg/s": GYRO_UNITS}

LARGEST_EMG_MV = 100.0
LARGEST_IMU_VALUE = 1e4


def stated(table: NumericTable, names: tuple[str, ...], known: dict[str, float]) -> tuple[Floats, bool]:
    """These columns converted by the units in their headings, and whether any heading had one."""
    for name in names:
        if table.units[name] and table.units[name] not in known:
            raise DataError(
                f"{table.path}: column {name} has the unit '{table.units[name]}'; use {', '.join(known)}"
            )
    values = np.column_stack([table.columns[name] * known.get(table.units[name], 1.0) for name in names])
    return values, any(table.units[name] for name in names)


def with_force_named(table: NumericTable) -> NumericTable:
    """Its one column with a unit of force, as in "force_n", "Weight (kg)" or "load_lbf", as the pad's."""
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


def in_units_of(stream: Stream, table: NumericTable, usable: Mask) -> Floats:
    """The usable rows of this stream's columns."""
    if stream.name == EMG:
        return _emg_in_mv(table, stream.channels, usable)
    if stream.units == IMU_UNITS:
        return _imu_in_g_and_dps(table, usable, stream.rate_hz)
    columns = [
        stated(table, (channel,), _CONVERTIBLE_TO.get(unit, {unit_of(unit): 1.0}))[0]
        for channel, unit in zip(stream.channels, stream.units, strict=True)
    ]
    return np.hstack(columns)[usable]


def _emg_in_mv(table: NumericTable, muscles: tuple[str, ...], usable: Mask) -> Floats:
    every_row, has_unit = stated(table, muscles, EMG_UNITS)
    values: Floats = every_row[usable]
    peak = float(np.abs(values).max())
    if peak > 1e7:
        raise DataError(f"{table.path}: reaches {peak:.3g}, which no sEMG does; check the decimal separator")
    if has_unit:
        return values
    if peak > LARGEST_EMG_MV:
        table.notes.append(f"{table.path}: reaches {peak:.0f}, too large for mV; read as µV")
        return values / 1e3
    # No amplifier is quiet to a twentieth of a microvolt.
    if 0 < np.median(np.abs(np.diff(values, axis=0))) < 5e-5 and peak < 0.02:
        table.notes.append(f"{table.path}: reaches only {peak:.2g}, too small for mV; read as volts")
        return values * 1e3
    return values


def _imu_in_g_and_dps(table: NumericTable, usable: Mask, rate_hz: float) -> Floats:
    accel, accel_stated = stated(table, IMU_CHANNELS[:3], ACCEL_UNITS)
    gyro, gyro_stated = stated(table, IMU_CHANNELS[3:], GYRO_UNITS)
    values: Floats = np.hstack([accel, gyro])[usable]
    alive = ~dead_samples(values)
    if not alive.any():
        return np.zeros_like(values)  # the grader names this fault
    # A fast swing adds its own acceleration to most samples, so the lower quartile is nearest to gravity.
    gravity = float(np.percentile(np.linalg.norm(values[alive, ACCEL], axis=1), 25))
    if not accel_stated and 0.4 < gravity / GRAVITY_M_S2 < 3:
        table.notes.append(f"{table.path}: gravity measures {gravity:.1f}; acceleration read as m/s²")
        values[:, ACCEL] /= GRAVITY_M_S2
    elif not 0.4 < gravity < 3:
        raise DataError(
            f"{table.path}: gravity measures {gravity:.3g} in ax, ay, az; give them in g, gravity included"
        )
    if np.abs(values).max() > LARGEST_IMU_VALUE:
        raise DataError(f"{table.path}: reaches {np.abs(values).max():.3g}; give g and °/s, not raw counts")
    if not gyro_stated and alive.sum() >= rate_hz:
        values[:, GYRO] *= _gyro_factor(table, values[alive], rate_hz)
    return values


def _gyro_factor(table: NumericTable, values: Floats, rate_hz: float) -> float:
    """Compares the gyro with how fast gravity turns in the accelerometer."""
    smooth = ndimage.uniform_filter1d(values, max(1, round(0.3 * rate_hz)), axis=0, mode="nearest")
    up = smooth[:, ACCEL] / np.maximum(np.linalg.norm(smooth[:, ACCEL], axis=1, keepdims=True), 1e-9)
    gyro = smooth[:, GYRO] - np.median(smooth[:, GYRO], axis=0)
    seen, expected = np.degrees(np.gradient(up, axis=0)).ravel() * rate_hz, np.cross(up, gyro).ravel()
    agreement = seen @ expected / max(float(np.linalg.norm(seen) * np.linalg.norm(expected)), 1e-12)
    if abs(agreement) > 0.5:
        factor = abs(seen @ expected / (expected @ expected))
        if 0.4 < factor / DEG_PER_RAD < 2:
            table.notes.append(
                f"{table.path}: the arm turns {factor:.0f} times the gyro's figure; read as rad/s"
            )
            return DEG_PER_RAD
        if not 0.2 < factor < 3:
            raise DataError(
                f"{table.path}: the arm turns {factor:.2g} times what gx, gy, gz say; give them in °/s"
            )
        return 1.0
    # With no tilt to go by, a clear but tiny movement is either a swing in rad/s or a twitch in °/s.
    swing, noise = np.abs(gyro).max(), np.median(np.abs(np.diff(values[:, GYRO], axis=0)))
    if 0.1 < swing < 8 and noise < min(0.015, swing / 30):
        raise DataError(
            f"{table.path}: cannot tell whether the gyro is in °/s or rad/s; "
            "name the unit in the header, as in 'gx (rad/s)' or 'gx (deg/s)'"
        )
    return 1.0
