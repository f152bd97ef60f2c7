"""Recordings: folders of CSV files, for exchange and replay."""

import codecs
import csv
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import (
    ANSWERS,
    EMG,
    FORCE,
    IMU,
    REST,
    STEPS,
    Answer,
    Block,
    Event,
    Gap,
    Mark,
    Run,
    interleave,
)
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats.cells import TIME, Table, as_text, is_comment, name_and_unit, number_in, unit_of
from mmtbox.formats.durable import replacing, write_durably
from mmtbox.formats.grid import Signals, read_signals
from mmtbox.formats.lazy import PIECE_ROWS, Spool, end_to_end
from mmtbox.formats.runs import STEADY_WITHIN_S, runs_of
from mmtbox.formats.text import OnBytes, is_system_file, text_pieces
from mmtbox.formats.units import TIME_UNITS, factors_of

STEPS_FILE, ANSWERS_FILE, UNITS_FILE = "steps.csv", "answers.csv", "units.json"

# A file of steps or answers with more rows than this is refused. Source: convention.
MAX_ROWS = 10_000


def read_steps(path: Path, span_s: tuple[float, float], encoding: str | None = None) -> tuple[Mark, ...]:
    """Reads the steps, each of which lasts until the next. `span_s` is the recording's."""
    steps: list[Mark] = []
    for place, time_s, (step,) in _rows(path, encoding, ("step",)):
        if step not in STEPS:
            raise DataError(f"{place}: {step[:30]!r} is not a step; {suggest(step, STEPS)}")
        if not span_s[0] - 0.05 <= time_s <= span_s[1] + 0.05:
            raise DataError(
                f"{place}: {time_s:g} s is outside the recording, which runs from {span_s[0]:g} to "
                f"{span_s[1]:.4g} s; put the steps on the samples' clock"
            )
        if steps and steps[-1] == Mark(time_s, step):
            continue
        if steps and time_s <= steps[-1].start_s:
            raise DataError(f"{place}: {time_s:g} s is not after {steps[-1].start_s:g} s; sort the rows")
        steps.append(Mark(time_s, step))
    if not steps:
        raise DataError(f"{path}: has a header and no steps; add them, or delete the file")
    return tuple(steps)


def read_answers(path: Path, encoding: str | None = None) -> tuple[Answer, ...]:
    """Reads the answers, in order of time. Of two answers at one time, the lower row counts."""
    answers = []
    for place, time_s, typed in _rows(path, encoding, ("question", "answer")):
        question, answer = (re.sub(r"[\s-]+", "_", each) for each in typed)
        if question not in ANSWERS:
            raise DataError(f"{place}: {typed[0][:30]!r} is not a question; {suggest(question, ANSWERS)}")
        if answer not in ANSWERS[question]:
            hint = suggest(answer, ANSWERS[question])
            raise DataError(f"{place}: {typed[1][:30]!r} is no answer to {question}; {hint}")
        answers.append(Answer(time_s, question, value=answer, place=place))
    return tuple(sorted(answers, key=lambda each: each.start_s))


def _rows(path: Path, encoding: str | None, columns: Sequence[str]) -> Iterator[tuple[str, float, list[str]]]:
    """Gives each row's place, its time in seconds, and its words in these columns."""
    table = Table(path, text_pieces(path, encoding))
    top = ((line, [name_and_unit(cell) for cell in cells]) for line, cells in table.top)
    header_line, headings = next((row for row in top if dict(row[1]).keys() >= {TIME, *columns}), (0, []))
    if not headings:
        missing, wanted = " or ".join(columns), ",".join(columns)
        raise DataError(f"{path}: has no column {missing}, or no time; its header must be time_s,{wanted}")
    names = [name for name, _ in headings]
    rows = (row for row in table.rows() if row[0] > header_line and not is_comment(row[1][0]))
    if len(body := list(islice(rows, MAX_ROWS + 1))) > MAX_ROWS:
        raise DataError(f"{path}: has more than {MAX_ROWS} rows; keep only those of one exam")
    unit = dict(headings)[TIME] or "s"
    for line, cells in body:
        if any(cell.strip() for cell in cells[len(names) :]):
            raise table.too_wide(line, len(cells), len(names))
        row = dict(zip(names, (unicodedata.normalize("NFKC", cell) for cell in cells), strict=False))
        time, *words = (row.get(name, "").strip(" \t'\"\u200b").lower() for name in (TIME, *columns))
        if line == body[0][0] and unit_of(time) in TIME_UNITS:
            unit = unit_of(time)
            continue
        if unit not in TIME_UNITS:
            raise DataError(f"{path}: its times have the unit '{unit}'; use {', '.join(TIME_UNITS)}")
        if (number := number_in(time)) is None or not math.isfinite(number):
            raise DataError(f"{path}, line {line}: {time[:30]!r} is not a time; give it in seconds")
        yield f"{path}, line {line}", number * TIME_UNITS[unit], words


