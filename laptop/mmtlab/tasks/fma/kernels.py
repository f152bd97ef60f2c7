"""An item's default classifier: the mean of one on its kinematics and one on its random kernels."""

from collections.abc import Sequence

import numpy as np
from onnx import ModelProto, helper
from scipy.linalg import block_diag
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import cosine_similarity

from mmtbox.core.streams import Floats
from mmtbox.tasks.fma.model import SHARES
from mmtlab.learning.onnx_file import graph_of
from mmtlab.learning.stats import Labels

KERNEL_C, SHRINKAGE, MIN_SD = 0.03, 0.2, 1e-3
# Slow, short and halting movement scores low in many items. So the other items together count as up to this
# many of an item's own actions, which matters less and less as its own grow.
BORROWED_ACTIONS = 80


class KernelClassifier:
    """Learns from the first item's balanced rows and labels, and from the others' as far as they agree."""

    def __init__(self, items: Sequence[Floats], labels: Sequence[Labels]) -> None:
        scaled = [(rows - rows.mean(axis=0)) / (rows.std(axis=0) + MIN_SD) for rows in items]
        slopes, biases = zip(
            _discriminant(*_pooled([rows[:, :-SHARES] for rows in scaled], labels)),
            _logistic(*_pooled([rows[:, -SHARES:] for rows in scaled], labels)),
            strict=True,
        )
        # Both are linear, so one matrix holds them and the scaling.
        self._slopes = block_diag(*slopes) / (items[0].std(axis=0) + MIN_SD)[:, np.newaxis]
        self._means, self._biases = items[0].mean(axis=0), np.concatenate(biases)

    def probabilities(self, rows: Floats) -> Floats:
        logits = (rows - self._means) @ self._slopes + self._biases
        return np.asarray(softmax(logits.reshape(len(rows), 2, -1), axis=2).mean(axis=1))

    def to_onnx(self) -> ModelProto:
        nodes = [
            helper.make_node("Sub", ["features", "means"], ["centred"]),
            helper.make_node("Gemm", ["centred", "slopes", "biases"], ["joined"]),
            helper.make_node("Reshape", ["joined", "in_two"], ["logits"]),
            helper.make_node("Softmax", ["logits"], ["both"], axis=2),
            helper.make_node("ReduceMean", ["both"], ["probabilities"], axes=[1], keepdims=0),
        ]
        numbers = {"means": self._means, "slopes": self._slopes, "biases": self._biases}
        constants = {name: value.astype(np.float32) for name, value in numbers.items()}
        constants["in_two"] = np.array([0, 2, -1], np.int64)
        return graph_of(nodes, constants, self._means.shape, len(self._biases) // 2)


def _pooled(items: Sequence[Floats], labels: Sequence[Labels]) -> tuple[Floats, Labels, Floats]:
    """Joins the items' rows and labels, and weighs each item by how like the first's its scores look."""
    looks = [_means(rows, own, 1.0).ravel() for rows, own in zip(items, labels, strict=True)]
    counts = list(map(len, items))
    weights = cosine_similarity(looks)[0].clip(0) * BORROWED_ACTIONS / (sum(counts[1:]) + BORROWED_ACTIONS)
    return np.vstack(items), np.concatenate(labels), np.repeat([1, *weights[1:]], counts)


def _means(rows: Floats, labels: Labels, weights: Floats | float) -> Floats:
    members = (labels == np.unique(labels)[:, np.newaxis]) * weights
    return np.asarray(members @ rows / members.sum(axis=1, keepdims=True))


def _discriminant(rows: Floats, labels: Labels, weights: Floats) -> tuple[Floats, Floats]:
    """Gives the slopes and biases of a shrinkage LDA. scikit-learn's takes no weights."""
    means = _means(rows, labels, weights)
    within = np.cov(rows - means[labels], rowvar=False, aweights=weights, bias=True)
    shrunk = (1 - SHRINKAGE) * within + SHRINKAGE * np.diag(within.diagonal() + MIN_SD)
    slopes = np.linalg.solve(shrunk, means.T)
    return slopes, -(means.T * slopes).sum(axis=0) / 2


def _logistic(rows: Floats, labels: Labels, weights: Floats) -> tuple[Floats, Floats]:
    fitted = LogisticRegression(C=KERNEL_C, max_iter=1000).fit(rows, labels, weights)
    first = int(labels.max() == 1)  # With two classes it gives the second's logit alone, over the first's 0.
    return np.pad(fitted.coef_.T, [(0, 0), (first, 0)]), np.pad(fitted.intercept_, (first, 0))
