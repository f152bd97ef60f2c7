"""The strength models, and fitting any of them by name."""

import warnings
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
import sklearn
from onnx import ModelProto
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVR

from mmtbox.core.streams import Floats
from mmtlab.learning import held_out
from mmtlab.learning.onnx_file import KernelSum, from_sklearn, kernel_graph
from mmtlab.learning.optimisers import Optimiser, ParticleSwarm, Search
from mmtlab.learning.stats import Labels, rmse
from mmtlab.tasks.strength.recipe import ALGORITHMS, Recipe

EPSILON = 0.1
LOG10_BOUNDS = np.array([[0.0, 2.0], [-3.0, 0.0]])  # C from 1 to 100, gamma from 0.001 to 1
LOG10_STEP = 0.05  # closer settings than this give the same error, so each is tried once
# Error on whole people is noisy, and needs the more rows. Held out one by one, they are slower to fit too.
MAX_GROUPED_ROWS, MAX_UNGROUPED_ROWS = 1000, 400
SVR_SWARM = ParticleSwarm(members=10, iterations=100, pull=1.7, patience=10)
BPNN_SWARM = ParticleSwarm(members=5, iterations=100, pull=4.494)
TREES, LEAF_SIZE = 100, 5
HIDDEN_UNITS = 5
MAX_LEVELS = 12  # as many as the MMT scale has, with plus and minus
ORDINAL_C = 10.0
STEP_SCALE = 3.0


def _scaler() -> Any:
    # Far from its data an RBF falls back to the middle, which would mark down the very strongest lifts.
    return MinMaxScaler(clip=True)


def tuned_svr(
    rows: Floats, labels: Floats, groups: Labels, optimiser: Optimiser, seed: int
) -> tuple[Pipeline, Search]:
    """Gives an unfitted SVR, with the C and gamma that do best on held-out groups of these rows alone."""
    # The ranges suit labels that vary by about one, as grades do. Scaling C and epsilon scales the label.
    spread = float(labels.std()) or 1.0
    limit = MAX_GROUPED_ROWS if len(np.unique(groups)) < len(rows) else MAX_UNGROUPED_ROWS
    sample = np.sort(np.random.default_rng(seed).permutation(len(rows))[:limit])
    splits = held_out.by_group(groups[sample], seed)
    if len(splits) < 2:
        splits = held_out.at_random(len(sample), seed)
    error = _CrossValidation(rows[sample], labels[sample] / spread, splits)
    # C weighs a sum over rows, so a sample needs a larger one to behave as the whole table will.
    boost = len(rows) / len(sample)
    cost = cache(lambda c, gamma: spread * error.rmse(c * boost, gamma))
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        search = optimiser.minimise(lambda point: cost(*_settings_at(point)), LOG10_BOUNDS, seed)
    c, gamma = _settings_at(search.best)
    return make_pipeline(_scaler(), SVR(C=c * spread, gamma=gamma, epsilon=EPSILON * spread)), search


def _settings_at(point: Floats) -> list[float]:
    return [float(10 ** (round(value / LOG10_STEP) * LOG10_STEP)) for value in point]


class _CrossValidation:
    """An SVR's held-out error. Distances are measured once, since only the kernel's width changes."""

    def __init__(self, rows: Floats, labels: Floats, splits: list[held_out.Fold]) -> None:
        self._folds = []
        # libsvm keeps a kernel in single precision, but takes it in double. New memory for each is slow.
        self._kernel = np.empty(len(rows) ** 2)
        for train, test in splits:
            if len(train):
                scaled = _scaler().fit(rows[train]).transform(rows)
                within, across = (cdist(scaled[part], scaled[train], "sqeuclidean") for part in (train, test))
                self._folds.append((within.astype(np.float32), labels[train], across, labels[test]))

    def rmse(self, c: float, gamma: float) -> float:
        svr, off = SVR(kernel="precomputed", C=c, epsilon=EPSILON), [np.zeros(int(not self._folds))]
        for within, known, across, actual in self._folds:
            kernel = self._kernel[: within.size].reshape(within.shape)
            svr.fit(np.exp(-gamma * within, out=kernel), known)
            off.append(np.exp(-gamma * across[:, svr.support_]) @ svr.dual_coef_[0] + svr.intercept_ - actual)
        return float(np.sqrt(np.square(np.concatenate(off)).mean()))