@dataclass(frozen=True, eq=False)
class Samples:
    """A recording of any length, whose samples may be on disk."""

    streams: Mapping[str, Sequence[Run]]
    notes: tuple[str, ...] = ()
    steps: tuple[Mark, ...] = ()
    answers: tuple[Mark, ...] = ()

    @property
    def muscles(self) -> tuple[str, ...]:
        """The names of the sEMG channels; none if there is no sEMG."""
        return self.streams[EMG][0].stream.channels if EMG in self.streams else ()

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first sample of any stream to the end of the last, in seconds."""
        streams = self.streams.values()
        return min(runs[0].start_s for runs in streams), max(runs[-1].end_s for runs in streams)

    @property
    def row_count(self) -> int:
        """The number of samples in all the streams together."""
        return sum(len(run) for runs in self.streams.values() for run in runs)

    def events(self, block_s: float = 1.0) -> Iterator[Event]:
        """Blocks of at most `block_s` seconds, gaps, steps and answers, in order of time."""
        # The rest tells an analyser from the start that steps will come, and each comes before its samples.
        start_s = min(self.span_s[0], self.steps[0].start_s) if self.steps else 0.0
        steps = [Mark(start_s, REST), *self.steps] if self.steps else []
        times_s = [step.start_s for step in steps]
        blocks = (blocks_of(runs, block_s, times_s) for runs in self.streams.values())
        return interleave([steps, self.answers, *blocks])

    def loaded(self) -> "Recording":
        streams = {name: tuple(run.part(0, len(run)) for run in runs) for name, runs in self.streams.items()}
        return Recording(streams, self.notes, self.steps, self.answers)


@dataclass(frozen=True, eq=False)
class Recording(Samples):
    """The samples of a recording, in memory.

    Attributes:
        streams: By the sensor's name, its unbroken runs. Each has `start_s`, `period_s`, `values` with a
            row for each sample, and a `stream` with `channels`, `units` and `rate_hz`.
        notes: What was converted or left out in reading.
        steps: What was asked for in a muscle test, each with `start_s` and the step as `action`.
        answers: The therapist's, each with `start_s`, the question as `action`, and the answer as `value`.
    """

    streams: dict[str, tuple[Block, ...]]


def blocks_of(runs: Sequence[Run], block_s: float, cuts_s: Sequence[float] = ()) -> Iterator[Event]:
    """Cuts runs into blocks, and also at `cuts_s`, with a gap between each two runs."""
    for index, run in enumerate(runs):
        if index:
            yield Gap(run.stream.name, runs[index - 1].end_s, Cause.LOST_SAMPLES)
        size = max(1, round(block_s / run.period_s))
        for piece in run.pieces(size * max(1, PIECE_ROWS // size)):  # so that the disk is read seldom
            for block in piece.pieces(size):
                yield from block.cut_at(cuts_s)


def read_recording(folder: str | Path) -> Recording:
    """Reads a recording, and converts it to seconds, mV, g, °/s and newtons.

    Args:
        folder: Holds a CSV file for each sensor, such as emg.csv and imu.csv. See docs/recordings.md.

    Raises:
        MmtError: The folder has no such file, or one cannot be read beyond doubt.
    """
    return open_recording(Path(folder)).loaded()


def open_recording(
    folder: Path, on_bytes: OnBytes = lambda count: None, encoding: str | None = None
) -> Samples:
    """Reads a recording as `read_recording` does, in a fixed amount of memory."""
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "no such folder"
        raise DataError(f"{folder}: {problem}; give the folder that holds emg.csv and imu.csv")
    try:
        files = {path.name.lower(): path for path in sorted(folder.iterdir()) if not is_system_file(path)}
    except OSError as error:
        raise DataError(f"{folder}: cannot be read ({error.strerror}); check its permissions") from None
    streams, notes = {}, []
    for name in SENSORS:
        if path := files.pop(f"{name}.csv", None):
            table = read_signals(path, encoding, on_bytes)
            streams[name] = runs_of(name, table)
            notes += table.notes
    if not streams:
        raise DataError(f"{folder}: holds neither emg.csv nor imu.csv; give a recording's folder")
    steps_path, answers_path = files.pop(STEPS_FILE, None), files.pop(ANSWERS_FILE, None)
    if unread := [path.name for name, path in files.items() if name.endswith(".csv")]:
        notes.append(f"{folder}: left out {', '.join(unread)}; the sensors are {', '.join(SENSORS)}")
    recording = Samples(streams, (*notes, *compare_spans(folder, streams)))
    steps = read_steps(steps_path, recording.span_s, encoding) if steps_path else ()
    answers = read_answers(answers_path, encoding) if answers_path else ()
    return replace(recording, steps=steps, answers=answers)


def compare_spans(source: str | Path, streams: Mapping[str, Sequence[Run]]) -> list[str]:
    """Checks that sEMG and motion cover the same time, and gives a note if they do so only in part."""
    if not streams.keys() >= {EMG, IMU}:
        return []
    emg, imu = streams[EMG], streams[IMU]
    spans = ", ".join(
        f"{r[0].stream.name}.csv covers {r[0].start_s:.1f} to {r[-1].end_s:.1f} s" for r in (emg, imu)
    )
    if emg[0].start_s >= imu[-1].end_s or imu[0].start_s >= emg[-1].end_s:
        raise DataError(f"{source}: {spans}; put both on one clock")
    if abs(emg[-1].end_s - imu[-1].end_s) > 1 or abs(emg[0].start_s - imu[0].start_s) > 1:
        return [f"{source}: one file is cut short ({spans}); only what both cover is graded"]
    return []


def write_recording(
    recording: Samples, folder: str | Path, on_rows: Callable[[int], object] = lambda count: None
) -> None:
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if rows := "".join(f"{each.start_s:.6f},{each.action}\n" for each in recording.steps):
        write_durably(folder / STEPS_FILE, f"time_s,step\n{rows}".encode())
    if rows := "".join(f"{each.start_s:.6f},{each.action},{each.value}\n" for each in recording.answers):
        write_durably(folder / ANSWERS_FILE, f"time_s,question,answer\n{rows}".encode())
    stated = {}
    for name, runs in recording.streams.items():
        stream = runs[0].stream
        stated[f"{name}.csv"] = {"time_s": "s"} | dict(zip(stream.channels, stream.units, strict=True))
        row = ",".join(["%.6f"] * (1 + len(stream.channels))) + "\n"
        with replacing(folder / f"{name}.csv") as file:
            headings = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
            headings.writerow(map(as_text, ["time_s", *_headings(runs)]))
            for block in blocks_of(runs, runs[0].period_s * PIECE_ROWS / len(stream.channels)):
                if isinstance(block, Block):
                    numbers = np.column_stack([block.times_s(), block.values]).ravel().tolist()
                    file.write((row * len(block) % tuple(numbers)).encode())
                    on_rows(len(block))
    write_durably(folder / UNITS_FILE, f"{json.dumps(stated)}\n".encode())


def _headings(runs: Sequence[Run]) -> Sequence[str]:
    """Names the columns: bare, as programs expect, but with units wherever a reader could guess others."""
    stream, sample = runs[0].stream, end_to_end([run.values for run in runs]).sample()
    unstated = Signals(Path(), {}, dict.fromkeys(stream.channels, ""), [])
    with suppress(DataError):
        factors_of(stream, unstated, sample)
        if stream.name == FORCE or not (unstated.notes or any(name_and_unit(n)[1] for n in stream.channels)):
            return stream.channels
    return [f"{name} ({unit})" for name, unit in zip(stream.channels, stream.units, strict=True)]


class _Joiner:
    """Joins one sensor's blocks into runs. A board that came back in another mode is left out from there."""

    def __init__(self, first: Block) -> None:
        self._stream, self._spool = first.stream, Spool(len(first.stream.channels), np.float32)
        self._starts: list[tuple[int, float, int]] = []  # of each run: its row, its time, and what was lost
        self._ends_s: list[float] = []
        self.is_broken = True

    def add(self, block: Block) -> None:
        if block.stream != self._stream:
            return
        if self.is_broken or block.lost or abs(block.start_s - self._ends_s[-1]) > STEADY_WITHIN_S:
            self._starts.append((self._spool.length, block.start_s, block.lost))
            self._ends_s.append(block.end_s)
        self._ends_s[-1], self.is_broken = block.end_s, False
        self._spool.append(block.values)

    def runs(self) -> list[Run]:
        values = self._spool.rows()
        stops = [first for first, _, _ in self._starts[1:]] + [len(values)]
        return [
            Run(self._stream, start_s, (end_s - start_s) / (stop - first), values.part(first, stop), lost)
            for (first, start_s, lost), stop, end_s in zip(self._starts, stops, self._ends_s, strict=True)
        ]


def samples_of(events: Iterable[Event]) -> Samples:
    joiners: dict[str, _Joiner] = {}
    steps: list[Mark] = []
    for event in events:
        if isinstance(event, Gap) and event.stream in joiners:
            joiners[event.stream].is_broken = True
        elif isinstance(event, Mark) and event.action in STEPS and not event.repetition:
            steps.append(event)
        elif isinstance(event, Block) and len(event):
            if event.stream.name not in joiners:
                joiners[event.stream.name] = _Joiner(event)
            joiners[event.stream.name].add(event)
    return Samples({name: joiner.runs() for name, joiner in joiners.items()}, steps=tuple(steps))
