"""Fitting any of the models by name."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from onnx import ModelProto
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVR

from mmtbox.core.streams import Floats
from mmtlab.learning.folds import Labels
from mmtlab.learning.onnx_file import KernelSum, from_sklearn, kernel_graph
from mmtlab.learning.optimisers import ParticleSwarm, Search
from mmtlab.tasks.strength import svr
from mmtlab.tasks.strength.networks import HIDDEN_UNITS, Bpnn, Ordinal
from mmtlab.tasks.strength.recipe import ALGORITHMS, Recipe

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
        pipeline, search = svr.tuned_svr(rows, labels, groups, swarm, recipe.seed)
    elif recipe.algorithm == "svr":
        pipeline = svr.papers_svr()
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
