"""The causal sEMG filter."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import Floats
from mmtbox.signals.iir import IirFilter, butterworth, notch

# The sEMG band-pass has these edges. Source: Wang 2024, Yan 2024.
BAND_HZ = (20.0, 450.0)
# The Butterworth band-pass has this order. Source: Yan 2024.
BAND_ORDER = 4
# The mains notch has this quality factor, its centre frequency over its width. Source: convention.
NOTCH_QUALITY = 30.0
# Savitzky-Golay smoothing fits a polynomial of this order. Source: Wang 2024, Zhou 2025.
SAVGOL_ORDER = 3


class EmgFilter:
    """Band-pass, then a mains notch ("butterworth") or the papers' smoothing ("savgol")."""

    def __init__(self, rate_hz: float, settings: SignalSettings) -> None:
        sections = butterworth(BAND_ORDER, BAND_HZ, rate_hz)
        self._smoothing: Floats | None = None
        if settings.filter == "savgol":
            # In milliseconds: the papers' 51 samples would erase the signal at any rate below theirs.
            length = max(SAVGOL_ORDER + 2, round(settings.savgol_window_ms * rate_hz / 1000) | 1)
            self._smoothing = np.linalg.pinv(np.vander(np.linspace(-1, 1, length), SAVGOL_ORDER + 1))[-1]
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
        if self._smoothing is None:
            return filtered_mv
        if self._earlier_mv is None:
            self._earlier_mv = np.zeros((len(self._smoothing) - 1, raw_mv.shape[1]))
        joined_mv = np.vstack([self._earlier_mv, filtered_mv])
        self._earlier_mv = joined_mv[len(raw_mv) :].copy()
        return np.asarray(sliding_window_view(joined_mv, len(self._smoothing), axis=0) @ self._smoothing)
