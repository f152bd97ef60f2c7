"""A trained model that names a movement: a discriminant, or the paper's KELM for each length of window."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mmtbox.core.errors import ModelError
from mmtbox.core.model import Model, OnnxFile, missing_muscles
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Floats, emg_stream
from mmtbox.signals.muscles import EmgWindow, median_frequency_hz
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.discriminant import ENDS_S, FEATURES, Discriminant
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


# A KELM names a movement only if its score is at least this. Scores are near 1 for the movement and near 0
# for the others, and all fall to 0 far from any training trial. Source: convention.
SURE_SCORE = 0.5
# The best score must also lead the next by at least this. Source: convention.
SURE_MARGIN = 0.25


class Namer(Protocol):
    """Whatever names a movement from an attempt's sEMG so far."""

    @property
    def muscles(self) -> tuple[str, ...]: ...
    @property
    def alike(self) -> tuple[str, ...]:
        """The movements that it cannot tell from another."""

    @property
    def looks(self) -> Sequence[tuple[str, float]]:
        """The name of each decision, and when it is due, in seconds after the onset."""

    @property
    def answers_once(self) -> bool:
        """Whether it keeps silent until it is sure, and then stops."""

    def decide(self, fraction: str, window: EmgWindow) -> Decision: ...


class IntentModel(Model):
    """Its `namer` is a discriminant; or the model itself, if that is a KELM."""

    task = INTENT
    described = ("muscles", "movements", "windows_s")
    answers_once = False

    def __init__(self, file: OnnxFile, metadata: dict[str, Any]) -> None:
        if (features := tuple(metadata["features"])) not in (CANDIDATES, FEATURES):
            raise ModelError("needs features that this box cannot compute; upgrade mmtbox")
        self.muscles: tuple[str, ...] = tuple(metadata["muscles"])
        self.movements: tuple[str, ...] = tuple(metadata["movements"])
        self.alike: tuple[str, ...] = tuple(metadata.get("alike", ()))
        self.looks = [(key, float(s)) for key, s in dict(metadata["windows_s"]).items()]
        self.patient: dict[str, Any] | None = metadata["training"].get("patient")
        if self.patient and not self.patient["ids"]:
            self.why_not_installed = "is for one person of an index, who is no patient of a box"
        super().__init__(file, metadata)
        self.namer: Namer = self
        if features == FEATURES:
            leads = tuple(float(metadata["leads"][name]) for name in self.movements)
            self.namer = Discriminant(self.muscles, self.movements, leads, self.alike, self._distances)
        silence_mv = np.zeros((len(self.muscles), 1000))
        silence = EmgWindow(emg_stream(self.muscles, 1000), silence_mv, silence_mv)
        try:
            self.namer.decide(self.namer.looks[0][0], silence)
        except Exception:  # onnxruntime's errors share no narrower base
            raise ModelError("its inputs are not the features that it names; train it again") from None

    @property
    def slot(self) -> str:
        """A box keeps a model for each patient and side, beside one for everybody."""
        if not self.patient:
            return INTENT
        return f"{INTENT}-{''.join(self.patient['ids'])[:6]}{self.patient['side'][:1].upper()}"

    def is_for(self, patient_id: str | None, side: str) -> bool:
        return not self.patient or (patient_id in self.patient["ids"] and side == self.patient["side"])

    def misfit(self, settings: Settings, muscles: tuple[str, ...] | None = None) -> str | None:
        return missing_muscles(self.muscles, muscles or settings.emg.muscles)

    def decide(self, fraction: str, window: EmgWindow) -> Decision:
        rows = [window.stream.channels.index(muscle) for muscle in self.muscles]
        outputs = self._file.run(candidate_features(window)[rows].reshape(1, -1))
        scores = outputs.reshape(len(self.looks), len(self.movements))[list(dict(self.looks)).index(fraction)]
        second, first = np.sort(scores)[-2:]
        is_sure = first >= SURE_SCORE and first - second >= SURE_MARGIN
        return Decision(
            fraction,
            round(window.duration_s, 3),
            self.movements[scores.argmax()] if is_sure else None,
            dict(zip(self.movements, scores.round(3).tolist(), strict=True)),
        )

    def _distances(self, features: Floats) -> Floats:
        logarithms = self._file.run(features.reshape(1, 1, -1))
        return np.exp(logarithms).reshape(len(ENDS_S), len(self.movements))
