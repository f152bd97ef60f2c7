"""Recordings: folders of CSV files, for exchange and replay."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import (
    EMG,
    FORCE,
    IMU,
    REST,
    STEPS,
    Block,
    Event,
    Floats,
    Gap,
    Mark,
    Mask,
    Stream,
    cut,
    cut_at,
    interleave,
)
from mmtbox.drivers.table import SENSORS
from mmtbox.formats import units
from mmtbox.formats.durable import replacing
from mmtbox.formats.numeric_csv import TIME, NumericTable, read_numeric_csv
from mmtbox.formats.steps_csv import read_steps, write_steps

STEPS_FILE = "steps.csv"
RATE_TOLERANCE = 0.03
STEADY_WITHIN_S = 0.05
MIN_SAMPLES = 10
MAX_DURATION_S = 24 * 3600


@dataclass(frozen=True, eq=False)
class Recording:
    """The samples of a recording, in memory.

    Attributes:
        streams: By the sensor's name, its unbroken runs. Each has `start_s`, `period_s`, `values` with a
            row for each sample, and a `stream` with `channels`, `units` and `rate_hz`.
        notes: What was converted or left out in reading.
        steps: What was asked for in a muscle test, each with `start_s` and the step as `action`.
    """

    streams: dict[str, tuple[Block, ...]]
    notes: tuple[str, ...] = ()
    steps: tuple[Mark, ...] = ()

    @property
    def muscles(self) -> tuple[str, ...]:
        """The names of the sEMG channels; none if there is no sEMG."""
        return self.streams[EMG][0].stream.channels if EMG in self.streams else ()

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first sample of any stream to the end of the last, in seconds."""
        streams = self.streams.values()
        return min(runs[0].start_s for runs in streams), max(runs[-1].end_s for runs in streams)

    def events(self, block_s: float = 1.0) -> Iterator[Event]:
        """Blocks of at most `block_s` seconds, gaps and steps, in order of time."""
        # The rest tells an analyser from the start that steps will come, and each comes before its samples.
        start_s = min(self.span_s[0], self.steps[0].start_s) if self.steps else 0.0
        steps = [Mark(start_s, REST), *self.steps] if self.steps else []
        times_s = [step.start_s for step in steps]
        blocks = (cut_at(cut(_with_gaps(runs), block_s), times_s) for runs in self.streams.values())
        return interleave([steps, *blocks])


def recording_of(events: Iterable[Event]) -> Recording:
    """Joins blocks into runs. A board that came back in another mode is left out from there on."""
    pieces: dict[str, list[list[Block]]] = {}
    broken: set[str] = set()
    steps: list[Mark] = []
    for event in events:
        if isinstance(event, Gap):
            broken.add(event.stream)
        elif isinstance(event, Mark) and event.action in STEPS and not event.repetition:
            steps.append(event)
        elif isinstance(event, Block) and len(event):
            runs = pieces.setdefault(event.stream.name, [])
            if not runs or event.stream == runs[0][0].stream:
                skipped = not runs or abs(event.start_s - runs[-1][-1].end_s) > STEADY_WITHIN_S
                if skipped or event.lost or event.stream.name in broken:
                    runs.append([])
                runs[-1].append(event)
                broken.discard(event.stream.name)
    return Recording({name: tuple(map(_joined, runs)) for name, runs in pieces.items()}, steps=tuple(steps))


def _joined(blocks: list[Block]) -> Block:
    values = np.concatenate([block.values for block in blocks])
    return replace(blocks[0], period_s=(blocks[-1].end_s - blocks[0].start_s) / len(values), values=values)


def _with_gaps(runs: tuple[Block, ...]) -> Iterator[Event]:
    yield runs[0]
    for before, after in pairwise(runs):
        yield Gap(after.stream.name, before.end_s, "lost_samples")
        yield after


