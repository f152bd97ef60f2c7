"""A strength model: one ONNX file whose metadata says what it must be fed."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.errors import ConfigError, ModelError
from mmtbox.settings import FROM_MODEL, SignalSettings
from mmtbox.signals.features import ANGLE_FEATURES, feature_units
from mmtbox.signals.streams import Floats
from mmtbox.store.text import read_bytes

# onnxruntime reports to its maker by default, and reads this switch only while it is being imported.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

FORMAT_VERSION = 1
METADATA_KEY = "mmtbox"
MAX_BYTES = 100_000_000
TEST_TOLERANCE = 1e-3
RANGE_MARGIN = 0.25  # of the training span: beyond this a feature is far outside


def open_session(onnx_bytes: bytes) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # idle pools would spin on a small Pi
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(onnx_bytes, options, providers=["CPUExecutionProvider"])


class Model:
    """A model that has been checked: the box knows its features, and it passes its own test vectors."""

    def __init__(self, onnx_bytes: bytes, name: str) -> None:
        self.onnx_bytes = onnx_bytes
        self.name = name
        self.sha256 = hashlib.sha256(onnx_bytes).hexdigest()
        try:
            self._session = open_session(onnx_bytes)
            stored = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
        except Exception:  # onnxruntime's errors share no narrower base
            raise ModelError(f"{name}: not an ONNX model, or cut short; copy it again") from None
        if stored is None:
            raise ModelError(f"{name}: has no mmtbox metadata; make the model with `mmtlab train`")
        try:
            self.metadata: dict[str, Any] = json.loads(stored)
            self._read_metadata(self.metadata)
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from None
        except (KeyError, TypeError, ValueError, ConfigError) as error:
            raise ModelError(f"{name}: its metadata is damaged ({error}); train it again") from None

    def _read_metadata(self, metadata: dict[str, Any]) -> None:
        if metadata["format_version"] > FORMAT_VERSION:
            raise ModelError(
                f"is format {metadata['format_version']}, newer than this mmtbox; upgrade mmtbox"
            )
        if metadata["task"] != "strength":
            raise ModelError(f"is a model for {metadata['task']!r}; use a strength model")
        self.muscles: tuple[str, ...] = tuple(metadata["muscles"])
        self.features: tuple[str, ...] = tuple(metadata["features"])
        self.signal = SignalSettings(**metadata["signal"])
        self.demo = bool(metadata["training"]["simulated"])
        known_units = feature_units(self.muscles)
        for feature, unit in zip(self.features, metadata["units"], strict=True):
            if feature not in known_units or known_units[feature] != unit:
                raise ModelError(
                    f"needs {feature!r} in {unit!r}, which the box cannot compute; train on the box's exams"
                )
        low, high = np.array(metadata["feature_ranges"], float).reshape(len(self.features), 2).T
        margin = RANGE_MARGIN * (high - low) + 1e-6
        self._familiar = (low - margin, high + margin)
        self._check(metadata["test_vectors"]["inputs"], metadata["test_vectors"]["outputs"])

    def _check(self, inputs: list[list[float]], outputs: list[float]) -> None:
        try:
            errors = np.abs(self.predict(np.array(inputs)) - outputs)
        except Exception:
            raise ModelError("its inputs are not the features that it names; train it again") from None
        if not errors.max() <= TEST_TOLERANCE:
            raise ModelError("fails its own test vectors, so it is damaged; copy it again")

    def predict(self, rows: Floats) -> Floats:
        """A score for each row of features, in the order of `features`."""
        feed = {self._session.get_inputs()[0].name: rows.astype(np.float32)}
        return np.ravel(self._session.run(None, feed)[0]).astype(np.float64)

    def score(self, features: Mapping[str, float]) -> tuple[float, bool]:
        """The score, and whether any feature lies far outside the training data."""
        row = np.array([features[name] for name in self.features])
        unfamiliar = np.any((row < self._familiar[0]) | (row > self._familiar[1]))
        return float(self.predict(row[np.newaxis])[0]), bool(unfamiliar)

    def misfit(self, muscles: Sequence[str], signal: SignalSettings) -> str | None:
        """Why these muscles and settings cannot feed the model, or None if they can."""
        if missing := [muscle for muscle in self.muscles if muscle not in muscles]:
            return f"needs sEMG from {', '.join(missing)}, and there is only {', '.join(muscles)}"
        signal = resolve_signal(signal, self)
        compared = ["filter"]
        if self.signal.filter == "savgol":
            compared.append("savgol_window_ms")
        if set(ANGLE_FEATURES) & set(self.features):
            compared.append("orientation")
        for key in compared:
            if (trained := getattr(self.signal, key)) != getattr(signal, key):
                return f"was trained with {key} {trained!r}, not {getattr(signal, key)!r}"
        return None

    def to_json(self) -> dict[str, Any]:
        described = ("task", "algorithm", "features", "signal", "training", "validation")
        identity = {"name": Path(self.name).name, "sha256": self.sha256, "demo": self.demo}
        return identity | {key: self.metadata.get(key) for key in described}


def resolve_signal(signal: SignalSettings, model: Model | None) -> SignalSettings:
    """`signal` with each "model" replaced by what the model was trained with."""
    trained = (
        model.signal
        if model
        else SignalSettings(filter="butterworth", orientation="fusion", features="default")
    )
    keys = [key for key in ("filter", "orientation", "features") if getattr(signal, key) == FROM_MODEL]
    if "filter" in keys:
        keys.append("savgol_window_ms")
    return replace(signal, **{key: getattr(trained, key) for key in keys})


def load_model(path: str | Path | None = None) -> Model:
    """The model in `path`, or the starter model that ships with mmtbox."""
    if not path:
        return Model((resources.files("mmtbox.models") / "starter.onnx").read_bytes(), "starter.onnx")
    return Model(read_bytes(Path(path), MAX_BYTES, ModelError), str(path))
