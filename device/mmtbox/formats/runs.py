"""From timed columns to a sensor's unbroken runs, with the checks that every recording passes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mmtbox.core.errors import DataError, UnsteadyError, plural, suggest
from mmtbox.core.streams import EMG, FORCE, Floats, Run, Stream
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats import units
from mmtbox.formats.cells import TIME, names_no_muscle, unit_of
from mmtbox.formats.grid import Signals
from mmtbox.formats.lazy import Lazy, side_by_side

# A recording's rate may lie outside its sensor's limits by this share. Source: convention.
RATE_TOLERANCE = 0.03
# A rate is steady when every time stamp is within this, plus one period, of an even grid. Source: convention.
STEADY_WITHIN_S = 0.05
# A stream with fewer usable samples than this is refused. Source: convention.
MIN_SAMPLES = 10
# A stream is refused when less than this share of its rows is usable. Source: convention.
MIN_USABLE_SHARE = 0.8
# A stream that spans more than this is refused. Source: convention.
MAX_DURATION_S = 24 * 3600
# A stream with more gaps than this is refused. Source: convention.
MAX_GAPS = 100_000

_COUNT_THE_SAMPLES = "leave the times out with `mmtlab import --time none --rate HZ`"

Span = tuple[int, int]  # the first row, and the one after the last


def runs_of(name: str, table: Signals, top_hz: float = 0, ask: units.Ask | None = None) -> tuple[Run, ...]:
    """Checks one stream, and converts it to runs in the box's units. The options are for import."""
    kind = SENSORS[name]
    table = _with_force_named(table) if name == FORCE else table
    channels = _channels(name, table)
    values = side_by_side([table.columns[channel] for channel in channels]).part(0, len(table.columns[TIME]))
    seconds = units.factor_of(table.units[TIME] or "s", units.TIME_UNITS, f"{table.path}: its time")
    times_s = table.columns[TIME].map(lambda times: times * seconds)
    spans, period_s = _find_runs(table, channels, times_s, values)
    _check_rate(table, 1 / period_s, kind.rates_hz, top_hz)
    _check_times(table, times_s, spans, period_s)
    stream = Stream(name, channels, kind.units or ("mV",) * len(channels), float(f"{1 / period_s:.6g}"))
    if abs(period_s * stream.rate_hz - 1) * len(values) < 1:  # then the round figure is as true
        period_s = 1 / stream.rate_hz
    factors = units.factors_of(stream, table, values.sample(), ask)
    values = values.map(lambda rows: np.stack(list((rows * factors).T), axis=1, dtype=np.float32))
    runs: list[Run] = []
    for first, stop in spans:
        start_s, lost = times_s.at(first), 0
        if runs:  # however the times jitter, a gap stays one
            start_s = max(start_s, runs[-1].end_s + period_s)
            lost = round((start_s - runs[-1].end_s) / period_s)
        runs.append(Run(stream, start_s, period_s, values.part(first, stop), lost))
    return tuple(runs)


