"""Support vector regression: with the papers' fixed settings, and tuned by a swarm."""

from functools import cache
from typing import Any

import numpy as np
import sklearn
from scipy.spatial.distance import cdist
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVR

from mmtbox.core.streams import Floats
from mmtlab.learning import folds
from mmtlab.learning.optimisers import Optimiser, Search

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
    rows: Floats, labels: Floats, groups: folds.Labels, optimiser: Optimiser, seed: int
) -> tuple[Pipeline, Search]:
    """Unfitted, with the C and gamma that do best on held-out groups of these rows alone."""
    # The ranges suit labels that vary by about one, as grades do. Scaling C and epsilon scales the label.
    spread = float(labels.std()) or 1.0
    limit = MAX_GROUPED_ROWS if len(np.unique(groups)) < len(rows) else MAX_UNGROUPED_ROWS
    sample = np.sort(np.random.default_rng(seed).permutation(len(rows))[:limit])
    splits = folds.by_group(groups[sample], seed)
    if len(splits) < 2:
        splits = folds.at_random(len(sample), seed)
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

    def __init__(self, rows: Floats, labels: Floats, splits: list[folds.Fold]) -> None:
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
