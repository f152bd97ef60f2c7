"""Taking out of sEMG what is not muscle: sway, mains lines, and transients such as ECG.

It works on a finished stretch, so it costs nothing between repetitions, and needs no mains setting.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from mmtbox.core.streams import Floats, Mask, Stream
from mmtbox.signals.filters import medians
from mmtbox.signals.muscles import EmgWindow, MuscleTrack

# Hum is sought at these mains frequencies and their harmonics. Source: convention.
MAINS_HZ = (50, 60)
# The mains frequency is sought up to this far from its nominal value. Source: convention.
MAX_MAINS_OFFSET_HZ = 1.5
# The mains frequency is sought in steps of this size. Source: convention.
MAINS_STEP_HZ = 0.05
# Mains harmonics are sought up to this nominal frequency. Source: convention.
HIGHEST_LINE_HZ = 490
# Only power above this many times its surroundings counts in finding the mains frequency. Source: convention.
MAINS_PEAK_RATIO = 2
# A mains line's power is averaged over this much to each side. Source: convention.
LINE_HALF_WIDTH_HZ = 1.5
# A mains line is notched when its power exceeds this many times that of its surroundings. Source: convention.
LINE_RATIO = 2.5
# This, divided by the number of bins in a line, is added to `LINE_RATIO`. A short stretch has few bins, and
# their mean varies more. Source: convention.
LINE_MARGIN_RATIO = 6
# The level between the mains lines comes from the median power in bands of this width. Source: convention.
SURROUNDINGS_HZ = 20.0
# Each notch is a Gaussian with this SD, which rings far less than a sharp cut. Source: convention.
NOTCH_HZ = 2.0
# The high-pass against lead sway passes nothing below the first frequency, and all above the second.
# Source: convention.
SWAY_HZ = (28.0, 42.0)
# A stretch is padded with zeros for at least this long, so that its ends do not wrap round in the FFT.
# Source: convention.
PADDING_S = 0.3
# Transients are sought in frames of this length. Source: convention.
TRANSIENT_FRAME_S = 0.02
# Each frame is compared with the median frame in a window of this length around it. Source: convention.
TRANSIENT_SURROUNDINGS_S = 0.5
# A frame is a transient when its RMS exceeds this many times that median. Source: convention.
TRANSIENT_RATIO = 3.0
# A transient extends over adjoining frames whose power exceeds this many times the median, since its tails
# are lower than its peak. Source: convention.
TRANSIENT_TAIL_POWER_RATIO = 2
# Spikes are counted in a window of this length, to tell a motor unit's train from transients.
# Source: convention.
TRAIN_S = 1.0
# This many spikes or more in that window are taken for a motor unit, and are kept. Source: convention.
TRAIN_SPIKES = 7
# Cleaned sEMG is resampled to about this rate. Source: convention.
CLEAN_RATE_HZ = 1000.0


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A stretch of sEMG at about 1 kHz, split into muscle and artefacts. Each array has a row a muscle."""

    stream: Stream
    start_s: float
    muscle_mv: Floats
    transients_mv: Floats
    is_transient: Mask
    hum_mv: Floats
    sway_mv: Floats

    @cached_property
    def window(self) -> EmgWindow:
        return EmgWindow(self.stream, self.muscle_mv, self.muscle_mv)

    def between(self, start_s: float, end_s: float) -> "Cleaned":
        length, rate_hz = self.muscle_mv.shape[1], self.stream.rate_hz
        # The allowance keeps a time that falls on a sample from depending on rounding.
        first, stop = (math.floor((time_s - self.start_s) * rate_hz + 0.501) for time_s in (start_s, end_s))
        first = min(max(first, 0), length - 1)
        part = slice(first, max(stop, first + 1))
        arrays = {name: getattr(self, name)[:, part] for name in _PER_SAMPLE}
        return replace(self, start_s=self.start_s + first / rate_hz, **arrays)


_PER_SAMPLE = ("muscle_mv", "transients_mv", "is_transient", "hum_mv", "sway_mv")


