"""The sEMG path: filtering, and memory of the latest samples."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import Block, Floats, Stream
from mmtbox.signals.filters import BAND_HZ, EmgFilter, medians
from mmtbox.signals.ring import HISTORY_S, Ring, Timeline

# The sEMG envelope is the RMS of consecutive frames of this length. Source: convention.
FRAME_S = 0.05
# Effort is averaged over this many offsets of the frame boundaries. Source: convention.
FRAME_SHIFTS = 5
# Welch's spectrum uses segments of this length. Source: convention.
SPECTRUM_SEGMENT_S = 0.25
# sEMG is decimated to no less than this rate for its spectrum. The band-pass leaves a ten-thousandth of the
# power that would alias into the band. Source: convention.
SPECTRUM_RATE_HZ = 2000.0
# Spectra stop at this frequency, since nothing reads them far above the sEMG band. Source: convention.
TOP_HZ = 500.0
# Samples that nothing has asked for are filtered after this long. Source: convention.
UNFILTERED_S = 2.0


@dataclass(frozen=True, eq=False)
class EmgWindow:
    """A stretch of sEMG, raw and filtered, with a row for each muscle."""

    stream: Stream
    raw_mv: Floats
    filtered_mv: Floats

    @property
    def duration_s(self) -> float:
        return float(self.raw_mv.shape[1] / self.stream.rate_hz)

    @cached_property
    def rms_mv(self) -> Floats:
        squares_mv2 = np.einsum("ms,ms->m", self.filtered_mv, self.filtered_mv)
        return np.asarray(np.sqrt(squares_mv2 / self.filtered_mv.shape[1]))

    @property
    def mav_mv(self) -> Floats:
        return np.asarray(np.einsum("ms->m", np.abs(self.filtered_mv)) / self.filtered_mv.shape[1])

    @property
    def variance_mv2(self) -> Floats:
        mean_mv = np.einsum("ms->m", self.filtered_mv) / self.filtered_mv.shape[1]
        return np.asarray(np.maximum(self.rms_mv**2 - mean_mv**2, 0))

    @cached_property
    def envelope_mv(self) -> Floats:
        """RMS of consecutive frames."""
        muscles, length = self.filtered_mv.shape
        width = min(round(FRAME_S * self.stream.rate_hz), length)
        frames = self.filtered_mv[:, : length - length % width].reshape(muscles, -1, width)
        return np.asarray(np.sqrt(np.einsum("mfs,mfs->mf", frames, frames) / width))

    @cached_property
    def band_spectrum(self) -> tuple[Floats, Floats]:
        """Frequencies up to the top of the band, and each muscle's power at them."""
        step = max(1, int(self.stream.rate_hz / SPECTRUM_RATE_HZ))
        rows_mv, rate_hz = self.filtered_mv[:, ::step], self.stream.rate_hz / step
        frequencies_hz, power = power_spectrum(rows_mv, rate_hz, SPECTRUM_SEGMENT_S)
        in_band = slice(frequencies_hz.searchsorted(BAND_HZ[1], "right"))
        return frequencies_hz[in_band], power[:, in_band]

    def envelope_runs_mv(self, length_s: float) -> Floats:
        """Every run of frames of this length, indexed by muscle, run and frame."""
        frames = min(round(length_s / FRAME_S), self.envelope_mv.shape[1])
        firsts = np.arange(self.envelope_mv.shape[1] - frames + 1)
        return self.envelope_mv[:, firsts[:, np.newaxis] + np.arange(frames)]

    @property
    def level_mv(self) -> Floats:
        """Each muscle's usual level. The median ignores ECG and other transients."""
        return medians(self.envelope_mv)

    def strongest_mv(self, length_s: float) -> Floats:
        """Each muscle's highest level that lasts for most of `length_s`."""
        return np.asarray(medians(self.envelope_runs_mv(length_s)).max(axis=1))

    def effort_mv(self, length_s: float) -> Floats:
        """Each muscle's highest interquartile mean over `length_s`, which is steadier than a median.

        It is averaged over where the frames are cut, which alone would move it by a few per cent.
        """
        width = min(round(FRAME_S * self.stream.rate_hz), self.filtered_mv.shape[1])
        efforts_mv = []
        for first in (width * shift // FRAME_SHIFTS for shift in range(FRAME_SHIFTS)):
            shifted = replace(self, filtered_mv=self.filtered_mv[:, first:])
            runs_mv = np.sort(shifted.envelope_runs_mv(length_s), axis=2)
            quarter = runs_mv.shape[2] // 4
            efforts_mv.append(runs_mv[:, :, quarter : runs_mv.shape[2] - quarter].mean(axis=2).max(axis=1))
        return np.asarray(np.mean(efforts_mv, axis=0))

    def moving_rms_mv(self, length_s: float) -> Floats:
        frames = min(round(length_s / FRAME_S), self.envelope_mv.shape[1])
        sums = [np.convolve(row, np.ones(frames), "valid") for row in np.square(self.envelope_mv)]
        return np.asarray(np.sqrt(np.array(sums) / frames))


@lru_cache(maxsize=8)
def _hann(width: int) -> Floats:
    return np.hanning(width + 1)[:-1].astype(np.float32)


def power_spectrum(rows_mv: Floats, rate_hz: float, segment_s: float) -> tuple[Floats, Floats]:
    """Gives Welch's estimate (Hann, half overlap), as frequencies and the mean square in each bin."""
    rows, width = rows_mv.astype(np.float32, order="C"), min(round(segment_s * rate_hz), rows_mv.shape[1])
    hop, taper = width - width // 2, _hann(width)
    count = (rows.shape[1] - width) // hop + 1
    # What sliding_window_view would give, without checks that take a third as long as the transform.
    strides = (rows.strides[0], hop * rows.itemsize, rows.itemsize)
    segments = np.ndarray((len(rows), count, width), np.float32, rows, strides=strides)
    segments = segments - np.einsum("mns->mn", segments)[:, :, np.newaxis] / np.float32(width)
    segments *= taper
    bins = int(TOP_HZ * width / rate_hz) + 1
    spectra = scipy.fft.rfft(segments, overwrite_x=True)[:, :, :bins].view(np.float32)
    squares = np.einsum("mnf,mnf->mf", spectra, spectra).astype(float)
    power = (squares[:, ::2] + squares[:, 1::2]) * (2 / (count * width * (taper @ taper)))
    return np.arange(power.shape[1]) * (rate_hz / width), power


class MuscleTrack:
    def __init__(self, stream: Stream, settings: SignalSettings) -> None:
        self.stream = stream
        self.timeline = Timeline()
        self._filter = EmgFilter(stream.rate_hz, settings)
        capacity = round(HISTORY_S * stream.rate_hz)
        self._raw = Ring(capacity, len(stream.channels), np.float32)
        self._filtered = Ring(capacity, len(stream.channels), np.float32)

    @property
    def count(self) -> int:
        return self._raw.count

    def push(self, block: Block) -> Floats:
        """Keeps and filters a block, and returns its filtered samples."""
        self._catch_up()
        self.keep(block)
        return self._catch_up()

    def keep(self, block: Block) -> None:
        """Keeps a block, to be filtered when it is needed. A short one costs as much as a long one."""
        if self.count - self._filtered.count > UNFILTERED_S * self.stream.rate_hz:
            self._catch_up()
        self.timeline.append(block)
        self._raw.append(block.values)

    def interrupt(self) -> None:
        self._catch_up()
        self._filter.restart()

    def _catch_up(self) -> Floats:
        filtered_mv = self._filter(self._raw.rows(self._filtered.count, self.count))
        self._filtered.append(filtered_mv)
        return filtered_mv

    def window(self, first: int, stop: int) -> EmgWindow:
        if stop > self._filtered.count:
            self._catch_up()
        raw_mv = self._raw.rows(first, stop).T.astype(np.float64, order="C")
        filtered_mv = self._filtered.rows(first, stop).T.astype(np.float64, order="C")
        return EmgWindow(self.stream, raw_mv, filtered_mv)

    def indices(self, start_s: float, end_s: float) -> tuple[int, int]:
        """Gives the rows of a span: at least one sample, and only those that are still remembered."""
        first = min(max(self.timeline.index_at(start_s), self._raw.oldest), self.count - 1)
        return first, max(self.timeline.index_at(end_s), first + 1)

    def between(self, start_s: float, end_s: float) -> EmgWindow:
        return self.window(*self.indices(start_s, end_s))

    def latest(self, length_s: float) -> EmgWindow:
        return self.window(max(0, self.count - round(length_s * self.stream.rate_hz)), self.count)


def median_frequency_hz(window: EmgWindow) -> Floats:
    """The frequency that halves the power in the band, interpolated between bins."""
    frequencies_hz, power = window.band_spectrum
    upper_edges_hz = frequencies_hz + frequencies_hz[min(1, len(frequencies_hz) - 1)] / 2
    return np.array([np.interp(total[-1] / 2, total, upper_edges_hz) for total in np.cumsum(power, axis=1)])
