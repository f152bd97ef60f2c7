"""The model that names a movement, and its features: one classifier for each length of window."""

from typing import Any

import numpy as np

from mmtbox.core.errors import ModelError
from mmtbox.core.model import Model, OnnxFile, missing_muscles
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Floats
from mmtbox.signals.muscles import EmgWindow, median_frequency_hz
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.results import Decision

# Amplitudes are logarithms, since they vary by factors.
CANDIDATES = ("log10_mav_mv", "log10_rms_mv", "log10_var_mv2", "mean_frequency_hz", "median_frequency_hz")
AMPLITUDES, FREQUENCIES = slice(0, 3), slice(3, 5)

# A training window is at least this long. Source: convention.
SHORTEST_WINDOW_S = 0.02


def mean_frequency_hz(window: EmgWindow) -> Floats:
    frequencies_hz, power = window.band_spectrum
    return np.asarray(power @ frequencies_hz / np.maximum(power.sum(axis=1), 1e-30))


def candidate_features(window: EmgWindow) -> Floats:
    """Computes the `CANDIDATES`, in a row for each muscle."""
    amplitudes = np.log10(np.column_stack([window.mav_mv, window.rms_mv, window.variance_mv2]) + 1e-12)
    return np.column_stack([amplitudes, mean_frequency_hz(window), median_frequency_hz(window)])


# A movement is named only if its score is at least this. Scores are near 1 for the movement and near 0 for
# the others, and all fall to 0 far from any training trial. Source: convention.
SURE_SCORE = 0.5
# The best score must also lead the next by at least this. Source: convention.
SURE_MARGIN = 0.25


class IntentModel(Model):
    task = INTENT
    described = ("muscles", "movements", "windows_s")

    def __init__(self, file: OnnxFile, metadata: dict[str, Any]) -> None:
        if tuple(metadata["features"]) != CANDIDATES:
            raise ModelError("needs features that this box cannot compute; upgrade mmtbox")
        self.muscles: tuple[str, ...] = tuple(metadata["muscles"])
        self.movements: tuple[str, ...] = tuple(metadata["movements"])
        self.windows_s: dict[str, float] = {key: float(s) for key, s in dict(metadata["windows_s"]).items()}
        super().__init__(file, metadata)
        self._scores(np.zeros(len(self.muscles) * len(CANDIDATES)))  # fails here if the shapes disagree

    def misfit(self, settings: Settings, muscles: tuple[str, ...] | None = None) -> str | None:
        return missing_muscles(self.muscles, muscles or settings.emg.muscles)

    def decide(self, fraction: str, window: EmgWindow) -> Decision:
        rows = [window.stream.channels.index(muscle) for muscle in self.muscles]
        scores = self._scores(candidate_features(window)[rows].ravel())[list(self.windows_s).index(fraction)]
        best = sure_choice(scores)
        return Decision(
            fraction,
            round(window.duration_s, 3),
            None if best is None else self.movements[best],
            dict(zip(self.movements, scores.round(3).tolist(), strict=True)),
        )

    def _scores(self, features: Floats) -> Floats:
        return self._file.run(features[np.newaxis]).reshape(len(self.windows_s), len(self.movements))


def sure_choice(scores: Floats) -> int | None:
    second, first = np.sort(scores)[-2:]
    return int(scores.argmax()) if first >= SURE_SCORE and first - second >= SURE_MARGIN else None
