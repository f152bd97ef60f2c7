"""Putting chosen channels on one clock, and through the checks that every recording passes."""

import math
from bisect import bisect
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from mmtbox.core.errors import DataError, UnsteadyError
from mmtbox.core.streams import ACCEL, EMG, FORCE, GYRO, Floats, Run
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats import units
from mmtbox.formats.cells import TIME, unit_of
from mmtbox.formats.grid import Signals
from mmtbox.formats.lazy import Lazy, Spool, end_to_end, evenly, lazy, side_by_side
from mmtbox.formats.runs import RATE_TOLERANCE, runs_of, typical_step
from mmtlab.importing.channels import TIME_OF_DAY, Channel, Mapping
from mmtlab.importing.choosing import Channels, streams_of
from mmtlab.importing.timing import EPOCH_S, Timing, clocks_of, timing_of

HIGHEST_HZ = 200_000
FASTEST_RAD_S = 20  # No limb turns faster.
MARGIN = 16  # samples on either side of a piece, beyond which neither the spline nor the filter feels any
LONGEST_EMG_STEP, LONGEST_MOTION_STEP = 1.5, 2.5  # in usual ones; a phone's are uneven
RAGGED_SAMPLES = 6  # Clocks that differ leave this many of the slowest channel's samples over.

Timings = dict[Channel, Timing]
Runs = tuple[Run, ...]


def assemble(mapping: Mapping) -> dict[str, Runs]:
    """Makes each stream's runs, with a best guess wherever that leaves a doubt in the mapping."""
    clocks = clocks_of(mapping)
    streams = streams_of(mapping)
    sensors = {channel: name for name, channels in streams.items() for channel in channels.values()}
    for each in sensors:
        if each.fault or len(each.values) < 2:
            raise DataError(each.fault or f"{each.path}: {each.name} has no samples; export it again")
        if len(each.values) < each.promised:
            mapping.note(each, f"is cut short, at {len(each.values)} of {each.promised} samples")
        mapping.notes += filter(None, [each.note])
    # The first channel of a file, clock and rate stands for the others.
    firsts: dict[object, Channel] = {}
    leaders = {each: firsts.setdefault((each.path, clocks.get(each), each.rate_hz), each) for each in sensors}
    # One --rate cannot fit every clock. It is for what has none, or else for the sEMG, or else for all.
    rated = [each for each in sensors if not each.rate_hz and each not in clocks]
    rated = rated or list(streams.get(EMG, {}).values()) or list(sensors)
    timings = {}
    for each in firsts.values():
        said_hz = mapping.said.rate if each in rated else 0
        timings[each] = timing_of(each, clocks.get(each), said_hz, sensors[each], mapping)
    timings = _on_one_clock(timings, clocks, mapping)
    timings = {channel: timings[leader] for channel, leader in leaders.items()}
    return {name: _stream(name, channels, timings, mapping) for name, channels in streams.items()}


def _on_one_clock(timings: Timings, clocks: dict[Channel, Channel], mapping: Mapping) -> Timings:
    """Shifts dates to begin at their earliest, and samples with no clock to begin with the rest."""
    timed = [each for each in timings if each in clocks and mapping.roles[clocks[each]] == TIME]
    starts_s = {each: timings[each].times_s.sample()[0] for each in timed}
    dated = {each: s for each, s in starts_s.items() if s > EPOCH_S[0] or clocks[each].unit == TIME_OF_DAY}
    start_s = min((s for each, s in starts_s.items() if each not in dated), default=0.0)
    if 0 < len(dated) < len(timings):
        mapping.note(next(iter(dated)), "shares no clock with the rest; all begin together")
    for each in timings.keys() - (starts_s.keys() - dated.keys()):
        shift_s = start_s - (min(dated.values()) if each in dated else 0)
        timings[each] = replace(timings[each], times_s=timings[each].times_s.map(partial(np.add, shift_s)))
    return timings


