"""Putting chosen channels on one clock, and through the checks that every recording passes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import interpolate, ndimage

from mmtbox.core.errors import DataError
from mmtbox.core.streams import EMG, FORCE, Block, Floats
from mmtbox.drivers.table import SENSORS
from mmtbox.formats.numeric_csv import TIME, NumericTable
from mmtbox.formats.recording import Recording, runs_of
from mmtlab.importing.channel import Channel

ROUNDED_TIME_S = 0.0051  # a spreadsheet may keep two decimals


@dataclass(frozen=True)
class Given:
    """What the user states, over what the file says. `emg_unit` may be the mV in one count."""

    rate_hz: float | None = None
    emg_unit: str | float | None = None
    accel_unit: str | None = None
    gyro_unit: str | None = None


def assemble(source: Path, streams: Mapping[str, Mapping[str, Channel]], given: Given) -> Recording:
    notes: list[str] = []
    runs = {
        name: _stream(source, name, channels, given, notes) for name, channels in streams.items() if channels
    }
    return Recording(runs, tuple(dict.fromkeys(notes)))


def _stream(
    source: Path, name: str, channels: Mapping[str, Channel], given: Given, notes: list[str]
) -> tuple[Block, ...]:
    timed = {key: _timed(source, _with_unit(name, key, each, given), given) for key, each in channels.items()}
    fastest = min(timed.values(), key=_period_s)
    assert fastest.times_s is not None
    times_s = fastest.times_s
    columns = {key: _at(source, channel, fastest, notes) for key, channel in timed.items()}
    kept = min(np.flatnonzero(np.isfinite(values)).max(initial=-1) for values in columns.values()) + 1
    step = 1 if name == EMG else int(np.ceil(1 / _period_s(fastest) / SENSORS[name].rates_hz[1] - 0.03))
    if step > 1:  # a motion sensor saved at the sEMG's rate
        notes.append(f"{source}: the motion sensor is averaged over {step} samples, to stay under 1 kHz")
        columns = {
            key: ndimage.convolve1d(v, np.full(step, 1 / step), mode="nearest") for key, v in columns.items()
        }
    rows = slice(0, kept, max(step, 1))
    units = {TIME: "s"} | {key: channel.unit for key, channel in timed.items()}
    if name == EMG and not all(units.values()):
        notes.append(
            f"{source}: states no unit for the sEMG; mV is assumed if plausible, so check --emg-unit"
        )
    notes += [
        f"{source}: is cut short, at {len(each.values)} of {each.promised} samples"
        for each in timed.values()
        if len(each.values) < (each.promised or 0)
    ]
    table = {key: values[rows] for key, values in ({TIME: times_s} | columns).items()}
    runs = runs_of(name, NumericTable(source, table, units, np.arange(len(table[TIME])) + 1, notes, "sample"))
    # The reader rounds a rate to six figures, and the file's own is exact.
    return tuple(
        replace(run, period_s=max(step, 1) / fastest.rate_hz) if fastest.rate_hz else run for run in runs
    )


def _with_unit(stream: str, key: str, channel: Channel, given: Given) -> Channel:
    if stream == FORCE:
        return channel
    unit = given.emg_unit if stream == EMG else given.accel_unit if key.startswith("a") else given.gyro_unit
    if isinstance(unit, float):
        return replace(channel, values=channel.values * unit, unit="mv")
    return replace(channel, unit=unit or channel.unit)


def _timed(source: Path, channel: Channel, given: Given) -> Channel:
    """With a time for each sample: by its rate, unless its time column shows that samples are missing."""
    rate_hz, times_s = given.rate_hz or channel.rate_hz, channel.times_s
    values = channel.values if times_s is None else channel.values[: len(times_s)]
    if len(values) < 2:
        raise DataError(f"{source}: {channel} has no samples; export the recording again")
    if times_s is not None:
        times_s = times_s[: len(values)]
    rate_hz = rate_hz if rate_hz and 0 < rate_hz < np.inf else None
    if rate_hz:
        steady_s = np.arange(len(values)) / rate_hz + (0 if times_s is None else np.nan_to_num(times_s[0]))
        rounded = times_s is not None and (np.diff(times_s) == 0).any()
        tolerance_s = 2 * ROUNDED_TIME_S if rounded else 0.75 / rate_hz
        if given.rate_hz or times_s is None or not np.nanmax(np.abs(times_s - steady_s)) > tolerance_s:
            times_s = steady_s
        elif not rounded and abs(np.nanmedian(np.diff(times_s)) * rate_hz - 1) > 0.25:
            raise DataError(f"{source}: its times do not fit its stated {rate_hz:g} Hz; give --rate HZ")
    elif times_s is None:
        raise DataError(f"{source}: has no time column and states no rate; give --rate HZ")
    return replace(channel, values=values, times_s=times_s, rate_hz=rate_hz)


def _period_s(channel: Channel) -> float:
    assert channel.times_s is not None
    span_s = float(np.nanmax(channel.times_s) - np.nanmin(channel.times_s))
    return 1 / channel.rate_hz if channel.rate_hz else max(span_s / (len(channel.values) - 1), 1e-9)


def _at(source: Path, channel: Channel, clock: Channel, notes: list[str]) -> Floats:
    """The channel's values at the times of `clock`, and NaN where it has none."""
    own_s, times_s = channel.times_s, clock.times_s
    assert own_s is not None and times_s is not None
    shared = min(len(own_s), len(times_s))
    if np.allclose(own_s[:shared], times_s[:shared], rtol=0, atol=_period_s(clock) / 4, equal_nan=True):
        return np.concatenate([channel.values[:shared], np.full(len(times_s) - shared, np.nan)])
    known = np.isfinite(channel.values) & np.isfinite(own_s)
    if known.sum() < 2 or (np.diff(own_s[known]) <= 0).any():
        raise DataError(f"{source}: the times of {channel} do not rise; export the recording again")
    notes.append(
        f"{source}: {channel} is resampled from {1 / _period_s(channel):g} to {1 / _period_s(clock):g} Hz"
    )
    own_s = own_s[known]
    values = interpolate.CubicSpline(own_s, channel.values[known], extrapolate=False)(times_s)
    after = np.searchsorted(own_s, times_s).clip(1, len(own_s) - 1)
    return np.where(own_s[after] - own_s[after - 1] > 1.5 * _period_s(channel), np.nan, values)
