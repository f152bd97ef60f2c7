"""Putting chosen channels on one clock, and through the checks that every recording passes."""

import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import scipy

from mmtbox.core.errors import DataError, UnsteadyError
from mmtbox.core.streams import EMG, FORCE, Floats, Run
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats.cells import TIME
from mmtbox.formats.lazy import Lazy, Spool, evenly, lazy, side_by_side
from mmtbox.formats.recording import UNITS_FILE, Samples, compare_spans
from mmtbox.formats.runs import RATE_TOLERANCE, runs_of, typical_step
from mmtbox.formats.sensor_csv import Signals
from mmtbox.formats.units import KNOWN_UNITS
from mmtlab.importing.channel import Channel
from mmtlab.importing.timing import HIGHEST_HZ, Timing, timing_of

MARGIN = 16  # samples on either side of a piece, beyond which neither the spline nor the filter feels any
EVEN_RATIO = 1.05  # Samples are evenly spaced if the longest step is at most this many times the shortest.


def resampled(channel: Channel, own_s: Lazy, times_s: Lazy, longest_steps: float) -> Lazy:
    """The channel's values at those times, and NaN across a step of more than so many usual ones.

    A spline follows evenly spaced samples best. Between uneven ones it swings far beyond them, so there the
    curve is one that never leaves their range.
    """
    known_s, known = _whole_rows([own_s, channel.values])
    if len(known) < 2 or any((np.diff(piece) <= 0).any() for _, piece in known_s.pieces(overlap=1)):
        raise DataError(
            f"{channel.path}: the times of {channel} repeat or go back; sort them, or save more decimals"
        )
    longest_s, result = longest_steps * typical_step(known_s.sample()), Spool(1)
    for _, wanted_s in times_s.pieces():
        ends_s = (reduce.reduce(wanted_s) for reduce in (np.fmin, np.fmax))
        first, stop = (bisect(range(len(known)), end_s, key=known_s.at) for end_s in ends_s)
        near_s, near = side_by_side([known_s, known])[max(0, first - MARGIN) : stop + MARGIN].T
        steps_s = np.diff(near_s)
        is_even = steps_s.max(initial=0) <= EVEN_RATIO * steps_s.min(initial=np.inf)
        curve = scipy.interpolate.CubicSpline if is_even else scipy.interpolate.PchipInterpolator
        values = curve(near_s, near, extrapolate=False)(wanted_s)
        after = np.searchsorted(near_s, wanted_s).clip(1, len(near_s) - 1)
        result.append(np.where(near_s[after] - near_s[after - 1] > longest_s, np.nan, values)[:, None])
    return result.column(0)


def thinned(runs: tuple[Run, ...], step: int) -> tuple[Run, ...]:
    """Lowers the rate by filtering and keeping every `step`th sample. A gap stays a gap."""
    stream = replace(runs[0].stream, rate_hz=runs[0].stream.rate_hz / step)
    result = []
    for index, run in enumerate(runs):
        skipped = 2 * step if index else 0
        if len(run) > skipped:
            values = _decimated(lazy(run.values).part(skipped, len(run)), step)
            start_s = run.start_s + skipped * run.period_s
            result.append(Run(stream, start_s, run.period_s * step, values, min(run.lost, 1)))
    return tuple(result)


def _decimated(values: Lazy, step: int) -> Lazy:
    def read(first: int, stop: int) -> Floats:
        before = min(first, MARGIN)
        piece = values[(first - before) * step : (stop + MARGIN) * step]
        fewer: Floats = scipy.signal.resample_poly(piece, 1, step, padtype="edge")
        return fewer[before : before + stop - first]

    return Lazy(math.ceil(len(values) / step), read)


LONGEST_EMG_STEP, LONGEST_MOTION_STEP = 1.5, 2.5  # in usual ones; a phone's are uneven
PEAK_CHANGE = 0.02  # The user is told if resampling changes a channel's peak by more than this share.
RAGGED_SAMPLES = 3  # Clocks that differ leave this many of the slowest channel's samples over at each end.


Channels = Mapping[str, Channel]  # by their names in a recording
Timings = dict[Channel, Timing]


@dataclass(frozen=True)
class ImportOptions:
    """What the user typed, or None for the default. The rate and units serve where a file states none."""

    muscle: list[str]  # each NAME=CHANNEL, or one name for both
    imu: str | None
    forearm: str | None
    trunk: str | None
    pad: str | None
    rate_hz: float | None
    emg_unit: str | float | None  # or the mV in one count
    accel_unit: str | None
    gyro_unit: str | None
    pad_unit: str | None
    gain: float