def _stream(name: str, channels: Channels, timings: Timings, mapping: Mapping) -> Runs:
    clock = max((timings[each] for each in channels.values()), key=lambda timing: timing.rate_hz)
    path, (first_s, last_s) = next(iter(channels.values())).path, clock.times_s.sample()[[0, -1]]
    try:
        runs = _runs(name, channels, timings, clock, mapping)
    except UnsteadyError:
        if name == EMG:
            raise
        steady_s = evenly(int((last_s - first_s) * clock.rate_hz) + 1, first_s, 1 / clock.rate_hz)
        runs = _runs(name, channels, timings, replace(clock, times_s=steady_s), mapping)
    if clock.is_exact:
        runs = _at_rate(runs, clock.rate_hz)
    lengths_s = {each: len(each.values) / timings[each].rate_hz for each in channels.values()}
    ragged_s = RAGGED_SAMPLES / min(timings[each].rate_hz for each in lengths_s)
    for each, length_s in lengths_s.items():
        if (over_s := length_s - min(*lengths_s.values(), len(clock.times_s) / clock.rate_hz)) > ragged_s:
            mapping.note(each, f"{over_s:.3g} s of {each.name} is left out, where a column ends")
    rate_hz = runs[0].stream.rate_hz
    if (step := math.ceil(rate_hz / SENSORS[name].rates_hz[1] - RATE_TOLERANCE / 2)) > 1:
        mapping.notes.append(f"{path}: {name} is resampled from {rate_hz:g} to {rate_hz / step:g} Hz")
        return tuple(_thinned(run, step) for run in runs if len(run) > 2 * step)
    return runs


def _at_rate(runs: Runs, rate_hz: float) -> Runs:
    """Stretches the time, so that the samples come at exactly this rate."""
    stream, stretch = replace(runs[0].stream, rate_hz=rate_hz), 1 / (rate_hz * runs[0].period_s)
    starts_s = [runs[0].start_s + (run.start_s - runs[0].start_s) * stretch for run in runs]
    return tuple(Run(stream, s, 1 / rate_hz, r.values, r.lost) for s, r in zip(starts_s, runs, strict=True))


def _runs(name: str, channels: Channels, timings: Timings, clock: Timing, mapping: Mapping) -> Runs:
    table = Signals(next(iter(channels.values())).path, {TIME: clock.times_s}, {TIME: "s"}, [])
    for key, channel in channels.items():
        own, values = timings[channel], channel.values
        if gravity := mapping.gravity.get(channel):
            values = side_by_side([values, gravity.values]).map(lambda rows: rows.sum(axis=1))
        offsets_s = (np.ptp(pair, axis=1) for _, pair in side_by_side([own.times_s, clock.times_s]).pieces())
        is_apart = own is not clock and any((each > 0.25 / clock.rate_hz).any() for each in offsets_s)
        if is_apart or (name != EMG and np.isnan(values[:1000]).mean() > 0.2):  # or the sensors take turns
            values = _resampled(replace(channel, values=values), own, clock.times_s, name == EMG)
            table.notes.append(f"{channel.path}: {name} is resampled to one clock, at {clock.rate_hz:.5g} Hz")
        table.columns[key] = values.map(lambda each: each / mapping.said.gain) if name == EMG else values
        table.units[key] = _unit(name, key, channels, mapping)
    columns = _whole_rows([*table.columns.values()]) if table.notes else [*table.columns.values()]
    first, stop = (_first_row_at(columns[0], time_s) for time_s in (mapping.said.from_s, mapping.said.to_s))
    if first >= stop:
        span = "{:g} to {:g} s".format(*clock.times_s.sample()[[0, -1]])
        raise DataError(f"{table.path}: its {name} runs from {span}; give --from and --to within that")
    table.columns.update(zip(table.columns, (each.part(first, stop) for each in columns), strict=True))
    runs = runs_of(name, table, HIGHEST_HZ, partial(_ask, name, channels, mapping))
    mapping.notes += table.notes
    if "gx" in channels and table.units["gx"] and not mapping.lacks_rate:
        guess = units.gyro_guess((), end_to_end([run.values for run in runs]).sample(), clock.rate_hz)
        if guess.reason == units.NOT_FOLLOWING or guess.unit != "deg/s":
            mapping.notes.append(f"{table.path}: {guess.reason}; check --gyro, --gyro-unit and the rate")
    return runs


def _first_row_at(times_s: Lazy, time_s: float) -> int:
    rows = (at + int((each >= time_s).argmax()) for at, each in times_s.pieces() if (each >= time_s).any())
    return next(rows, len(times_s)) if math.isfinite(time_s) else len(times_s) * (time_s > 0)


def _unit_option(name: str, key: str) -> str:
    return {EMG: "emg", FORCE: "pad"}.get(name, "accel" if key[0] == "a" else "gyro") + "_unit"


