"""What every model is: one ONNX file whose metadata says what it must be fed, and how to test it."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from mmtbox.core.command import library_error
from mmtbox.core.errors import ModelError
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Floats

# onnxruntime reports to its maker by default, and reads this switch only while it is being imported.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

FORMAT_VERSION = 3  # A reader of format 2 would let a good strength model decide where it is unsure.
METADATA_KEY = "mmtbox"

# A model is refused when an output differs from its stored test vector by more than this. Source: convention.
TEST_TOLERANCE = 1e-3


class OnnxFile:
    """A file that onnxruntime has opened. Nothing is known yet about what it computes."""

    def __init__(self, onnx_bytes: bytes, name: str) -> None:
        self.onnx_bytes, self.name = onnx_bytes, name
        try:
            import onnxruntime  # It takes 20 MiB, and reading the record needs no model.
        except ImportError as error:
            raise library_error(error) from None
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1  # idle pools would spin on a Pi
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(onnx_bytes, options, ["CPUExecutionProvider"])
            self._input = self._session.get_inputs()[0].name
        except Exception:  # onnxruntime's errors share no narrower base
            raise ModelError(f"{name}: not an ONNX model, or cut short; copy it again") from None

    def metadata(self) -> Any:
        stored = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
        if stored is None:
            raise ModelError("has no mmtbox metadata; make the model with `mmtlab train`")
        return json.loads(stored)

    def run(self, inputs: Floats) -> Floats:
        """Runs the model, and gives its last output: a classifier lists labels before probabilities."""
        return np.asarray(self._session.run(None, {self._input: inputs.astype(np.float32)})[-1], np.float64)


@dataclass(frozen=True)
class Role:
    """Whether a strength model decides grades above 3, or only scores."""

    decides: bool
    why: str

    def __str__(self) -> str:
        return f"{'decides grades above 3' if self.decides else 'only scores'}, since {self.why}"


class Model:
    """A model that the box knows how to feed, and that has passed its own test vectors. See `load_model`.

    Attributes:
        task: "strength", "intent" or "fma".
        name, sha256, onnx_bytes: Its file's name, hash and content.
        demo: Whether it was trained on simulated people.
        metadata: All that its file says of it: see docs/formats.md.
        described: The keys of that which `to_json` repeats.
        why_not_installed: Why it serves only for recordings, or None.
    """

    task: ClassVar[str]
    described: ClassVar[tuple[str, ...]] = ()
    why_not_installed: str | None = None

    def __init__(self, file: OnnxFile, metadata: dict[str, Any]) -> None:
        self._file, self.metadata = file, metadata
        self.onnx_bytes, self.name = file.onnx_bytes, file.name
        self.sha256 = hashlib.sha256(file.onnx_bytes).hexdigest()
        self.demo = bool(metadata["training"]["simulated"])
        inputs, outputs = (np.array(metadata["test_vectors"][key], float) for key in ("inputs", "outputs"))
        try:
            errors = np.abs(file.run(inputs).reshape(outputs.shape) - outputs)
        except Exception:
            raise ModelError("its inputs are not the features that it names; train it again") from None
        if not errors.max() <= TEST_TOLERANCE:
            raise ModelError("fails its own test vectors, so it is damaged; copy it again")

    @property
    def slot(self) -> str:
        """Its task, and after a hyphen any part of that. A box uses one model for each slot."""
        return self.task

    def is_for(self, patient_id: str | None, side: str) -> bool:
        """Whether it may be used for this patient's side. One that was trained for another's may not."""
        return True

    def misfit(self, settings: Settings, muscles: tuple[str, ...] | None = None) -> str | None:
        """Why these settings cannot feed the model, or None. A recording has `muscles` of its own."""
        return None

    def role(self, settings: Settings) -> Role | None:
        """Says whether a strength model decides under these settings, and why. None for other tasks."""
        return None

    @property
    def identity(self) -> dict[str, Any]:
        """Its `name`, `sha256` and `demo`."""
        return {"name": Path(self.name).name, "sha256": self.sha256, "demo": self.demo}

    def to_json(self) -> dict[str, Any]:
        """Its identity, inputs, training and validation, as plain values."""
        keys = ("task", "algorithm", *self.described, "training", "validation")
        return self.identity | {key: self.metadata.get(key) for key in keys}


M = TypeVar("M", bound=Model)


def require(model: Model, kind: type[M]) -> M:
    if not isinstance(model, kind):
        raise ModelError(f"{model.name}: is a model for {model.task}; use one for {kind.task}")
    return model


def task_of_slot(slot: str) -> str:
    return slot.partition("-")[0]


def missing_muscles(needed: tuple[str, ...], present: tuple[str, ...]) -> str | None:
    if missing := [muscle for muscle in needed if muscle not in present]:
        return f"needs sEMG from {', '.join(missing)}, and there is only {', '.join(present)}"
    return None