def read_recording(folder: str | Path) -> Recording:
    """Reads a recording, and converts it to seconds, mV, g, °/s and newtons.

    Args:
        folder: Holds a CSV file for each sensor, such as emg.csv and imu.csv. See docs/recordings.md.

    Raises:
        MmtError: The folder has no such file, or one cannot be read beyond doubt.
    """
    folder = Path(folder)
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "no such folder"
        raise DataError(f"{folder}: {problem}; give the folder that holds emg.csv and imu.csv")
    try:
        files = {path.name.lower(): path for path in sorted(folder.iterdir())}
    except OSError as error:
        raise DataError(f"{folder}: cannot be read ({error.strerror}); check its permissions") from None
    streams, notes = {}, []
    for name in SENSORS:
        if path := files.pop(f"{name}.csv", None):
            table = read_numeric_csv(path)
            streams[name] = runs_of(name, table)
            notes += table.notes
    if not streams:
        raise DataError(f"{folder}: holds neither emg.csv nor imu.csv; give a recording's folder")
    steps_path = files.pop(STEPS_FILE, None)
    if unread := [path.name for name, path in files.items() if name.endswith(".csv") and name[0] != "."]:
        notes.append(f"{folder}: left out {', '.join(unread)}; the sensors are {', '.join(SENSORS)}")
    if streams.keys() >= {EMG, IMU}:
        notes += _compare_spans(folder, streams[EMG], streams[IMU])
    recording = Recording(streams, tuple(notes))
    return replace(recording, steps=read_steps(steps_path, recording.span_s)) if steps_path else recording


def _compare_spans(folder: Path, emg: tuple[Block, ...], imu: tuple[Block, ...]) -> list[str]:
    spans = ", ".join(
        f"{r[0].stream.name}.csv covers {r[0].start_s:.1f} to {r[-1].end_s:.1f} s" for r in (emg, imu)
    )
    if emg[0].start_s >= imu[-1].end_s or imu[0].start_s >= emg[-1].end_s:
        raise DataError(f"{folder}: {spans}; put both on one clock")
    if abs(emg[-1].end_s - imu[-1].end_s) > 1 or abs(emg[0].start_s - imu[0].start_s) > 1:
        return [f"{folder}: one file is cut short ({spans}); only what both cover is graded"]
    return []


def runs_of(name: str, table: NumericTable) -> tuple[Block, ...]:
    """One stream, checked and in the box's units."""
    if name == FORCE:
        table = units.with_force_named(table)
    signals = tuple(column for column in table.columns if column != TIME)
    kind = SENSORS[name]
    channels = kind.channels or signals
    if not channels:
        raise DataError(f"{table.path}: has no column of numbers beside time; add one for each muscle")
    if missing := [channel for channel in channels if channel not in signals]:
        spare = [signal for signal in signals if signal not in channels]
        hint = f"is '{spare[0]}' misspelt? {suggest(spare[0], missing)}" if spare else "add it"
        raise DataError(f"{table.path}: has no column {missing[0]}; {hint}")
    usable = _usable_rows(table, (TIME, *channels))
    times_s = units.stated(table, (TIME,), units.TIME_UNITS)[0][usable, 0]
    edges, period_s = _find_runs(table, times_s, table.line_numbers[usable], kind.rates_hz)
    rate_hz = float(f"{1 / period_s:.6g}")
    stream = Stream(name, channels, kind.units or ("mV",) * len(channels), rate_hz)
    values = units.in_units_of(stream, table, usable)
    runs: list[Block] = []
    for first, stop in pairwise(edges):
        start_s = float(times_s[first])
        lost = max(1, round((start_s - runs[-1].end_s) * rate_hz)) if runs else 0
        runs.append(Block(stream, start_s, 1 / rate_hz, values[first:stop].astype(np.float32), lost))
    return tuple(runs)