def typical_step(times: Floats, stride: int = 50) -> float:
    """Finds the usual step between times that may be rounded, and have gaps."""
    stride = min(stride, len(times) // 2)
    return float(np.median(times[stride:] - times[:-stride])) / stride if stride else 0.0


def _with_force_named(table: Signals) -> Signals:
    """Names as the pad's the one column with a unit of force, as in "force_n" or "Weight (kg)"."""
    stated = {name: unit or unit_of(re.sub(r"^n$|.*[ _,/]", "", name)) for name, unit in table.units.items()}
    forces = [name for name, unit in stated.items() if unit in units.FORCE_UNITS]
    if len(forces := [name for name in forces if name.startswith("force")] or forces) != 1:
        problem = f"several forces ({', '.join(forces)})" if forces else "no column with a unit of force"
        raise DataError(f"{table.path}: has {problem}; head one column force_n, force_kgf or force_lbf")
    (name,), (channel,) = forces, SENSORS[FORCE].channels
    columns = table.columns | {channel: table.columns[name]}
    return replace(table, columns=columns, units=table.units | {channel: stated[name]})


def _channels(name: str, table: Signals) -> tuple[str, ...]:
    signals = [column for column in table.columns if column != TIME]
    if name == EMG and 0 < len(others := list(filter(names_no_muscle, signals))) < len(signals):
        table.notes.append(f"{table.path}: left out {', '.join(others)}, which no muscle is called")
        signals = [signal for signal in signals if signal not in others]
    if not (channels := SENSORS[name].channels or tuple(signals)):
        raise DataError(f"{table.path}: has no column of numbers beside time; add one for each muscle")
    if missing := [channel for channel in channels if channel not in signals]:
        spare = [signal for signal in signals if signal not in channels]
        hint = f"is '{spare[0]}' misspelt? {suggest(spare[0], missing)}" if spare else "add it"
        raise DataError(f"{table.path}: has no column {missing[0]}; {hint}")
    return channels


def _find_runs(table: Signals, names: Sequence[str], times_s: Lazy, values: Lazy) -> tuple[list[Span], float]:
    """Finds where unbroken runs begin and end, and the sample period. Times may be rounded or jitter."""
    sample_s = times_s.sample()
    typical_s = typical_step(sample_s)
    usual_longest_s = _longest_step_s(np.diff(sample_s), typical_s)
    usable_s = Lazy(len(values), lambda a, b: np.where(np.isfinite(values[a:b]).all(1), times_s[a:b], np.nan))
    edges = [0]
    for first, piece_s in usable_s.pieces(overlap=1):
        steps_s, longest_s = np.diff(piece_s), usual_longest_s
        if (steps_s <= 0).any():
            _check_order(table, piece_s, values, first, typical_s)
        if len(steps_s) > 1000 and (steps_s > longest_s).any():  # later times may have fewer decimals
            longest_s = max(longest_s, _longest_step_s(steps_s[np.isfinite(steps_s)], typical_s))
        edges += (first + 1 + np.flatnonzero((steps_s > longest_s) | np.diff(np.isfinite(piece_s)))).tolist()
        if len(edges) > MAX_GAPS:
            raise UnsteadyError(f"{table.path}: has more than {MAX_GAPS} gaps; resample it to one rate")
    parts = [span for span in pairwise([*edges, len(values)]) if span[0] < span[1]]
    spans = [span for span in parts if np.isfinite(usable_s.at(span[0]))]
    count = sum(stop - first for first, stop in spans)
    if count < len(values):
        row = min(set(parts) - set(spans))[0]
        name = next((name for name in names if not np.isfinite(table.columns[name].at(row))), TIME)
        problem = f"{table.place(row)}: {name} is NaN or empty ({len(values) - count} of {len(values)} rows)"
        if count < MIN_USABLE_SHARE * len(values):
            raise DataError(f"{problem}; fill in or remove that column, or export the recording again")
        table.notes.append(f"{problem}; those rows count as lost samples")
    if count < MIN_SAMPLES:
        raise DataError(f"{table.path}: is cut short at {count} samples; export the recording again")
    if (elapsed_s := sum(times_s.at(stop - 1) - times_s.at(first) for first, stop in spans)) <= 0:
        raise UnsteadyError(f"{table.path}: its times are too coarse to give a rate; {_COUNT_THE_SAMPLES}")
    period_s = elapsed_s / (count - len(spans))
    if rows := [first for (_, stop), (first, _) in pairwise(spans) if first == stop]:
        paused_s = sum(times_s.at(row) - times_s.at(row - 1) - period_s for row in rows)
        problem = f"{table.place(rows[0])}: time jumps ahead ({plural(len(rows), 'pause')}: {paused_s:.3g} s)"
        table.notes.append(f"{problem}; that counts as lost samples")
    return spans, period_s


def _longest_step_s(steps_s: Floats, typical_s: float) -> float:
    """Gives the longest step that is no gap. Short steps show jitter, since gaps only make long ones."""
    if (early_s := typical_s - max(0.0, steps_s.min(initial=typical_s))) < typical_s / 4:
        return 1.5 * typical_s
    return typical_s + 1.5 * max(early_s, typical_s / 3, np.percentile(np.abs(steps_s - typical_s), 99))


def _check_order(table: Signals, times_s: Floats, values: Lazy, first: int, typical_s: float) -> None:
    """Refuses times that run backward, and copied rows. Rounded times may repeat, with other values."""
    steps_s = np.diff(times_s)
    at = int((steps_s < 0 if (steps_s < 0).any() else steps_s == 0).argmax())
    place, before_s, after_s = table.place(first + at + 1), *times_s[at : at + 2]
    if after_s < before_s:
        raise DataError(
            f"{place}: time runs backward, from {before_s:g} to {after_s:g} s; put the rows back in order, "
            f"split joined recordings, or {_COUNT_THE_SAMPLES}"
        )
    problem = f"{place}: time stands still at {after_s:g} s"
    if typical_s <= 0:
        raise DataError(f"{problem}; keep every row, and save more decimals or {_COUNT_THE_SAMPLES}")
    is_rounded = np.mean(steps_s == 0) > 0.01 or (steps_s > 1.5 * typical_s).any()
    if not is_rounded and np.array_equal(*values[first + at : first + at + 2]):
        raise DataError(f"{problem}, and the row is a copy of the one before; delete it")


def _check_rate(table: Signals, rate_hz: float, rates_hz: tuple[int, int], top_hz: float) -> None:
    low_hz, high_hz = rates_hz
    if not low_hz * (1 - RATE_TOLERANCE) <= rate_hz <= (top_hz or high_hz) * (1 + RATE_TOLERANCE):
        problem = f"{table.path}: has {rate_hz:.4g} samples a second, and {low_hz} to {high_hz} are needed"
        if rate_hz > low_hz:
            raise DataError(f"{problem}; check the unit of time, or resample it with `mmtlab import`")
        may_be_in_ms = 1000 * rate_hz <= high_hz * (1 + RATE_TOLERANCE)
        hint = ", or name the column time_ms" if may_be_in_ms else ""
        raise DataError(f"{problem}; that is too slow, so record faster{hint}")


def _check_times(table: Signals, times_s: Lazy, spans: list[Span], period_s: float) -> None:
    if times_s.at(spans[-1][1] - 1) - times_s.at(spans[0][0]) > MAX_DURATION_S:
        raise DataError(f"{table.path}: spans more than 24 hours; split it, or mend the jump in its times")
    before = spans[0][0]
    for first, stop in spans:
        if (start_s := times_s.at(first)) < times_s.at(before):
            raise DataError(f"{table.place(first)}: time runs backward; put the rows back in order")
        for offset, piece_s in times_s.part(first, stop).pieces():
            off_s = np.abs(piece_s - start_s - (offset + np.arange(len(piece_s))) * period_s)
            if off_s.max() > STEADY_WITHIN_S + period_s:
                raise UnsteadyError(
                    f"{table.place(first + offset + int(off_s.argmax()))}: the sample rate is not steady; "
                    "resample to one rate"
                )
        before = stop - 1
