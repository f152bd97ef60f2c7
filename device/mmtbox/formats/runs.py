"""From timed columns to a sensor's unbroken runs, with the checks that every recording passes."""

import numpy as np

from mmtbox.core.errors import DataError, UnsteadyError, suggest
from mmtbox.core.streams import EMG, FORCE, Floats, Run, Stream
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats import units
from mmtbox.formats.cells import TIME, names_no_muscle
from mmtbox.formats.lazy import Lazy, side_by_side
from mmtbox.formats.sensor_csv import Signals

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

Span = tuple[int, int]  # the first row, and the one after the last


def runs_of(name: str, table: Signals, highest_hz: int | None = None) -> tuple[Run, ...]:
    """Checks one stream, and converts it to runs in the box's units. `highest_hz` is for resampling."""
    kind = SENSORS[name]
    table = units.with_force_named(table) if name == FORCE else table
    channels = _channels(name, table)
    values = side_by_side([table.columns[channel] for channel in channels])
    seconds = units.stated_factor(table, TIME, units.TIME_UNITS) or 1.0
    times_s = table.columns[TIME].map(lambda times: times * seconds)
    usable, peaks = _usable_rows(table, (TIME, *channels))
    spans, period_s = _find_runs(table, times_s, values, usable)
    _check_rate(table, 1 / period_s, kind.rates_hz, highest_hz)
    _check_times(table, times_s, spans, period_s)
    _note_pauses(table, times_s, spans, usable, period_s)
    stream = Stream(name, channels, kind.units or ("mV",) * len(channels), float(f"{1 / period_s:.6g}"))
    if abs(period_s * stream.rate_hz - 1) * len(values) < 1:  # then the round figure is as true
        period_s = 1 / stream.rate_hz
    factors = units.factors_of(stream, table, values, peaks[1:])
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


def _note_pauses(
    table: Signals, times_s: Lazy, spans: list[Span], usable: list[Span], period_s: float
) -> None:
    after_empty_cells = dict(usable)
    rows = [first for first, _ in spans if first not in after_empty_cells]
    if not rows:
        return
    paused_s = sum(times_s.at(row) - times_s.at(row - 1) - period_s for row in rows)
    pauses = "one pause" if len(rows) == 1 else f"{len(rows)} pauses in all"
    table.notes.append(
        f"{table.place(rows[0])}: time jumps ahead ({pauses}: {paused_s:.3g} s); that counts as lost samples"
    )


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


def _usable_rows(table: Signals, names: tuple[str, ...]) -> tuple[list[Span], Floats]:
    """Finds the spans of rows with no NaN, and each column's peak. A few other rows are lost samples."""
    rows = side_by_side([table.columns[name] for name in names])
    edges: list[int] = []
    peaks, count, problem = np.zeros(len(names)), 0, ""
    for first, piece in rows.pieces():
        is_finite = np.isfinite(piece)
        is_usable = is_finite.all(axis=1)
        if len(edges) <= 2 * MAX_GAPS + 2:
            edges += (first + np.flatnonzero(np.diff(is_usable, prepend=len(edges) % 2 == 1))).tolist()
        count += int(is_usable.sum())
        if not is_usable.all():
            row, piece = int(is_usable.argmin()), piece[is_usable]
            name = names[is_finite[row].argmin()]
            problem = problem or f"{table.place(first + row)}: {name} is NaN or empty"
        peaks = np.maximum(peaks, np.abs(piece).max(axis=0, initial=0))
    if problem:
        problem += f" ({len(rows) - count} of {len(rows)} rows have such a value)"
        if count < MIN_USABLE_SHARE * len(rows):
            raise DataError(f"{problem}; fill in or remove that column, or export the recording again")
        table.notes.append(f"{problem}; those rows count as lost samples")
    if count < MIN_SAMPLES:
        raise DataError(f"{table.path}: is cut short at {len(rows)} samples; export the recording again")
    return list(zip(edges[::2], [*edges[1::2], len(rows)], strict=False)), peaks


