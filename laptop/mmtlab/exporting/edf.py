"""An exam's samples as EDF+, which has one clock, whole seconds and no gaps."""

import math
from dataclasses import dataclass

import edfio
import numpy as np

from mmtbox.core.streams import EMG, Block, Floats
from mmtbox.drivers.table import SENSORS
from mmtbox.formats.recording import Recording
from mmtlab.importing.binary_formats import NO_SAMPLES

MAX_LABEL_LENGTH = 16


@dataclass(frozen=True)
class Signal:
    label: str
    source: str  # the muscle's or the channel's own name
    stream: str
    unit: str
    rate_hz: int


class EdfLayout:
    """Time is the sEMG's own count at its nominal rate, so its samples go in unchanged.

    The other sensors are interpolated to that clock. Gaps hold zeros, and are annotated.
    """

    def __init__(self, recording: Recording) -> None:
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
        streams = [recording.streams[name][0].stream for name in SENSORS if name in recording.streams]
        self.signals = [
            Signal(_label(stream.name, channel, number), channel, stream.name, unit, round(stream.rate_hz))
            for stream in streams
            for number, (channel, unit) in enumerate(zip(stream.channels, stream.units, strict=True), 1)
        ]

    def file_time_s(self, exam_time_s: Floats) -> Floats:
        far_s, file_s = 1e6, np.ravel(self._spans) / self.rate_hz  # beyond its ends, the clocks run alike
        return np.asarray(
            np.interp(
                exam_time_s, *(np.r_[s[0] - far_s, s, s[-1] + far_s] for s in (self._exam_times_s, file_s))
            )
        )

    def holes_s(self) -> list[tuple[float, float]]:
        """Onset and duration of each stretch with no sEMG, the padding at the end included."""
        nexts = [first for first, _ in self._spans[1:]] + [self.duration_s * self.rate_hz]
        holes = ((stop, first - stop) for (_, stop), first in zip(self._spans, nexts, strict=True))
        return [(stop / self.rate_hz, length / self.rate_hz) for stop, length in holes if length]

    def edf(self, events: list[tuple[float, float, str]]) -> edfio.Edf:
        values = {
            name: self._filled(name, self._recording.streams[name])
            for name in {s.stream for s in self.signals}
        }
        signals = []
        for signal in self.signals:
            data = values[signal.stream][
                :, self._recording.streams[signal.stream][0].stream.channels.index(signal.source)
            ]
            reach = max(float(f"{1.01 * np.abs(data).max():.3g}"), 0.001)
            signals.append(
                edfio.EdfSignal(
                    data.astype(np.float64),
                    signal.rate_hz,
                    label=signal.label,
                    physical_dimension=signal.unit,
                    physical_range=(-reach, reach),
                    digital_range=(-32767, 32767),
                )
            )
        events = [*events, *((*hole, NO_SAMPLES) for hole in self.holes_s())]
        annotations = [
            edfio.EdfAnnotation(round(onset, 6), round(length, 6), text) for onset, length, text in events
        ]
        return edfio.Edf(signals, data_record_duration=1, annotations=annotations)

    def _filled(self, name: str, runs: tuple[Block, ...]) -> Floats:
        rate_hz = round(runs[0].stream.rate_hz)
        values = np.zeros((self.duration_s * rate_hz, len(runs[0].stream.channels)))
        grid_s = np.arange(len(values)) / rate_hz
        for number, run in enumerate(runs):
            if name == EMG:
                values[slice(*self._spans[number])] = run.values
                continue
            own_s = self.file_time_s(run.times_s())
            covered = slice(*np.searchsorted(grid_s, own_s[[0, -1]] + np.array([-1, 1]) / rate_hz))
            for channel in range(values.shape[1]):
                values[covered, channel] = np.interp(grid_s[covered], own_s, run.values[:, channel])
        return values


def _label(stream: str, channel: str, number: int) -> str:
    label = SENSORS[stream].label_prefix + channel
    fits = label.isascii() and label.isprintable() and len(label) <= MAX_LABEL_LENGTH
    return label if fits else f"{stream.upper()[:12]}{number}"
