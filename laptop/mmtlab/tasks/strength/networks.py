"""The papers' small neural network, and an ordinal model that exports in the same shape."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPRegressor

from mmtbox.core.streams import Floats
from mmtlab.learning.optimisers import Optimiser

HIDDEN_UNITS = 5
MAX_LEVELS = 12  # as many as the MMT scale has, with plus and minus
ORDINAL_C = 10.0
STEP_SCALE = 3.0


def _network_of(weights: list[Floats], biases: list[Floats], **options: Any) -> MLPRegressor:
    """scikit-learn takes starting weights only in place of those of a first step."""
    network = MLPRegressor(hidden_layer_sizes=(len(biases[0]),), **options)
    network.partial_fit(np.zeros((1, len(weights[0]))), [0.0])
    network.coefs_, network.intercepts_ = weights, biases
    network.best_loss_, network.loss_curve_ = np.inf, []
    return network


class Bpnn(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Backpropagation, from random weights or from the best that an optimiser finds."""

    def __init__(self, seed: int = 0, optimiser: Optimiser | None = None) -> None:
        self.seed, self.optimiser = seed, optimiser

    def fit(self, rows: Floats, labels: Floats) -> Self:
        mean, spread = labels.mean(), labels.std() or 1.0
        scaled = (labels - mean) / spread
        options: dict[str, Any] = {
            "learning_rate_init": 0.01,
            "max_iter": 1000,
            "tol": 1e-6,
            "n_iter_no_change": 50,
            "random_state": self.seed,
        }
        network, self.search_ = MLPRegressor(hidden_layer_sizes=(HIDDEN_UNITS,), **options), None
        if self.optimiser:

            def rmse(point: Floats) -> float:
                weights, biases = self._unpack(point)
                output = np.maximum(rows @ weights[0] + biases[0], 0) @ weights[1] + biases[1]
                return float(spread * np.sqrt(np.square(output[:, 0] - scaled).mean()))

            reach = np.sqrt(6 / (rows.shape[1] + HIDDEN_UNITS))  # as for random starting weights
            bounds = np.tile([-reach, reach], (HIDDEN_UNITS * (rows.shape[1] + 2) + 1, 1))
            self.search_ = self.optimiser.minimise(rmse, bounds, self.seed)
            network = _network_of(*self._unpack(self.search_.best.copy()), warm_start=True, **options)
        with warnings.catch_warnings(
            action="ignore", category=ConvergenceWarning
        ):  # the papers fix the count
            network.fit(rows, scaled)
        network.coefs_[1] = network.coefs_[1] * spread
        network.intercepts_[1] = network.intercepts_[1] * spread + mean
        self.network_ = network
        return self

    def predict(self, rows: Floats) -> Floats:
        return np.asarray(self.network_.predict(rows))

    @staticmethod
    def _unpack(point: Floats) -> tuple[list[Floats], list[Floats]]:
        layers = point[1:].reshape(-1, HIDDEN_UNITS)
        return [layers[2:], layers[1][:, np.newaxis]], [layers[0], point[:1]]


class Ordinal(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Cumulative logits with shared slopes. The score is the expected label.

    One logistic regression answers "is it above this level?" for every level at once.
    """

    def fit(self, rows: Floats, labels: Floats) -> Self:
        levels = np.unique(labels)
        if len(levels) > MAX_LEVELS:
            levels = np.linspace(levels[0], levels[-1], MAX_LEVELS)
        self.levels_ = levels if len(levels) > 1 else np.repeat(levels, 2)
        above = labels[:, np.newaxis] > (self.levels_[:-1] + self.levels_[1:]) / 2
        if len(levels) == 1:
            above[::2] = True  # any fit will do, since the step that it weighs is zero
        self.logit_ = LogisticRegression(C=ORDINAL_C, max_iter=2000).fit(self._asked(rows), above.ravel())
        return self

    def predict(self, rows: Floats) -> Floats:
        above = self.logit_.predict_proba(self._asked(rows))[:, 1].reshape(len(rows), -1)
        return np.asarray(self.levels_[0] + above @ np.diff(self.levels_))

    @property
    def network_(self) -> MLPRegressor:
        """The same function, with a logistic unit for each step."""
        steps = np.diff(self.levels_)
        slopes, offsets = np.split(self.logit_.coef_[0], [-len(steps)])
        weights = [np.outer(slopes, np.ones(len(steps))), steps[:, np.newaxis]]
        return _network_of(
            weights, [STEP_SCALE * offsets + self.logit_.intercept_, self.levels_[:1]], activation="logistic"
        )

    def _asked(self, rows: Floats) -> Floats:
        """Each row once for each step. The step's column is enlarged so that the penalty spares it."""
        count = len(self.levels_) - 1
        return np.hstack([rows.repeat(count, axis=0), np.tile(STEP_SCALE * np.eye(count), (len(rows), 1))])
