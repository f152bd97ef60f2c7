"""sEMG amplifiers that builders buy, from their makers' figures. Set one as a board's `amplifier`."""

from collections.abc import Sequence

import numpy as np
import scipy

from mmtbox.core.streams import Floats

ENVELOPE_HZ = 3.6  # the low-pass of a MyoWare 2.0


class RawAmplifier:
    """By default a DFRobot SEN0240: a gain of 1000, and 0 to 3 V. `noise_mv` is added at the pin."""

    def __init__(self, gain: float = 1000, bias_mv: float = 1500, noise_mv: float = 0) -> None:
        self._gain, self._bias_mv, self._noise_mv = gain, bias_mv, noise_mv
        self._rng = np.random.default_rng(240)

    def __call__(self, emg_mv: Floats) -> Floats:
        pin_mv = np.clip(self._bias_mv + self._gain * emg_mv, 0, 2 * self._bias_mv)
        return np.asarray(pin_mv + self._rng.normal(0, self._noise_mv, emg_mv.shape))


class EnvelopeAmplifier:
    """A MyoWare 2.0's ENV pin on these `inputs`, or on all. Any others have a raw amplifier."""

    def __init__(
        self, rate_hz: float, gain: float, offset_mv: float = 0, inputs: Sequence[int] | None = None
    ) -> None:
        self._gain, self._offset_mv, self._inputs = gain, offset_mv, inputs
        self._low_pass = scipy.signal.butter(1, ENVELOPE_HZ, fs=rate_hz)
        self._state: Floats = np.zeros((1, 0))
        self._raw, self._rng = RawAmplifier(), np.random.default_rng(21265)

    def __call__(self, emg_mv: Floats) -> Floats:
        if self._state.shape[1] != emg_mv.shape[1]:
            self._state = np.zeros((1, emg_mv.shape[1]))
        smooth_mv, self._state = scipy.signal.lfilter(*self._low_pass, np.abs(emg_mv), axis=0, zi=self._state)
        envelope_mv = self._offset_mv + self._gain * smooth_mv + self._rng.normal(0, 2, emg_mv.shape)
        pin_mv, inputs = self._raw(emg_mv), slice(None) if self._inputs is None else list(self._inputs)
        pin_mv[:, inputs] = envelope_mv[:, inputs]
        return pin_mv