def clean(window: EmgWindow, start_s: float = 0.0) -> Cleaned:
    rate_hz, length = window.stream.rate_hz, window.filtered_mv.shape[1]
    padded = scipy.fft.next_fast_len(length + round(PADDING_S * rate_hz), real=True)
    slow = min(padded, scipy.fft.next_fast_len(math.ceil(padded * CLEAN_RATE_HZ / rate_hz), real=True))
    spectrum = scipy.fft.rfft(window.filtered_mv.astype(np.float32), padded)
    spectrum = spectrum[:, : slow // 2 + 1] * (slow / padded)
    frequencies_hz = np.arange(spectrum.shape[1]) * (rate_hz / padded)
    above_sway = np.sin(np.pi / 2 * np.interp(frequencies_hz, SWAY_HZ, (0, 1))).astype(np.float32) ** 2
    notches, makeup = _mains_notches(np.abs(spectrum) ** 2, frequencies_hz, above_sway)
    gains = np.stack([above_sway * notches * makeup, 1 - notches, (1 - above_sway) * notches])
    unpadded = max(1, length * slow // padded)
    with_transients_mv, hum_mv, sway_mv = scipy.fft.irfft(spectrum * gains, slow)[..., :unpadded]
    stream = replace(window.stream, rate_hz=rate_hz * slow / padded)
    muscle_mv, is_transient = _without_transients(with_transients_mv, stream.rate_hz)
    return Cleaned(stream, start_s, muscle_mv, with_transients_mv - muscle_mv, is_transient, hum_mv, sway_mv)


def clean_between(track: MuscleTrack, start_s: float, end_s: float) -> Cleaned:
    first, stop = track.indices(start_s, end_s)
    return clean(track.window(first, stop), track.timeline.time_at(first))


def _mains_notches(power: Floats, frequencies_hz: Floats, above_sway: Floats) -> tuple[Floats, Floats]:
    """Gives each channel's gain at each frequency, and the factor that makes up for the muscle's loss."""
    surroundings = _surroundings(power, frequencies_hz)
    bin_hz, notches = float(frequencies_hz[1]), np.ones(power.shape, np.float32)
    width = 2 * round(LINE_HALF_WIDTH_HZ / bin_hz) + 1
    broad = scipy.ndimage.uniform_filter1d(power / surroundings, width, axis=1)
    # The fundamental is found with less smoothing than a line is, since a notch must sit right on it.
    sharp = scipy.ndimage.gaussian_filter1d(power / surroundings, max(0.3 / bin_hz, 0.6), axis=1)
    offsets_hz = np.arange(-MAX_MAINS_OFFSET_HZ, MAX_MAINS_OFFSET_HZ + MAINS_STEP_HZ / 2, MAINS_STEP_HZ)
    for mains_hz in MAINS_HZ:
        lines_hz = np.outer(mains_hz + offsets_hz, np.arange(1, HIGHEST_LINE_HZ // mains_hz + 1))
        bins = np.minimum(np.rint(lines_hz / bin_hz).astype(int), len(frequencies_hz) - 1)
        best = int(np.sqrt(np.maximum(sharp[:, bins] - MAINS_PEAK_RATIO, 0)).sum(axis=(0, 2)).argmax())
        is_line = broad[:, bins[best]] > LINE_RATIO + LINE_MARGIN_RATIO / width
        for harmonic in np.flatnonzero(is_line.any(axis=0)):
            apart = ((frequencies_hz - lines_hz[best, harmonic]) / NOTCH_HZ).clip(-10, 10)
            notches[is_line[:, harmonic]] *= 1 - np.exp(-0.5 * apart**2)
    kept = surroundings * above_sway**2
    makeup = np.sqrt((kept.sum(axis=1) + 1e-30) / ((kept * notches**2).sum(axis=1) + 1e-30))
    return notches, makeup[:, np.newaxis].astype(np.float32)


def _surroundings(power: Floats, frequencies_hz: Floats) -> Floats:
    """Estimates the power between the mains lines. The median of noise's power is ln 2 of its mean."""
    width = min(max(1, round(SURROUNDINGS_HZ / frequencies_hz[1])), power.shape[1])
    count = power.shape[1] // width
    levels = medians(power[:, : count * width].reshape(len(power), count, width)) / math.log(2)
    centres_hz = frequencies_hz[width // 2 :: width][:count]
    return np.array([np.interp(frequencies_hz, centres_hz, row) + 1e-20 for row in levels])


def _without_transients(rows_mv: Floats, rate_hz: float) -> tuple[Floats, Mask]:
    """Turns down whatever stands far above the half second around it, and says where that was."""
    width, length = max(1, round(TRANSIENT_FRAME_S * rate_hz)), rows_mv.shape[1]
    starts = np.arange(0, length, width)
    power = np.add.reduceat(rows_mv**2, starts, axis=1) / width
    around_frames = round(TRANSIENT_SURROUNDINGS_S / TRANSIENT_FRAME_S) | 1
    around = np.array([scipy.ndimage.median_filter(row, around_frames, mode="reflect") for row in power])
    is_transient = power > TRANSIENT_RATIO**2 * around
    if not is_transient.any():
        return rows_mv, np.zeros(rows_mv.shape, bool)
    # One motor unit near the electrodes also gives spikes, but in a train.
    begins = np.diff(is_transient, axis=1, prepend=False) & is_transient
    frames = TRAIN_S / TRANSIENT_FRAME_S
    nearby = scipy.ndimage.convolve1d(begins.astype(int), [1] * (round(frames) | 1), axis=1, mode="constant")
    is_transient &= scipy.ndimage.maximum_filter1d(nearby, round(frames / 2), axis=1) < TRAIN_SPIKES
    is_tail = power > TRANSIENT_TAIL_POWER_RATIO * around
    is_transient = scipy.ndimage.binary_dilation(is_transient, np.ones((1, 3)), iterations=0, mask=is_tail)
    gains = np.where(is_transient, np.sqrt(around / np.maximum(power, 1e-30)), 1)
    return rows_mv * gains.repeat(width, axis=1)[:, :length], is_transient.repeat(width, axis=1)[:, :length]