@dataclass(frozen=True, eq=False)
class Fitted:
    algorithm: str
    pipeline: Pipeline
    search: Search | None

    def predict(self, rows: Floats) -> Floats:
        if isinstance(svr := self.pipeline[-1], SVR) and len(
            svr.support_
        ):  # libsvm's own takes ten times as long
            kernel = rbf_kernel(self.pipeline[0].transform(rows), svr.support_vectors_, svr.gamma)
            return np.asarray(kernel @ svr.dual_coef_[0] + svr.intercept_)
        return np.asarray(self.pipeline.predict(rows))

    def refitted(self, rows: Floats, labels: Floats) -> "Fitted":
        """Fits a copy on other rows, with the settings already found."""
        return replace(self, pipeline=clone(self.pipeline).fit(rows, labels))

    def to_onnx(self) -> ModelProto:
        *scaling, (name, last) = self.pipeline.steps
        if isinstance(last, SVR):
            scaler, centres = self.pipeline[0], last.support_vectors_
            terms = (last.gamma, last.dual_coef_.T, last.intercept_)
            return kernel_graph([KernelSum(scaler.scale_, scaler.min_, centres, *terms, scaler.clip)])
        exported = Pipeline([*scaling, (name, getattr(last, "network_", last))])
        return from_sklearn(exported, self.pipeline.n_features_in_)

    def __str__(self) -> str:
        last = self.pipeline[-1]
        if isinstance(last, Ordinal):
            details = f"cumulative logits, {len(last.levels_)} levels"
        elif isinstance(last, Bpnn):
            details = f"{HIDDEN_UNITS} hidden units"
        elif isinstance(last, RandomForestRegressor):
            details = f"{TREES} trees, leaf size {LEAF_SIZE}"
        else:
            details = f"RBF kernel, C {last.C:.3g}, gamma {last.gamma:.3g}, epsilon {last.epsilon:.2g}"
        return f"{ALGORITHMS[self.algorithm]} ({details})"


def fit(recipe: Recipe, rows: Floats, labels: Floats, groups: Labels) -> Fitted:
    """Fits the recipe's model. Scaling and tuning see these rows alone, and hold out whole `groups`."""
    search = None
    if recipe.algorithm == "pso-svr":
        swarm = replace(SVR_SWARM, patience=None) if recipe.full_search else SVR_SWARM
        pipeline, search = tuned_svr(rows, labels, groups, swarm, recipe.seed)
    elif recipe.algorithm == "svr":
        pipeline = make_pipeline(MinMaxScaler(), SVR(C=10.0, gamma=0.1, epsilon=EPSILON))
    elif recipe.algorithm == "forest":
        # Trees need no scaler, and one would round values across their thresholds in ONNX.
        forest = RandomForestRegressor(TREES, min_samples_leaf=LEAF_SIZE, max_features=1 / 3)
        pipeline = make_pipeline(forest.set_params(random_state=recipe.seed))
    elif recipe.algorithm == "ordinal":
        pipeline = make_pipeline(_scaler(), Ordinal())
    else:
        # Inputs on both sides of zero, or the first steps can switch every ReLU off for good.
        starter = BPNN_SWARM if recipe.algorithm == "pso-bpnn" else None
        pipeline = make_pipeline(MinMaxScaler((-1, 1), clip=True), Bpnn(recipe.seed, starter))
    pipeline.fit(rows, labels)
    return Fitted(recipe.algorithm, pipeline, search or getattr(pipeline[-1], "search_", None))


def _network_of(weights: list[Floats], biases: list[Floats], **options: Any) -> MLPRegressor:
    """Makes a network with these weights. scikit-learn takes them only in place of a first step's."""
    network = MLPRegressor(hidden_layer_sizes=(len(biases[0]),), **options)
    network.partial_fit(np.zeros((1, len(weights[0]))), [0.0])
    network.coefs_, network.intercepts_ = weights, biases
    network.best_loss_, network.loss_curve_ = np.inf, []
    return network


class Bpnn(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The papers' small neural network, trained from random weights or the best that an optimiser finds."""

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

            def error(point: Floats) -> float:
                weights, biases = self._unpack(point)
                output = np.maximum(rows @ weights[0] + biases[0], 0) @ weights[1] + biases[1]
                return float(spread * rmse(scaled, output[:, 0]))

            reach = np.sqrt(6 / (rows.shape[1] + HIDDEN_UNITS))  # as for random starting weights
            bounds = np.tile([-reach, reach], (HIDDEN_UNITS * (rows.shape[1] + 2) + 1, 1))
            self.search_ = self.optimiser.minimise(error, bounds, self.seed)
            network = _network_of(*self._unpack(self.search_.best.copy()), warm_start=True, **options)
        # The papers fix the count of iterations.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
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
    """An ordinal model: cumulative logits with shared slopes. The score is the expected label.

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
        """The same function as a network, with a logistic unit for each step, which can be exported."""
        steps = np.diff(self.levels_)
        slopes, offsets = np.split(self.logit_.coef_[0], [-len(steps)])
        weights = [np.outer(slopes, np.ones(len(steps))), steps[:, np.newaxis]]
        biases = [STEP_SCALE * offsets + self.logit_.intercept_, self.levels_[:1]]
        return _network_of(weights, biases, activation="logistic")

    def _asked(self, rows: Floats) -> Floats:
        """Repeats each row for each step. The step's column is enlarged so that the penalty spares it."""
        count = len(self.levels_) - 1
        return np.hstack([rows.repeat(count, axis=0), np.tile(STEP_SCALE * np.eye(count), (len(rows), 1))])