def _unit(name: str, key: str, channels: Channels, mapping: Mapping) -> str:
    """Gives a channel's unit. One that was said of its kind is meant for those that state none, if any do."""
    channel, option = channels[key], _unit_option(name, key)
    all_state_one = all(each.unit for other, each in channels.items() if _unit_option(name, other) == option)
    said = getattr(mapping.said, option) if all_state_one or not channel.unit else None
    unit = mapping.units.get(channel) or said or channel.unit
    if channel.unit not in ("", unit_of(unit)):
        mapping.note(channel, f"states {channel.unit}, and is read as {unit}, which you gave")
    if name == FORCE and not unit:
        mapping.doubt(channel, f"{channel.name} states no unit", pad_unit=[units.UNKNOWN])
    return unit or "n" * (name == FORCE)


def _ask(name: str, channels: Channels, mapping: Mapping, guess: units.Guess) -> str:
    """Makes a doubt of a unit that physics does not settle, and gives the best guess."""
    channel, option, unit = channels[guess.names[0]], _unit_option(name, guess.names[0]), guess.unit
    is_recording = channel.is_of_a_recording and mapping.said.gain == 1
    if (is_recording and guess.is_likely) or (option == "gyro_unit" and mapping.lacks_rate):
        return unit
    if guess.reason in (units.NO_TILT, units.NOT_FOLLOWING):
        sample = np.abs(side_by_side([each.values for each in channels.values()]).sample())
        gravity, is_small = np.median(sample[:, ACCEL].sum(axis=1)), sample[:, GYRO].max() < FASTEST_RAD_S
        # Whatever writes counts, or m/s², for the one sensor mostly does likewise for the other.
        unit = "1/131" if gravity > 2000 else "rad/s" if is_small and gravity > 5 else "deg/s"
        unit = units.UNKNOWN if is_small and guess.reason == units.NOT_FOLLOWING else unit
    if mapping.guesses.get(option, [unit]) != [unit]:
        mapping.doubt(channel, "the units may differ, as COLUMN:UNIT can say", **{option: [units.UNKNOWN]})
    else:
        mapping.doubt(channel, guess.reason, **{option: [unit]})
    return unit


def _whole_rows(columns: list[Lazy]) -> list[Lazy]:
    """Gives the columns without the rows in which any is empty. A pause is then a jump in time."""
    whole = Spool(len(columns))
    for _, piece in side_by_side(columns).pieces():
        whole.append(piece[np.isfinite(piece).all(axis=1)])
    return list(map(whole.column, range(len(columns))))


def _resampled(channel: Channel, own: Timing, times_s: Lazy, is_emg: bool) -> Lazy:
    """Gives the channel's values at other times, and NaN in its gaps.

    A spline follows sEMG best. Between the uneven samples of a phone it would swing far beyond them.
    """
    known_s, known = _whole_rows([own.times_s, channel.values])
    if len(known) < 2 or any((np.diff(piece) <= 0).any() for _, piece in known_s.pieces(overlap=1)):
        raise DataError(f"{channel.path}: its times repeat or go back; give --time none and --rate")
    longest_s = (LONGEST_EMG_STEP if is_emg else LONGEST_MOTION_STEP) * typical_step(known_s.sample())
    curve, result = scipy.interpolate.CubicSpline if is_emg else scipy.interpolate.PchipInterpolator, Spool(1)
    for _, wanted_s in times_s.pieces():
        ends_s = (reduce.reduce(wanted_s) for reduce in (np.fmin, np.fmax))
        first, stop = (bisect(range(len(known)), end_s, key=known_s.at) for end_s in ends_s)
        near_s, near = side_by_side([known_s, known])[max(0, first - MARGIN) : stop + MARGIN].T
        values = curve(near_s, near, extrapolate=False)(wanted_s)
        after = np.searchsorted(near_s, wanted_s).clip(1, len(near_s) - 1)
        result.append(np.where(near_s[after] - near_s[after - 1] > longest_s, np.nan, values)[:, None])
    return result.column(0)


def _thinned(run: Run, step: int) -> Run:
    """Lowers the rate by filtering, and keeping every `step`th sample. A gap grows, so that it stays one."""
    skipped = 2 * step if run.lost else 0
    values = lazy(run.values).part(skipped, len(run))

    def read(first: int, stop: int) -> Floats:
        before = min(first, MARGIN)
        piece = values[(first - before) * step : (stop + MARGIN) * step]
        return np.asarray(scipy.signal.resample_poly(piece, 1, step, padtype="edge")[before:][: stop - first])

    stream = replace(run.stream, rate_hz=run.stream.rate_hz / step)
    fewer = Lazy(math.ceil(len(values) / step), read)
    return Run(stream, run.start_s + skipped * run.period_s, run.period_s * step, fewer, min(run.lost, 1))
