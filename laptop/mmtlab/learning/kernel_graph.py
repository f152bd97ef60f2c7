"""A sum of Gaussian kernels as an ONNX graph.

ONNX's own SVM operator adds in single precision, which is 0.01 off once the weights are large.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import ModelProto, TensorProto, helper

from mmtbox.core.streams import Floats
from mmtlab.learning.onnx_file import graph_of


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
    """All parts read the same features, and their outputs stand side by side."""
    nodes = [helper.make_node("Cast", ["features"], ["wide"], to=TensorProto.DOUBLE)]
    constants: dict[str, Floats] = {}
    for index, part in enumerate(parts):
        constants |= {
            f"{name}{index}": np.asarray(value, np.float64) for name, value in _constants(part).items()
        }
        for operator, inputs, output in _STEPS:
            names = [name if name == "wide" else f"{name}{index}" for name in inputs.split()]
            options: dict[str, Any] = {"axes": [1]} if operator == "ReduceSumSquare" else {}
            nodes.append(helper.make_node(operator, names, [f"{output}{index}"], **options))
    nodes.append(
        helper.make_node("Concat", [f"result{index}" for index in range(len(parts))], ["all"], axis=1)
    )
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