def _find_runs(table: Signals, times_s: Lazy, values: Lazy, usable: list[Span]) -> tuple[list[Span], float]:
    """Finds where unbroken runs begin and end, and the sample period. Times may be rounded or jitter."""
    sample_s = times_s.sample()
    typical_s = typical_step(sample_s)
    usual_longest_s = _longest_step_s(np.diff(sample_s), typical_s)
    spans: list[Span] = []
    for begins, ends in usable:
        starts = [begins]
        for offset, piece_s in times_s.part(begins, ends).pieces(overlap=1):
            first, steps_s, longest_s = begins + offset + 1, np.diff(piece_s), usual_longest_s
            if steps_s.min() <= 0:
                _check_order(table, times_s, values, first, steps_s, typical_s)
            if len(steps_s) > 1000 and steps_s.max() > longest_s:  # later times may have fewer decimals
                longest_s = max(longest_s, _longest_step_s(steps_s, typical_s))
            starts += (first + np.flatnonzero(steps_s > longest_s)).tolist()
            if len(spans) + len(starts) > MAX_GAPS:
                break
        spans += zip(starts, [*starts[1:], ends], strict=True)
        if len(spans) > MAX_GAPS:
            raise UnsteadyError(f"{table.path}: has more than {MAX_GAPS} gaps; resample it to one rate")
    elapsed_s = sum(times_s.at(stop - 1) - times_s.at(first) for first, stop in spans)
    if elapsed_s <= 0:
        raise UnsteadyError(
            f"{table.path}: its times are too coarse to give a rate; use `mmtlab import --rate HZ`"
        )
    return spans, elapsed_s / sum(stop - 1 - first for first, stop in spans)


def _jitter_s(steps_s: Floats, typical_s: float) -> float:
    return float(np.percentile(np.abs(steps_s - typical_s), 99))


def _longest_step_s(steps_s: Floats, typical_s: float) -> float:
    """Gives the longest step that is no gap. Short steps show jitter, since gaps only make long ones."""
    has_short_steps = steps_s.min() < 0.75 * typical_s
    return typical_s + max(typical_s / 2, 1.5 * _jitter_s(steps_s, typical_s) if has_short_steps else 0)


def _backward(table: Signals, times_s: Lazy, before: int, row: int) -> DataError:
    return DataError(
        f"{table.place(row)}: time runs backward, from {times_s.at(before):g} to "
        f"{times_s.at(row):g} s; sort the rows, or split joined recordings"
    )


def _check_order(
    table: Signals, times_s: Lazy, values: Lazy, first: int, steps_s: Floats, typical_s: float
) -> None:
    """Refuses times that run backward, and copied rows. Rounded times may repeat, with other values."""
    if (steps_s < 0).any():
        row = first + int((steps_s < 0).argmax())
        raise _backward(table, times_s, row - 1, row)
    row = first + int((steps_s == 0).argmax())
    problem = f"{table.place(row)}: time stands still at {times_s.at(row):g} s"
    if typical_s <= 0:
        raise DataError(
            f"{problem}; keep every row, and save time with more decimals or use `mmtlab import --rate HZ`"
        )
    is_rounded = _jitter_s(steps_s, typical_s) >= typical_s / 2
    if not is_rounded and np.array_equal(*values[row - 1 : row + 1]):
        raise DataError(f"{problem}, and the row is a copy of the one before; delete it")


def _check_rate(table: Signals, rate_hz: float, rates_hz: tuple[int, int], highest_hz: int | None) -> None:
    low_hz, high_hz = rates_hz
    if not low_hz * (1 - RATE_TOLERANCE) <= rate_hz <= (highest_hz or high_hz) * (1 + RATE_TOLERANCE):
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
            raise _backward(table, times_s, before, first)
        for offset, piece_s in times_s.part(first, stop).pieces():
            off_s = np.abs(piece_s - start_s - (offset + np.arange(len(piece_s))) * period_s)
            if off_s.max() > STEADY_WITHIN_S + period_s:
                raise UnsteadyError(
                    f"{table.place(first + offset + int(off_s.argmax()))}: the sample rate is not steady; "
                    "resample to one rate"
                )
        before = stop - 1