def assemble(source: str, streams: Mapping[str, Channels], options: ImportOptions) -> Samples:
    notes: list[str] = []
    chosen = {
        name: {key: _with_unit(name, key, channel, options, notes) for key, channel in channels.items()}
        for name, channels in streams.items()
        if channels
    }
    timings = {
        channel: timing_of(channel, SENSORS[name].rates_hz, options.rate_hz, notes)
        for name, channels in chosen.items()
        for channel in channels.values()
    }
    timings = _on_one_clock(timings, notes)
    runs = {name: _stream(name, channels, timings, notes) for name, channels in chosen.items()}
    rates_hz = [1 / each.period_s for each in timings.values() if each.period_s]
    if options.rate_hz and not any(
        abs(rate_hz / options.rate_hz - 1) < RATE_TOLERANCE for rate_hz in rates_hz
    ):
        notes.append(f"{source}: has a clock of its own, so --rate is not used")
    for channel in timings:
        notes += filter(None, [channel.note])
        if len(channel.values) < (channel.promised or 0):
            notes.append(
                f"{channel.path}: is cut short, at {len(channel.values)} of {channel.promised} samples"
            )
    return Samples(runs, tuple(dict.fromkeys(notes + compare_spans(source, runs))))


def _with_unit(stream: str, key: str, channel: Channel, options: ImportOptions, notes: list[str]) -> Channel:
    flag = {EMG: "emg", FORCE: "pad"}.get(stream, "accel" if key.startswith("a") else "gyro")
    unit: str | float | None = getattr(options, f"{flag}_unit")
    factor = 1 / options.gain if stream == EMG else 1.0
    if channel.unit in KNOWN_UNITS:
        if unit not in (None, channel.unit):
            hint = "; to rescale it, use --gain" if stream == EMG else ""
            notes.append(
                f"{channel.path}: states its own unit, {channel.unit}, so --{flag}-unit is not used{hint}"
            )
        unit = channel.unit
    elif isinstance(unit, float):
        factor *= unit
        unit = "mv"
    elif not unit and stream == FORCE:
        raise DataError(f"{channel.path}: {channel} states no unit of force; give --pad-unit N, kgf or lbf")
    elif not unit and stream == EMG:
        _note_missing_unit(channel, options, notes)
    return replace(
        channel, unit=unit or channel.unit, values=channel.values.map(lambda values: values * factor)
    )


def _note_missing_unit(channel: Channel, options: ImportOptions, notes: list[str]) -> None:
    if not (channel.values.sample() % 1).any():
        raise DataError(
            f"{channel.path}: {channel} is in whole counts of unknown size; "
            "give --emg-unit with the mV in one count, or uV"
        )
    if options.gain != 1:
        raise DataError(f"{channel.path}: {channel} has no unit, so --gain needs --emg-unit")
    if not channel.path.with_name(UNITS_FILE).exists():  # or else it is a recording, and so in mV
        notes.append(
            f"{channel.path}: states no unit for the sEMG; it is told from the values, so check --emg-unit"
        )


def _on_one_clock(timings: Timings, notes: list[str]) -> Timings:
    """Shifts times of day to begin at their earliest, and a channel with no clock to begin with the rest."""
    starts_s = {each: float(timing.times_s.sample()[0]) for each, timing in timings.items() if each.clock}
    absolute = {each: start_s for each, start_s in starts_s.items() if each.clock and each.clock.is_absolute}
    own_start_s = min((start_s for each, start_s in starts_s.items() if each not in absolute), default=0.0)
    if absolute and len(absolute) < len(timings):
        notes.append(
            f"{next(iter(absolute)).path}: shares no clock with the rest; they are taken to begin together"
        )

    shifts_s = {each: own_start_s for each in timings if each not in starts_s}
    shifts_s |= {each: own_start_s - min(absolute.values()) for each in absolute}
    return timings | {each: timings[each].later_by(shift_s) for each, shift_s in shifts_s.items()}


def _stream(name: str, channels: Channels, timings: Timings, notes: list[str]) -> tuple[Run, ...]:
    fastest = min(channels.values(), key=lambda channel: timings[channel].period_s)
    clock = timings[fastest]
    try:
        runs = _runs(name, channels, timings, clock, notes)
    except UnsteadyError:
        if name == EMG:
            raise
        first_s, last_s = (float(end_s) for end_s in clock.times_s.sample()[[0, -1]])
        steady_s = evenly(int((last_s - first_s) / clock.period_s) + 1, first_s, clock.period_s)
        runs = _runs(name, channels, timings, Timing(steady_s, clock.period_s), notes)
    if clock.rate_hz:  # the reader rounds a rate to six figures, and the file's own is exact
        runs = tuple(replace(run, period_s=1 / clock.rate_hz) for run in runs)
    notes += _left_out(channels, timings, runs)
    rate_hz = runs[0].stream.rate_hz
    if (step := math.ceil(rate_hz / SENSORS[name].rates_hz[1] - RATE_TOLERANCE / 2)) > 1:
        notes.append(f"{fastest.path}: {name} is resampled from {rate_hz:g} to {rate_hz / step:g} Hz")
        return thinned(runs, step)
    return runs


