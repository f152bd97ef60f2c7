"""The model that scores a repetition on the MMT scale."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from mmtbox.core.errors import ModelError
from mmtbox.core.model import Model, OnnxFile, Role, missing_muscles
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import FROM_MODEL, SHOULDER_FLEXION, STRENGTH, Settings, SignalSettings
from mmtbox.core.stored import known_fields
from mmtbox.core.streams import Floats
from mmtbox.tasks.strength.certainty import Margins
from mmtbox.tasks.strength.features import ANGLE_FEATURES, MUSCLE_UNITS, feature_names, feature_units

STARTER = "starter.onnx"
# A feature is unfamiliar if it is outside its training span by this share of that span. Source: convention.
RANGE_MARGIN = 0.25


class StrengthModel(Model):
    task = STRENGTH
    described = ("test", "features", "signal", "interval")

    def __init__(self, file: OnnxFile, metadata: dict[str, Any]) -> None:
        self.muscles: tuple[str, ...] = tuple(metadata["muscles"])
        self.features: tuple[str, ...] = tuple(metadata["features"])
        self.signal = SignalSettings(**known_fields(SignalSettings, metadata["signal"]))
        known_units = feature_units(self.muscles)
        for feature, unit in zip(self.features, metadata["units"], strict=True):
            if feature not in known_units or known_units[feature] != unit:
                raise ModelError(
                    f"needs {feature!r} in {unit!r}, which the box cannot compute; train on the box's exams"
                )
        self.takes_plain_amplitudes = any(name.endswith(tuple(MUSCLE_UNITS)) for name in self.features)
        self.test: str = metadata.get("test") or SHOULDER_FLEXION
        self._ranges = np.array(metadata["feature_ranges"], float).reshape(len(self.features), 2)
        interval = metadata.get("interval")
        self._half_width = float(interval["half_width"]) if interval else None
        resisted = interval.get("resisted") if interval else None
        self._resisted_half_width = float(resisted["half_width"]) if resisted else self._half_width
        self._is_ratio = np.array([name.endswith("_log_ratio") for name in self.features])
        validation = metadata.get("validation") or {}
        self._verdict: str | None = (validation.get("verdict") or {}).get("code")
        pushes = validation.get("pushes") or {}
        self.margins: Margins = {kind: float(each) for kind, each in dict(pushes.get("margins", {})).items()}
        self._record = record_in_words(pushes) if self.margins and self._verdict == "good" else None
        super().__init__(file, metadata)
        # Simulated people are the same at every joint, and features by role name no muscle.
        is_by_role = set(self.features) <= set(feature_names("default", ()))
        self._serves_every_test = self.demo and is_by_role and self.test == SHOULDER_FLEXION

    @property
    def slot(self) -> str:
        return slot_of(self.test)

    def serves(self, test: str) -> bool:
        return self._serves_every_test or test == self.test

    def predict(self, rows: Floats) -> Floats:
        """Gives a score for each row of features, in the order of `features`."""
        return np.ravel(self._file.run(rows))

    def scores(
        self, features: Mapping[str, float], log_references: Sequence[float] = ()
    ) -> tuple[list[float], bool]:
        """Gives the score, and whether any feature lies far outside the training data.

        More scores follow, one for a reference that is stronger by each of these logarithms.
        """
        row = np.array([features[name] for name in self.features])
        rows = [row, *(row - each * self._is_ratio for each in log_references if each)]
        return self.predict(np.array(rows)).tolist(), is_unfamiliar(row, self._ranges)

    def interval(self, scores: Sequence[float], resisted: bool) -> tuple[float, float] | None:
        """Gives an interval around these scores, from its errors on people who were held out."""
        half_width = self._resisted_half_width if resisted else self._half_width
        if half_width is None:
            return None
        return round(max(min(scores) - half_width, 0.0), 3), round(min(max(scores) + half_width, 5.0), 3)

    @property
    def is_proven(self) -> bool:
        """Whether it was trained on real people, and held up on the pushes that it would decide."""
        return not self.demo and self._verdict == "good" and bool(self.margins)

    def role(self, settings: Settings) -> Role:
        if settings.exam.trust_model:
            return Role(True, "[exam] trust_model is set")
        if self.is_proven:
            return Role(True, f"its training's verdict is good, but only where it is sure. {self._record}")
        if self.demo:
            return Role(False, "it was trained on simulated people")
        if self._verdict == "good":
            return Role(False, "it was not judged on the pushes that it would decide; train it on the exams")
        return Role(False, f"its training's verdict is {self._verdict or 'missing'}")

    def misfit(self, settings: Settings, muscles: tuple[str, ...] | None = None) -> str | None:
        """Says why it can score no test with these settings and muscles, or gives None."""
        misfits = [self.misfit_in(test, settings, muscles or settings.emg.muscles) for test in TESTS]
        return misfits[0] if all(misfits) else None

    def misfit_in(self, test: str, settings: Settings, muscles: tuple[str, ...]) -> str | None:
        prime_mover = TESTS[test].prime_mover
        is_lent = self._serves_every_test and test != self.test
        if missing := missing_muscles((prime_mover,) if is_lent and prime_mover else self.muscles, muscles):
            return missing
        signal = resolve_signal(settings.signal, self)
        compared = ["filter"]
        if self.signal.filter == "savgol":
            compared.append("savgol_window_ms")
        if set(ANGLE_FEATURES) & set(self.features):
            compared.append("orientation")
        for key in compared:
            if (trained := getattr(self.signal, key)) != getattr(signal, key):
                return f"was trained with {key} {trained!r}, not {getattr(signal, key)!r}"
        return None


def is_unfamiliar(row: Floats, ranges: Floats) -> bool:
    """Whether any feature lies far outside its lowest and highest value in training."""
    low, high = ranges.T
    margin = RANGE_MARGIN * (high - low) + 1e-6
    return bool(np.any((row < low - margin) | (row > high + margin)))


def record_in_words(pushes: Mapping[str, Any]) -> str:
    """Says how often a model was sure and right, from `pushes` in its training's figures."""
    if not pushes["decided"]:
        return f"On new people it was sure of none of {pushes['pushes']} pushes"
    low, high = pushes["ci95"]["right"]
    return (
        f"On new people it was sure of {pushes['decided_share']:.0%} of {pushes['pushes']} "
        f"pushes, and {pushes['right']:.0%} of those got the therapist's grade "
        f"(95% interval {low:.1%} to {high:.1%})"
    )


def slot_of(test: str) -> str:
    return STRENGTH if test == SHOULDER_FLEXION else f"{STRENGTH}-{test}"


@cache
def starter() -> StrengthModel:
    file = OnnxFile((resources.files("mmtbox.models") / STARTER).read_bytes(), STARTER)
    return StrengthModel(file, file.metadata())


def model_for(test: str, models: Mapping[str, Model]) -> StrengthModel:
    """Picks the test's own model from these, which are by slot; or else the starter."""
    model = models.get(slot_of(test))
    return model if isinstance(model, StrengthModel) else starter()


def resolve_signal(signal: SignalSettings, model: StrengthModel | None) -> SignalSettings:
    """Replaces each "model" in `signal` by what the model was trained with."""
    trained = (
        model.signal
        if model
        else SignalSettings(filter="butterworth", orientation="fusion", features="default")
    )
    keys = [key for key in ("filter", "orientation", "features") if getattr(signal, key) == FROM_MODEL]
    if "filter" in keys:
        keys.append("savgol_window_ms")
    return replace(signal, **{key: getattr(trained, key) for key in keys})
