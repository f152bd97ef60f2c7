"""The paper's five candidate features of a stretch of sEMG."""

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.signals.muscles import EmgWindow, median_frequency_hz

# Amplitudes are logarithms, since they vary by factors.
CANDIDATES = ("log10_mav_mv", "log10_rms_mv", "log10_var_mv2", "mean_frequency_hz", "median_frequency_hz")
AMPLITUDES, FREQUENCIES = slice(0, 3), slice(3, 5)

# A training window is at least this long. Source: convention.
SHORTEST_WINDOW_S = 0.02


def mean_frequency_hz(window: EmgWindow) -> Floats:
    frequencies_hz, power = window.band_spectrum
    return np.asarray(power @ frequencies_hz / np.maximum(power.sum(axis=1), 1e-30))


def candidate_features(window: EmgWindow) -> Floats:
    """A row for each muscle."""
    amplitudes = np.column_stack([window.mav_mv, window.rms_mv, window.variance_mv2])
    return np.column_stack(
        [np.log10(amplitudes + 1e-12), mean_frequency_hz(window), median_frequency_hz(window)]
    )
