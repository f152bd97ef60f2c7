"""Making the one ONNX file that a model is, and proving it against its original."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType
from sklearn.base import is_classifier

from mmtbox.core.errors import ModelError
from mmtbox.core.model import FORMAT_VERSION, METADATA_KEY, TEST_TOLERANCE, OnnxFile
from mmtbox.core.streams import Floats
from mmtbox.store.models import parse_model

# Old enough for every onnxruntime that the box supports.
OPSET, IR_VERSION = 15, 8
TEST_VECTORS = 8


def from_sklearn(estimator: Any, width: int) -> ModelProto:
    inputs = [("features", FloatTensorType([None, width]))]
    options = {id(estimator): {"zipmap": False}} if is_classifier(estimator) else None
    opsets = {"": OPSET, "ai.onnx.ml": 1}
    model: ModelProto = convert_sklearn(estimator, "model", inputs, target_opset=opsets, options=options)
    return model


def graph_of(
    nodes: Sequence[NodeProto], constants: Mapping[str, NDArray[Any]], row_shape: Sequence[int], outputs: int
) -> ModelProto:
    """Makes a model that goes from "features" to the last node's output, both in single precision."""
    graph = helper.make_graph(
        nodes,
        "model",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, [None, *row_shape])],
        [helper.make_tensor_value_info(nodes[-1].output[0], TensorProto.FLOAT, [None, outputs])],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)])


def sealed(
    model: ModelProto,
    metadata: Mapping[str, Any],
    inputs: Floats,
    expected: Floats,
    tolerance: float = TEST_TOLERANCE,
    test_vectors: int = TEST_VECTORS,
) -> bytes:
    """Gives a model's file, with its metadata and test vectors.

    Raises `ModelError` unless it gives `expected`, and loads as on the box if it is meant for that.
    """
    # Spread over the outputs, so that a damaged model cannot pass by giving one answer.
    by_output = expected.reshape(len(expected), -1)[:, 0].argsort(kind="stable")
    tested = by_output[np.linspace(0, len(expected) - 1, test_vectors).astype(int)]
    vectors = {
        "inputs": inputs[tested].astype(np.float32).astype(str).astype(float).tolist(),  # shortest spelling
        "outputs": expected[tested].astype(float).round(6).tolist(),
    }
    described = {"format_version": FORMAT_VERSION, **metadata, "test_vectors": vectors}
    model.metadata_props.add(key=METADATA_KEY, value=json.dumps(described, allow_nan=False))
    model.ir_version = IR_VERSION
    # The converter lists these in an order that changes from run to run.
    opsets = sorted({(opset.domain, opset.version) for opset in model.opset_import})
    del model.opset_import[:]
    for domain, version in opsets:
        model.opset_import.add(domain=domain, version=version)
    onnx_bytes: bytes = model.SerializeToString(deterministic=True)
    outputs = OnnxFile(onnx_bytes, "the exported model").run(inputs)
    worst = np.abs(outputs.reshape(expected.shape) - expected).max()
    if not worst <= tolerance:
        raise ModelError(
            f"the exported model is {worst:.2g} off its original, so nothing was written; "
            "leave out columns of huge numbers such as timestamps, or try another seed"
        )
    if not metadata.get("not_for_box"):
        parse_model(onnx_bytes, "the exported model")
    return onnx_bytes


@dataclass(frozen=True, eq=False)
class KernelSum:
    """`exp(-gamma * |scaled - centres|²) @ weights + bias`, with a column of `weights` for each output."""

    scale: Floats
    offset: Floats
    centres: Floats
    gamma: float
    weights: Floats
    bias: Floats | float = 0.0
    clipped: bool = False  # whether scaled inputs are held from 0 to 1


_STEPS = (
    ("Mul", "wide scale", "stretched"),
    ("Add", "stretched offset", "shifted"),
    ("Clip", "shifted low high", "scaled"),
    ("ReduceSumSquare", "scaled", "squares"),
    ("Mul", "squares gamma", "row_terms"),
    ("Add", "row_terms centre_terms", "both_terms"),
    ("MatMul", "scaled cross", "products"),
    ("Sub", "products both_terms", "exponents"),
    ("Exp", "exponents", "kernels"),
    ("MatMul", "kernels weights", "sums"),
    ("Add", "sums bias", "result"),
)


def kernel_graph(parts: Sequence[KernelSum]) -> ModelProto:
    """Makes a graph in which all parts read the same features, and their outputs stand side by side.

    ONNX's own SVM operator adds in single precision, which is 0.01 off once the weights are large.
    """
    nodes = [helper.make_node("Cast", ["features"], ["wide"], to=TensorProto.DOUBLE)]
    constants: dict[str, Floats] = {}
    for index, part in enumerate(parts):
        for name, value in _constants(part).items():
            constants[f"{name}{index}"] = np.asarray(value, np.float64)
        for operator, inputs, output in _STEPS:
            names = [name if name == "wide" else f"{name}{index}" for name in inputs.split()]
            options: dict[str, Any] = {"axes": [1]} if operator == "ReduceSumSquare" else {}
            nodes.append(helper.make_node(operator, names, [f"{output}{index}"], **options))
    results = [f"result{index}" for index in range(len(parts))]
    nodes.append(helper.make_node("Concat", results, ["all"], axis=1))
    nodes.append(helper.make_node("Cast", ["all"], ["scores"], to=TensorProto.FLOAT))
    return graph_of(nodes, constants, [len(parts[0].scale)], sum(part.weights.shape[1] for part in parts))


def _constants(part: KernelSum) -> dict[str, Floats | float]:
    centres, weights = part.centres, part.weights
    if not len(centres):  # an SVR whose labels all lie within epsilon
        centres, weights = np.zeros((1, centres.shape[1])), np.zeros((1, weights.shape[1]))
    return {
        "scale": part.scale,
        "offset": part.offset,
        "low": 0.0 if part.clipped else -np.inf,
        "high": 1.0 if part.clipped else np.inf,
        "gamma": part.gamma,
        "cross": 2 * part.gamma * centres.T,
        "centre_terms": part.gamma * np.square(centres).sum(axis=1),
        "weights": weights,
        "bias": part.bias,
    }
