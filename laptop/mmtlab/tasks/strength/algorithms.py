"""Fitting any of the models by name. The SVR has the papers' fixed settings, or is tuned by a swarm."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sklearn
from onnx import ModelProto
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVR

from mmtbox.core.streams import Floats
from mmtlab.learning import held_out
from mmtlab.learning.onnx_file import KernelSum, from_sklearn, kernel_graph
from mmtlab.learning.optimisers import Optimiser, ParticleSwarm, Search
from mmtlab.learning.stats import Labels
from mmtlab.tasks.strength.networks import HIDDEN_UNITS, Bpnn, Ordinal
from mmtlab.tasks.strength.recipe import ALGORITHMS, Recipe

EPSILON = 0.1
LOG10_BOUNDS = np.array([[0.0, 2.0], [-3.0, 0.0]])  # C from 1 to 100, gamma from 0.001 to 1
LOG10_STEP = 0.05  # closer settings than this give the same error, so each is tried once
# Error on whole people is noisy, and needs the more rows. Held out one by one, they are slower to fit too.
MAX_GROUPED_ROWS, MAX_UNGROUPED_ROWS = 1000, 400


def papers_svr() -> Pipeline:
    return make_pipeline(MinMaxScaler(), SVR(C=10.0, gamma=0.1, epsilon=EPSILON))


def _scaler() -> Any:
    # Far from its data an RBF falls back to the middle, which would mark down the very strongest lifts.
    return MinMaxScaler(clip=True)


def tuned_svr(
    rows: Floats, labels: Floats, groups: Labels, optimiser: Optimiser, seed: int
) -> tuple[Pipeline, Search]:
    """Unfitted, with the C and gamma that do best on held-out groups of these rows alone."""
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
    """Scales each fold and measures its distances once, since only the kernel's width changes."""

    def __init__(self, rows: Floats, labels: Floats, splits: list[held_out.Fold]) -> None:
        self._folds = []
        for train, test in splits:
            if len(train):
                scaled = _scaler().fit(rows[train]).transform(rows)
                within, across = (cdist(scaled[part], scaled[train], "sqeuclidean") for part in (train, test))
                self._folds.append((within, labels[train], across, labels[test]))

    def rmse(self, c: float, gamma: float) -> float:
        svr, off = SVR(kernel="precomputed", C=c, epsilon=EPSILON), [np.zeros(int(not self._folds))]
        for within, known, across, actual in self._folds:
            svr.fit(np.exp(-gamma * within), known)
            off.append(np.exp(-gamma * across[:, svr.support_]) @ svr.dual_coef_[0] + svr.intercept_ - actual)
        return float(np.sqrt(np.square(np.concatenate(off)).mean()))


SVR_SWARM = ParticleSwarm(members=10, iterations=100, pull=1.7, patience=10)
BPNN_SWARM = ParticleSwarm(members=5, iterations=100, pull=4.494)
TREES, LEAF_SIZE = 100, 5


@dataclass(frozen=True, eq=False)
class Fitted:
    algorithm: str
    pipeline: Pipeline
    search: Search | None

    def predict(self, rows: Floats) -> Floats:
        return np.asarray(self.pipeline.predict(rows))

    def refitted(self, rows: Floats, labels: Floats) -> "Fitted":
        """On other rows, with the settings already found."""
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
    """Scaling and tuning see these rows and no others. Tuning holds out whole `groups`."""
    search = None
    if recipe.algorithm == "pso-svr":
        swarm = replace(SVR_SWARM, patience=None) if recipe.full_search else SVR_SWARM
        pipeline, search = tuned_svr(rows, labels, groups, swarm, recipe.seed)
    elif recipe.algorithm == "svr":
        pipeline = papers_svr()
    elif recipe.algorithm == "forest":
        # Trees need no scaler, and one would round values across their thresholds in ONNX.
        options: dict[str, Any] = {"min_samples_leaf": LEAF_SIZE, "max_features": 1 / 3}
        pipeline = make_pipeline(RandomForestRegressor(TREES, random_state=recipe.seed, **options))
    elif recipe.algorithm == "ordinal":
        pipeline = make_pipeline(MinMaxScaler(clip=True), Ordinal())
    else:
        # Inputs on both sides of zero, or the first steps can switch every ReLU off for good.
        starter = BPNN_SWARM if recipe.algorithm == "pso-bpnn" else None
        pipeline = make_pipeline(MinMaxScaler((-1, 1), clip=True), Bpnn(recipe.seed, starter))
    pipeline.fit(rows, labels)
    return Fitted(recipe.algorithm, pipeline, search or getattr(pipeline[-1], "search_", None))
