"""An exam's samples as EDF+, which has one clock, whole seconds and no gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from mmtbox.core.streams import EMG, Floats, Run
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats.lazy import end_to_end, peaks_of
from mmtbox.formats.recording import Samples
from mmtlab.importing.binary_formats import NO_SAMPLES

MAX_LABEL_LENGTH, FULL_SCALE = 16, 32767
PIECE_S = 20


@dataclass(frozen=True)
class Signal:
    label: str
    source: str  # the muscle's or the channel's own name
    stream: str
    unit: str
    rate_hz: int


class EdfLayout:
    """An exam's signals on the file's one clock.

    That is the sEMG's own count at its nominal rate, so its samples go in unchanged.
    The other sensors are interpolated to that clock. Gaps hold zeros, and are annotated.
    """

    def __init__(self, recording: Samples) -> None:
        self._recording, runs = recording, recording.streams[EMG]
        self.rate_hz = round(runs[0].stream.rate_hz)
        self.measured_rate_hz = sum(map(len, runs)) / sum(run.end_s - run.start_s for run in runs)
        self._spans: list[tuple[int, int]] = []
        for before, run in zip((None, *runs), runs, strict=False):
            lost = max(1, round((run.start_s - before.end_s) * self.measured_rate_hz)) if before else 0
            first = self._spans[-1][1] + lost if before else 0
            self._spans.append((first, first + len(run)))
        self.duration_s = math.ceil(self._spans[-1][1] / self.rate_hz)
        self._exam_times_s = np.ravel([(run.start_s, run.end_s) for run in runs])
        self._file_times_s = np.ravel(self._spans) / self.rate_hz
        self._streams = [name for name in SENSORS if name in recording.streams]
        streams = [recording.streams[name][0].stream for name in self._streams]
        self.signals = [
            Signal(_label(stream.name, channel, number), channel, stream.name, unit, round(stream.rate_hz))
            for stream in streams
            for number, (channel, unit) in enumerate(zip(stream.channels, stream.units, strict=True), 1)
        ]

    def file_time_s(self, exam_time_s: Floats) -> Floats:
        return _converted(exam_time_s, self._exam_times_s, self._file_times_s)

    def holes_s(self) -> list[tuple[float, float]]:
        """Onset and duration of each stretch with no sEMG, the padding at the end included."""
        nexts = [first for first, _ in self._spans[1:]] + [self.duration_s * self.rate_hz]
        holes = ((stop, first - stop) for (_, stop), first in zip(self._spans, nexts, strict=True))
        return [(stop / self.rate_hz, length / self.rate_hz) for stop, length in holes if length]

    def write(self, path: Path, events: list[tuple[float, float, str]]) -> None:
        """Writes the file. Each event is an onset, a duration and a text."""
        counted = (each for name in self._streams for each in zip(*self._counts(name), strict=True))
        signals = [
            edfio.EdfSignal.from_digital(
                counts,
                signal.rate_hz,
                label=signal.label,
                physical_dimension=signal.unit,
                physical_range=(-full_scale, full_scale),
                digital_range=(-FULL_SCALE, FULL_SCALE),
            )
            for signal, (counts, full_scale) in zip(self.signals, counted, strict=True)
        ]
        events = [*events, *((*hole, NO_SAMPLES) for hole in self.holes_s())]
        annotations = [edfio.EdfAnnotation(round(at, 6), round(span, 6), text) for at, span, text in events]
        edfio.Edf(signals, data_record_duration=1, annotations=annotations).write(path)

    def _counts(self, name: str) -> tuple[NDArray[np.int16], list[float]]:
        """Gives a stream in 16 bits, with a row for each channel, and each channel's full scale."""
        full_scales = _full_scales(self._recording.streams[name])
        rate_hz = round(self._recording.streams[name][0].stream.rate_hz)
        counts = np.empty((len(full_scales), self.duration_s * rate_hz), np.int16)
        for first_s in range(0, self.duration_s, PIECE_S):
            values = self._filled(name, first_s, min(PIECE_S, self.duration_s - first_s))
            counts[:, first_s * rate_hz :][:, : len(values)] = np.rint(values * FULL_SCALE / full_scales).T
        return counts, full_scales.tolist()

    def _filled(self, name: str, first_s: int, length_s: int) -> Floats:
        runs = self._recording.streams[name]
        rate_hz = round(runs[0].stream.rate_hz)
        first, values = first_s * rate_hz, np.zeros((length_s * rate_hz, len(runs[0].stream.channels)))
        if name == EMG:
            for run, (begins, ends) in zip(runs, self._spans, strict=True):
                if (low := max(begins, first)) < (high := min(ends, first + len(values))):
                    values[low - first : high - first] = run.values[low - begins : high - begins]
            return values
        grid_s = (first + np.arange(len(values))) / rate_hz
        from_s, to_s = _converted(grid_s[[0, -1]] + [-1, 1], self._file_times_s, self._exam_times_s)
        for run in [each for each in runs if each.start_s < to_s and each.end_s > from_s]:
            rows = (max(0, int((time_s - run.start_s) / run.period_s)) for time_s in (from_s, to_s))
            if len(near := run.part(*rows)):
                own_s = self.file_time_s(near.times_s())
                covered = slice(*np.searchsorted(grid_s, own_s[[0, -1]] + np.array([-1, 1]) / rate_hz))
                for channel in range(values.shape[1]):
                    values[covered, channel] = np.interp(grid_s[covered], own_s, near.values[:, channel])
        return values


def _converted(times_s: Floats, own_s: Floats, other_s: Floats) -> Floats:
    far_s = 1e6  # beyond their ends, the two clocks run alike
    return np.asarray(np.interp(times_s, *(np.r_[s[0] - far_s, s, s[-1] + far_s] for s in (own_s, other_s))))


def _full_scales(runs: Sequence[Run]) -> Floats:
    """A round figure above each channel's peak."""
    peaks = peaks_of(end_to_end([run.values for run in runs]))
    return np.array([max(float(f"{1.01 * peak:.3g}"), 0.001) for peak in peaks])


def _label(stream: str, channel: str, number: int) -> str:
    label = SENSORS[stream].label_prefix + channel
    fits = label.isascii() and label.isprintable() and len(label) <= MAX_LABEL_LENGTH
    return label if fits else f"{stream.upper()[:12]}{number}"
