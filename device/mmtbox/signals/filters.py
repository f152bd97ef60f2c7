"""Causal filters that keep their state between blocks.

Write `scipy.signal` in full where it is used. SciPy then loads it on first use, and the box's first screen
and the commands that filter nothing do not wait for it.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import Floats

# The sEMG band-pass has these edges. Source: Wang 2024, Yan 2024.
BAND_HZ = (20.0, 450.0)
# The Butterworth band-pass has this order. Source: Yan 2024.
BAND_ORDER = 4
# The mains notch has this quality factor, its centre frequency over its width. Source: convention.
NOTCH_QUALITY = 30.0
# Savitzky-Golay smoothing fits a polynomial of this order. Source: Wang 2024, Zhou 2025.
SAVGOL_ORDER = 3


@lru_cache(maxsize=32)
def butterworth(order: int, edges_hz: float | tuple[float, float], rate_hz: float) -> Floats:
    """Designs a low-pass for one edge, or a band-pass for two. The sections are shared: change none."""
    kind = "bandpass" if isinstance(edges_hz, tuple) else "lowpass"
    return np.asarray(scipy.signal.butter(order, edges_hz, kind, fs=rate_hz, output="sos"))


def notch(centre_hz: float, quality: float, rate_hz: float) -> Floats:
    """Designs a notch, as one second-order section."""
    return np.hstack(scipy.signal.iirnotch(centre_hz, quality, fs=rate_hz))[np.newaxis]


class IirFilter:
    """Runs second-order sections over blocks that have a row for each sample."""

    def __init__(self, sections: Floats, settled: bool = False) -> None:
        """With `settled`, it starts as if its first sample had always been there, and so does not ring."""
        self._sections, self._settled = sections, settled
        self._state: Floats | None = None

    def restart(self) -> None:
        self._state = None

    def __call__(self, rows: Floats) -> Floats:
        if not len(rows):  # SciPy refuses an empty block
            return rows.astype(float)
        if self._state is None:
            earlier = rows[0] if self._settled else np.zeros(rows.shape[1])
            self._state = np.multiply.outer(scipy.signal.sosfilt_zi(self._sections), earlier)
        filtered, self._state = scipy.signal.sosfilt(self._sections, rows, axis=0, zi=self._state)
        return np.asarray(filtered)


class EmgFilter:
    """Filters sEMG: a band-pass, then a mains notch ("butterworth") or the papers' smoothing ("savgol")."""

    def __init__(self, rate_hz: float, settings: SignalSettings) -> None:
        sections = butterworth(BAND_ORDER, BAND_HZ, rate_hz)
        self._smoothing: Floats | None = None
        if settings.filter == "savgol":
            # In milliseconds: the papers' 51 samples would erase the signal at any rate below theirs.
            length = max(SAVGOL_ORDER + 2, round(settings.savgol_window_ms * rate_hz / 1000) | 1)
            self._smoothing = scipy.signal.savgol_coeffs(length, SAVGOL_ORDER)
        else:
            sections = np.vstack([sections, notch(settings.mains_hz, NOTCH_QUALITY, rate_hz)])
        # Settled, or the amplifier's offset would ring like a contraction.
        self._band = IirFilter(sections, settled=True)
        self._earlier_mv: Floats | None = None

    def restart(self) -> None:
        self._band.restart()
        self._earlier_mv = None

    def __call__(self, raw_mv: Floats) -> Floats:
        filtered_mv = self._band(raw_mv)
        if self._smoothing is None or not len(raw_mv):
            return filtered_mv
        if self._earlier_mv is None:
            self._earlier_mv = np.zeros((len(self._smoothing) - 1, raw_mv.shape[1]))
        joined_mv = np.vstack([self._earlier_mv, filtered_mv])
        self._earlier_mv = joined_mv[len(raw_mv) :].copy()
        return np.asarray(sliding_window_view(joined_mv, len(self._smoothing), axis=0) @ self._smoothing)


def medians(values: Floats) -> Floats:
    """Gives the median along the last axis. On short rows `numpy.median` takes five times as long."""
    ordered, length = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2)
