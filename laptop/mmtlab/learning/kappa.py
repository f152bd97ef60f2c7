"""Weighted kappa with an interval by patient, since one patient's exams are not independent."""

import math
from typing import Any

import numpy as np
import scipy

from mmtbox.core.streams import Floats
from mmtlab.learning.folds import Labels

WANTED_HALF_WIDTH = 0.1
MIN_GROUPS = 3


def kappa_by_group(first: Labels, second: Labels, groups: Labels) -> dict[str, Any]:
    """Cohen's kappa with quadratic weights, and how many more groups would narrow its interval to ±0.1."""
    _, members = np.unique(groups, return_inverse=True)
    sums = np.zeros((len(set(groups.tolist())), 6))
    np.add.at(sums, members, _terms(first, second))
    kappa = float(_kappa(sums.sum(axis=0)))
    if len(sums) < MIN_GROUPS or math.isnan(kappa):
        return {"kappa": kappa, "ci95": [math.nan, math.nan], "more_patients": None}
    if (first == second).all():
        # No disagreement gives no spread to go by. So the limit is as if one more exam had differed by 1.
        near = np.array([round(first.mean())])
        low, high = _interval(np.vstack([sums, _terms(near, near + 1)]))[0], 1.0
    else:
        low, high = _interval(sums)
    needed = len(sums) * ((high - low) / 2 / WANTED_HALF_WIDTH) ** 2
    more = max(math.ceil(needed) - len(sums), 0) if math.isfinite(needed) else None
    return {"kappa": kappa, "ci95": [low, high], "more_patients": more}


def _terms(first: Labels, second: Labels) -> Floats:
    return np.column_stack([np.ones(len(first)), first, second, first**2, second**2, (first - second) ** 2])


def _kappa(sums: Floats) -> Floats:
    with np.errstate(all="ignore"):
        _, first, second, first_squared, second_squared, apart = np.moveaxis(sums / sums[..., :1], -1, 0)
        by_chance = first_squared + second_squared - 2 * first * second
        return np.where(by_chance > 1e-12, 1 - apart / by_chance, np.nan)


def _interval(sums: Floats) -> tuple[float, float]:
    """The jackknife's standard error, leaving out one group at a time, applied on Fisher's z scale."""
    total, count = sums.sum(axis=0), len(sums)
    kappa, others = float(np.clip(_kappa(total), -0.9999, 0.9999)), _kappa(total - sums)
    error_z = math.sqrt((count - 1) * others.var()) / (1 - kappa**2)
    reach = float(scipy.stats.t.ppf(0.975, count - 1)) * error_z
    return math.tanh(math.atanh(kappa) - reach), math.tanh(math.atanh(kappa) + reach)
