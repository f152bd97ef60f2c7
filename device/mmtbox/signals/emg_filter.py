"""The causal sEMG filter."""

import numpy as np
from scipy import signal

from mmtbox.settings import SignalSettings
from mmtbox.signals.streams import Floats

BAND_HZ = (20.0, 450.0)
BAND_ORDER = 4
NOTCH_QUALITY = 30.0
SAVGOL_ORDER = 3


class EmgFilter:
    """Band-pass, then a mains notch ("butterworth") or the papers' smoothing ("savgol")."""

    def __init__(self, rate_hz: float, settings: SignalSettings) -> None:
        self._sections = signal.butter(BAND_ORDER, BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        self._smoothing = None
        if settings.filter == "savgol":
            # In milliseconds: the papers' 51 samples would erase the signal at any rate below theirs.
            length = max(SAVGOL_ORDER + 2, round(settings.savgol_window_ms * rate_hz / 1000) | 1)
            self._smoothing = signal.savgol_coeffs(length, SAVGOL_ORDER)
        else:
            notch = np.concatenate(signal.iirnotch(settings.mains_hz, NOTCH_QUALITY, fs=rate_hz))
            self._sections = np.vstack([self._sections, notch])
        self._settled_at_one = signal.sosfilt_zi(self._sections)[:, :, np.newaxis]
        self.restart()

    def restart(self) -> None:
        self._state: Floats | None = None

    def __call__(self, raw_mv: Floats) -> Floats:
        if self._state is None:
            # Start settled on the amplifier's offset, which would otherwise ring like a contraction.
            self._state = self._settled_at_one * raw_mv[0]
            if self._smoothing is not None:
                self._smoothing_state = np.zeros((len(self._smoothing) - 1, raw_mv.shape[1]))
        filtered: Floats
        filtered, self._state = signal.sosfilt(self._sections, raw_mv, axis=0, zi=self._state)
        if self._smoothing is not None:
            filtered, self._smoothing_state = signal.lfilter(
                self._smoothing, 1.0, filtered, axis=0, zi=self._smoothing_state
            )
        return filtered
