"""A fitted pipeline as one ONNX file, with the metadata that the box reads."""

import json
from dataclasses import asdict

import numpy as np
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType
from sklearn.pipeline import Pipeline

from mmtbox.errors import ModelError
from mmtbox.grading.model import FORMAT_VERSION, METADATA_KEY, TEST_TOLERANCE, Model
from mmtbox.signals.features import feature_units
from mmtlab.svr import Errors, describe
from mmtlab.table import TrainingTable

OPSETS = {"": 15, "ai.onnx.ml": 1}  # old enough for every onnxruntime that the box supports
IR_VERSION = 8
TEST_VECTORS = 8


def export(pipeline: Pipeline, table: TrainingTable, validation: dict[str, Errors], seed: int) -> Model:
    """Raises `ModelError` unless the box's own loader gives scikit-learn's score for every row."""
    expected = pipeline.predict(table.rows)
    # Spread over the scale, so that a damaged model cannot pass by giving one score.
    tested = np.argsort(expected, kind="stable")[np.linspace(0, len(expected) - 1, TEST_VECTORS).astype(int)]
    units = feature_units(table.muscles)
    metadata = {
        "format_version": FORMAT_VERSION,
        "task": "strength",
        "algorithm": describe(pipeline),
        "muscles": table.muscles,
        "features": table.features,
        "units": [units[name] for name in table.features],
        "signal": asdict(table.signal),
        "training": {
            "simulated": table.simulated,
            "people": table.person_count,
            "repetitions": len(table.rows),
            "seed": seed,
        },
        "validation": validation,
        "feature_ranges": np.column_stack([table.rows.min(axis=0), table.rows.max(axis=0)]).tolist(),
        "test_vectors": {
            "inputs": table.rows[tested].tolist(),
            "outputs": expected[tested].round(6).tolist(),
        },
    }
    inputs = [("features", FloatTensorType([None, len(table.features)]))]
    onnx_model = convert_sklearn(pipeline, "strength", inputs, target_opset=OPSETS)
    onnx_model.ir_version = IR_VERSION
    # The converter lists these in an order that changes from run to run.
    opsets = sorted({(opset.domain, opset.version) for opset in onnx_model.opset_import})
    del onnx_model.opset_import[:]
    for domain, version in opsets:
        onnx_model.opset_import.add(domain=domain, version=version)
    onnx_model.metadata_props.add(key=METADATA_KEY, value=json.dumps(metadata))

    model = Model(onnx_model.SerializeToString(deterministic=True), "the exported model")
    worst = np.abs(model.predict(table.rows) - expected).max()
    if not worst <= TEST_TOLERANCE:
        raise ModelError(f"the exported model is {worst:.2g} off scikit-learn's score; upgrade skl2onnx")
    return model
