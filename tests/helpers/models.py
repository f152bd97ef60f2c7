"""Altered copies of a model, and the signal settings that training uses."""

import json

import onnx

from helpers.paths import FIXTURES
from mmtbox.core.settings import SignalSettings

# Written when format 1 was new. Never regenerate it: clinics keep their old models.
FORMAT_1 = FIXTURES / "model-v1.onnx"
SIGNAL = SignalSettings(filter="butterworth", orientation="fusion", features="default")


def with_metadata(**changes):
    model = onnx.load(FORMAT_1)
    (entry,) = model.metadata_props
    entry.value = json.dumps(json.loads(entry.value) | changes)
    return model.SerializeToString()