def _usable_rows(table: NumericTable, names: tuple[str, ...]) -> Mask:
    """Rows with a NaN are lost samples, as long as they are few."""
    finite = np.column_stack([np.isfinite(table.columns[name]) for name in names])
    usable = np.asarray(finite.all(axis=1))
    if not usable.all():
        row = int(usable.argmin())
        problem = (
            f"{table.place(table.line_numbers[row])}: {names[int(finite[row].argmin())]} is NaN or "
            f"empty ({np.count_nonzero(~usable)} of {len(usable)} rows have such a value)"
        )
        if usable.mean() < 0.8:
            raise DataError(f"{problem}; fill in or remove that column, or export the recording again")
        table.notes.append(f"{problem}; those rows count as lost samples")
    if np.count_nonzero(usable) < MIN_SAMPLES:
        raise DataError(f"{table.path}: is cut short at {len(usable)} samples; export the recording again")
    return usable


def _find_runs(
    table: NumericTable, times_s: Floats, lines: NDArray[np.intp], limits_hz: tuple[int, int]
) -> tuple[list[int], float]:
    """Where unbroken runs begin and end, and the sample period. Times may be rounded or jitter."""
    steps_s = np.diff(times_s)
    if (steps_s < 0).any():
        row = int((steps_s < 0).argmax()) + 1
        raise DataError(
            f"{table.place(lines[row])}: time runs backward, from {times_s[row - 1]:g} to "
            f"{times_s[row]:g} s; sort the rows, or split joined recordings"
        )
    stride = min(50, len(times_s) // 2)
    typical_s = float(np.median(times_s[stride:] - times_s[:-stride])) / stride
    jitter_s = float(np.percentile(np.abs(steps_s - typical_s), 99))
    if typical_s == 0 or ((steps_s == 0).any() and jitter_s < typical_s / 2):
        row = int((steps_s == 0).argmax()) + 1
        raise DataError(
            f"{table.place(lines[row])}: time stands still at {times_s[row]:g} s; "
            "remove repeated rows, or save time with more decimals"
        )
    # Only rounding and jitter also make steps too short; a file with many gaps has long ones alone.
    early_s = typical_s - float(steps_s.min())
    longest_s = typical_s + max(typical_s / 2, 1.5 * jitter_s if early_s > typical_s / 4 else 0)
    is_gap = steps_s > longest_s
    edges = [0, *(np.flatnonzero(is_gap) + 1).tolist(), len(times_s)]
    period_s = float(steps_s[~is_gap].mean())
    low_hz, high_hz = limits_hz
    if not low_hz * (1 - RATE_TOLERANCE) <= 1 / period_s <= high_hz * (1 + RATE_TOLERANCE):
        raise DataError(
            f"{table.path}: has {1 / period_s:.4g} samples a second, and {low_hz} to {high_hz} are needed; "
            "resample it, or name the column time_ms if it is in milliseconds"
        )
    if times_s[-1] - times_s[0] > MAX_DURATION_S:
        raise DataError(f"{table.path}: spans more than 24 hours; split it, or mend the jump in its times")
    for first, stop in pairwise(edges):
        off_s = np.abs(times_s[first:stop] - times_s[first] - np.arange(stop - first) * period_s)
        if off_s.max() > STEADY_WITHIN_S + period_s:
            line = lines[first + int(off_s.argmax())]
            raise DataError(f"{table.place(line)}: the sample rate is not steady; resample to one rate")
    if len(edges) > 2 and len(times_s) == len(table.line_numbers):
        table.notes.append(
            f"{table.place(lines[edges[1]])}: time jumps ahead ({len(edges) - 2} such gaps); "
            "they count as lost samples"
        )
    return edges, period_s


def write_recording(recording: Recording, folder: str | Path) -> None:
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if recording.steps:
        write_steps(recording.steps, folder / STEPS_FILE)
    for name, runs in recording.streams.items():
        with replacing(folder / f"{name}.csv") as file:
            file.write(f"{','.join(('time_s', *runs[0].stream.channels))}\n".encode())
            for run in runs:
                np.savetxt(file, np.column_stack([run.times_s(), run.values]), fmt="%.6f", delimiter=",")
