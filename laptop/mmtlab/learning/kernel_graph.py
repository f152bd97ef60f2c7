"""A sum of Gaussian kernels as an ONNX graph.

ONNX's own SVM operator adds in single precision, which is 0.01 off once the weights are large.
"""

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper
from sklearn.preprocessing import MinMaxScaler

from mmtbox.signals.streams import Floats
from mmtlab.learning.onnx_file import OPSET


def kernel_graph(
    scaler: MinMaxScaler, centres: Floats, gamma: float, weights: Floats, bias: Floats
) -> ModelProto:
    """`exp(-gamma * |scaled - centres|²) @ weights + bias`, with a column of `weights` for each output."""
    if not len(centres):  # an SVR whose labels all lie within epsilon
        centres, weights = np.zeros((1, centres.shape[1])), np.zeros((1, weights.shape[1]))
    constants = {
        "scale": scaler.scale_,
        "offset": scaler.min_,
        "low": 0.0 if scaler.clip else -np.inf,
        "high": 1.0 if scaler.clip else np.inf,
        "gamma": gamma,
        "cross": 2 * gamma * centres.T,
        "centre_terms": gamma * np.square(centres).sum(axis=1),
        "weights": weights,
        "bias": bias,
    }
    node = helper.make_node
    nodes = [
        node("Cast", ["features"], ["wide"], to=TensorProto.DOUBLE),
        node("Mul", ["wide", "scale"], ["stretched"]),
        node("Add", ["stretched", "offset"], ["shifted"]),
        node("Clip", ["shifted", "low", "high"], ["scaled"]),
        node("ReduceSumSquare", ["scaled"], ["squares"], axes=[1]),
        node("Mul", ["squares", "gamma"], ["row_terms"]),
        node("Add", ["row_terms", "centre_terms"], ["both_terms"]),
        node("MatMul", ["scaled", "cross"], ["products"]),
        node("Sub", ["products", "both_terms"], ["exponents"]),
        node("Exp", ["exponents"], ["kernels"]),
        node("MatMul", ["kernels", "weights"], ["sums"]),
        node("Add", ["sums", "bias"], ["result"]),
        node("Cast", ["result"], ["scores"], to=TensorProto.FLOAT),
    ]
    graph = helper.make_graph(
        nodes,
        "model",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, [None, centres.shape[1]])],
        [helper.make_tensor_value_info("scores", TensorProto.FLOAT, [None, weights.shape[1]])],
        [numpy_helper.from_array(np.asarray(value, np.float64), name) for name, value in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)])
