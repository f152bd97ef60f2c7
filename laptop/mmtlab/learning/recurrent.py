"""Recurrent classifiers. This is the only module that imports PyTorch."""

import numpy as np
import torch
from onnx import ModelProto, helper

from mmtbox.core.streams import Floats
from mmtlab.learning.onnx_file import graph_of
from mmtlab.learning.stats import Labels

HIDDEN_UNITS = 16
LEARNING_RATE, BATCH, EPOCHS = 0.01, 16, 50
MAX_GRADIENT = 1.0

torch.set_num_threads(1)  # so that no result depends on the number of cores


class Recurrent(torch.nn.Module):
    """Scales, averages each `pool` steps, runs both ways, and classifies the two last states."""

    def __init__(self, cell: str, scale: Floats, classes: int, pool: int) -> None:
        super().__init__()
        self._scale, self._pool = torch.tensor(scale, dtype=torch.float32), pool
        kind = {"gru": torch.nn.GRU, "lstm": torch.nn.LSTM}[cell]
        self.cell = kind(len(scale), HIDDEN_UNITS, batch_first=True, bidirectional=True)
        self.head = torch.nn.Linear(2 * HIDDEN_UNITS, classes)

    def forward(self, sequences: torch.Tensor) -> torch.Tensor:
        grouped = (sequences * self._scale).reshape(len(sequences), -1, self._pool, len(self._scale))
        _, state = self.cell(grouped.mean(dim=2))
        last = state[0] if isinstance(state, tuple) else state
        logits: torch.Tensor = self.head(torch.cat([last[0], last[1]], dim=1))
        return logits

    def probabilities(self, sequences: Floats) -> Floats:
        with torch.no_grad():
            return np.asarray(self(torch.tensor(sequences, dtype=torch.float32)).softmax(dim=1))

    def gru_to_onnx(self, steps: int) -> ModelProto:
        """Builds the ONNX graph from the weights, since PyTorch's exporters keep changing."""
        state = {name: value.numpy() for name, value in self.state_dict().items()}

        def both_ways(name: str) -> Floats:
            gates = [np.split(state[f"cell.{name}_l0{way}"], 3) for way in ("", "_reverse")]
            return np.stack([np.concatenate([update, reset, new]) for reset, update, new in gates])

        constants = {
            "scale": self._scale.numpy(),
            "pooling": np.array([0, -1, self._pool, len(self._scale)]),
            "input_weights": both_ways("weight_ih"),
            "state_weights": both_ways("weight_hh"),
            "biases": np.hstack([both_ways("bias_ih"), both_ways("bias_hh")]),
            "head_weights": state["head.weight"],
            "head_biases": state["head.bias"],
        }
        node = helper.make_node
        nodes = [
            node("Mul", ["features", "scale"], ["scaled"]),
            node("Reshape", ["scaled", "pooling"], ["grouped"]),
            node("ReduceMean", ["grouped"], ["pooled"], axes=[2], keepdims=0),
            node("Transpose", ["pooled"], ["by_step"], perm=[1, 0, 2]),
            node(
                "GRU",
                ["by_step", "input_weights", "state_weights", "biases"],
                ["", "last"],
                hidden_size=HIDDEN_UNITS,
                direction="bidirectional",
                linear_before_reset=1,
            ),
            node("Transpose", ["last"], ["by_row"], perm=[1, 0, 2]),
            node("Flatten", ["by_row"], ["joined"]),
            node("Gemm", ["joined", "head_weights", "head_biases"], ["logits"], transB=1),
            node("Softmax", ["logits"], ["probabilities"], axis=1),
        ]
        return graph_of(nodes, constants, [steps, len(self._scale)], self.head.out_features)


def fit_recurrent(
    cell: str, sequences: Floats, labels: Labels, classes: int, seed: int, pool: int = 1
) -> Recurrent:
    """Trains a network on `sequences`, by example, step and signal. `labels` are numbers below `classes`."""
    torch.manual_seed(seed)
    network = Recurrent(cell, 1 / np.maximum(sequences.std(axis=(0, 1)), 1e-3), classes, pool)
    optimiser = torch.optim.Adam(network.parameters(), lr=LEARNING_RATE)
    inputs, targets = torch.tensor(sequences, dtype=torch.float32), torch.tensor(labels)
    for _ in range(EPOCHS):
        for batch in torch.split(torch.randperm(len(inputs)), BATCH):
            optimiser.zero_grad()
            torch.autograd.backward(torch.nn.functional.cross_entropy(network(inputs[batch]), targets[batch]))
            torch.nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT)
            optimiser.step()
    return network