def _runs(
    name: str, channels: Channels, timings: Timings, clock: Timing, notes: list[str]
) -> tuple[Run, ...]:
    columns, own_notes = {TIME: clock.times_s}, []
    for key, channel in channels.items():
        own = timings[channel]
        columns[key] = channel.values
        if not _are_same(own.times_s, clock) or (name != EMG and _is_sparse(channel.values)):
            longest = LONGEST_EMG_STEP if name == EMG else LONGEST_MOTION_STEP
            columns[key] = resampled(channel, own.times_s, clock.times_s, longest)
            what = channel if name == EMG else SENSORS[name].title
            own_notes.append(
                f"{channel.path}: {what} is resampled to one clock, at {1 / clock.period_s:.5g} Hz"
            )
    if own_notes:
        own_notes += _changed_peaks(name, channels, columns)
        columns = dict(zip(columns, _whole_rows(list(columns.values())), strict=True))
    else:  # On one clock, what is missing at the start was lost, and the user is told.
        stop = _extent(list(columns.values()))[1]
        columns = {key: each.part(0, stop) for key, each in columns.items()}
    units = {TIME: "s"} | {key: channel.unit for key, channel in channels.items()}
    paths = {key: channel.path for key, channel in channels.items()}
    is_foreign = not all(_is_of_a_recording(name, channel) for channel in channels.values())
    table = Signals(next(iter(paths.values())), columns, units, own_notes, paths=paths, is_foreign=is_foreign)
    runs = runs_of(name, table, HIGHEST_HZ)
    notes += own_notes
    return runs


def _is_of_a_recording(stream: str, channel: Channel) -> bool:
    """Whether the channel's file is named and headed as a recording's, whose units are fixed."""
    has_own_name = channel.name in SENSORS[stream].channels or stream == EMG
    is_in_seconds = bool(channel.clock and channel.clock.unit == "s")
    return channel.path.stem.lower() in SENSORS and has_own_name and is_in_seconds


def _whole_rows(columns: Sequence[Lazy]) -> list[Lazy]:
    """Gives the columns without the rows in which any is empty. A pause is then a jump in time."""
    whole = Spool(len(columns))
    for _, piece in side_by_side(columns).pieces():
        whole.append(piece[np.isfinite(piece).all(axis=1)])
    return [whole.column(column) for column in range(len(columns))]


def _changed_peaks(stream: str, channels: Channels, columns: Mapping[str, Lazy]) -> list[str]:
    """Notes the peaks that resampling changed. Three axes count as one, so a still one's noise gets none."""

    def peak(values: Lazy) -> float:
        return max(float(np.fmax.reduce(np.abs(piece), initial=0)) for _, piece in values.pieces())

    notes = []
    for _, group in groupby(channels, lambda key: key if stream == EMG else key[0]):
        before, key = max((peak(channels[key].values), key) for key in group)
        if abs((after := peak(columns[key])) - before) > PEAK_CHANGE * before:
            channel = channels[key]
            notes.append(
                f"{channel.path}: resampling changes the peak of {channel} from {before:.4g} to {after:.4g}"
            )
    return notes


def _left_out(channels: Channels, timings: Timings, runs: tuple[Run, ...]) -> list[str]:
    """Notes on samples that have no time, and on channels that go on where another has ended."""
    notes, spans_s = [], {}
    for channel in channels.values():
        times_s = timings[channel].times_s
        if (untimed := len(channel.values) - len(times_s)) > 0:
            notes.append(f"{channel.path}: the last {untimed} samples have no time, and are left out")
        first, stop = _extent([times_s, channel.values])
        spans_s[channel] = (times_s.at(first), times_s.at(stop - 1))
    starts_s, ends_s = zip(*spans_s.values(), strict=True)
    shortest = min(spans_s, key=lambda channel: spans_s[channel][1] - spans_s[channel][0])
    ragged_s = 2 * RAGGED_SAMPLES * max(timings[channel].period_s for channel in channels.values())
    for channel, (start_s, end_s) in spans_s.items():
        if (over_s := max(starts_s) - start_s + end_s - min(ends_s)) > ragged_s:
            remedy = "; to keep it all, choose with --muscle" if runs[0].stream.name == EMG else ""
            cause = "another channel" if channel is shortest else shortest
            notes.append(
                f"{channel.path}: {over_s:.3g} s of {channel} is left out, where {cause} has none{remedy}"
            )
    return notes


def _are_same(own_s: Lazy, clock: Timing) -> bool:
    pairs = side_by_side([own_s, clock.times_s]).pieces()
    return not any((np.abs(pair[:, 0] - pair[:, 1]) > clock.period_s / 4).any() for _, pair in pairs)


def _is_sparse(values: Lazy) -> bool:
    """Whether many rows are empty, as where acceleration and gyro take turns in one file."""
    return bool(np.isnan(values[:1000]).mean() > 0.2)


def _extent(columns: Sequence[Lazy]) -> tuple[int, int]:
    """Gives the first row that has every column, and the one after the last."""
    rows = side_by_side(columns)
    ends = [
        first + end
        for first, piece in rows.pieces()
        if len(whole := np.flatnonzero(np.isfinite(piece).all(axis=1)))
        for end in whole[[0, -1]].tolist()
    ]
    return (ends[0], ends[-1] + 1) if ends else (0, len(rows))
