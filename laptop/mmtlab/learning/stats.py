"""Errors, agreement and reliability. A figure that the data cannot define is NaN."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from mmtbox.core.streams import Floats, Mask

Indices = NDArray[np.intp]
Labels = NDArray[Any]

Figures = dict[str, float]

RESAMPLES = 1000
Z_95 = 1.959964

WANTED_HALF_WIDTH = 0.1
MIN_GROUPS = 3


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom > 1e-12 * abs(top) and bottom > 0 else math.nan


def rmse(actual: Floats, predicted: Floats) -> float:
    return math.sqrt(np.square(predicted - actual).mean())


def errors(actual: Floats, predicted: Floats) -> Figures:
    """Gives R², RMSE, MAE and the mean bias, which is positive where the model scores too high."""
    off = predicted - actual
    return {
        "r2": 1 - _ratio(np.square(off).mean(), actual.var()),
        "rmse": rmse(actual, predicted),
        "mae": float(np.abs(off).mean()),
        "mbe": float(off.mean()),
    }


def agreement(first: Labels, second: Labels) -> Figures:
    """Compares two ratings in whole steps."""
    apart = np.abs(first - second)
    return {"exact": np.mean(apart == 0), "within_one": np.mean(apart <= 1), "kappa": _kappa(first, second)}


def _kappa(first: Labels, second: Labels) -> float:
    """Cohen's kappa with quadratic weights. scikit-learn's is too slow to resample."""
    by_chance = first.var() + second.var() + (first.mean() - second.mean()) ** 2
    return float(1 - np.square(first - second).mean() / by_chance) if by_chance > 1e-12 else math.nan


def classification(actual: Labels, predicted: Labels) -> Figures:
    """Gives the accuracy, and the mean precision, recall and F1 of the classes that occur."""
    from sklearn.metrics import precision_recall_fscore_support  # Pages and exports need not wait for it.

    precision, recall, f1, _ = precision_recall_fscore_support(
        actual, predicted, labels=np.unique(actual), average="macro", zero_division=0
    )
    return {"accuracy": np.mean(actual == predicted), "precision": precision, "recall": recall, "f1": f1}


def with_intervals(
    measure: Callable[..., Figures], columns: Sequence[Labels], groups: Labels, seed: int
) -> dict[str, Any]:
    """Gives `measure(*columns)`, with 95% intervals from resampling whole groups, whose rows are alike."""
    members = [np.flatnonzero(groups == group) for group in dict.fromkeys(groups.tolist())]
    draws = np.random.default_rng(seed).integers(len(members), size=(RESAMPLES, len(members)))
    samples = (np.concatenate([members[index] for index in draw]) for draw in draws)
    resampled = [measure(*(column[rows] for column in columns)) for rows in samples]
    figures, intervals = measure(*columns), {}
    for name in figures:
        defined = [each[name] for each in resampled if math.isfinite(each[name])]
        intervals[name] = np.percentile(defined or [math.nan], [2.5, 97.5]).tolist()
    return {**figures, "ci95": intervals}


def share_by_group(is_true: Mask, groups: Labels) -> dict[str, Any]:
    """The share that is true, with Clopper and Pearson's 95% interval.

    One group's rows are taken to be wholly alike, so the count is Kish's effective number of groups.
    Resampling would not do: it gives no width to a share of 100%, however few the groups are.
    """
    if not len(is_true):
        return {"share": math.nan, "ci95": [0.0, 1.0]}
    sizes, share = np.unique(groups, return_counts=True)[1], float(is_true.mean())
    count = sizes.sum() ** 2 / np.square(sizes).sum()
    true, false = share * count, (1 - share) * count
    low = scipy.stats.beta.ppf(0.025, true, false + 1) if true else 0.0
    high = scipy.stats.beta.ppf(0.975, true + 1, false) if false else 1.0
    return {"share": share, "ci95": [float(low), float(high)]}


def mean_with_interval(values: Sequence[float]) -> dict[str, Any]:
    """Mean, SD, and Student's 95% interval for the mean."""
    mean, sd = float(np.mean(values)), float(np.std(values, ddof=1))
    reach = scipy.stats.t.ppf(0.975, len(values) - 1) * sd / math.sqrt(len(values))
    return {"mean": mean, "sd": sd, "ci95": [mean - reach, mean + reach]}


def _mean_squares(table: Floats) -> tuple[float, float, float]:
    """Gives the mean squares of a two-way table with one value to a cell: rows, columns and residual."""
    (rows, columns), centred = table.shape, table - table.mean()
    by_row, by_column = centred.mean(axis=1, keepdims=True), centred.mean(axis=0, keepdims=True)
    return (
        float(columns * np.square(by_row).sum() / (rows - 1)),
        float(rows * np.square(by_column).sum() / (columns - 1)),
        float(np.square(centred - by_row - by_column).sum() / ((rows - 1) * (columns - 1))),
    )


def repeated_anova(by_condition: Mapping[str, Floats]) -> dict[str, Any]:
    """One-way repeated-measures ANOVA, with the Greenhouse-Geisser correction and Bonferroni's t-tests."""
    table = np.column_stack(list(by_condition.values()))
    subjects, conditions = table.shape
    _, between, residual = _mean_squares(table)
    f, df = _ratio(between, residual), np.array([conditions - 1, (conditions - 1) * (subjects - 1)])
    covariance = np.cov(table - table.mean(axis=1, keepdims=True), rowvar=False)
    epsilon = _ratio(np.trace(covariance) ** 2, (conditions - 1) * np.square(covariance).sum())
    pairs = []
    for first, second in combinations(by_condition, 2):
        differences = by_condition[first] - by_condition[second]
        t = _ratio(differences.mean(), differences.std(ddof=1) / math.sqrt(subjects))
        p = np.minimum(2 * scipy.stats.t.sf(abs(t), subjects - 1) * math.comb(conditions, 2), 1)
        pairs.append({"first": first, "second": second, "difference": differences.mean(), "p": p})
    return {
        "f": f,
        "df": df.tolist(),
        "p_uncorrected": scipy.stats.f.sf(f, *df),
        "p": scipy.stats.f.sf(f, *(epsilon * df)),
        "pairs": pairs,
    }


def reliability(table: Floats) -> dict[str, Any]:
    """Gives ICC(2,1), SEM and MDC at 95%, from a row for each subject and a column for each occasion.

    Both measure absolute agreement, so a shift between occasions counts as error. The interval is McGraw and
    Wong's (1996).
    """
    n, k = table.shape
    subjects, occasions, residual = _mean_squares(table)
    icc = _ratio(subjects - residual, subjects + (k - 1) * residual + k * (occasions - residual) / n)
    a = _ratio(k * icc, n * (1 - icc))
    b = 1 + a * (n - 1)
    df = _ratio(
        (a * occasions + b * residual) ** 2,
        (a * occasions) ** 2 / (k - 1) + (b * residual) ** 2 / ((n - 1) * (k - 1)),
    )
    noise = k * occasions + (k * n - k - n) * residual
    interval = [
        _ratio(n * (subjects - f * residual), f * noise + n * subjects)
        for f in scipy.stats.f.ppf([0.975, 0.025], n - 1, df)
    ]
    sem = math.sqrt(residual + max(occasions - residual, 0) / n)
    return {"icc": icc, "icc_ci95": interval, "sem": sem, "mdc95": Z_95 * math.sqrt(2) * sem}


def half_width(off: Floats, groups: Labels, coverage: float) -> float:
    """The size of error that a new group's rows stay within, `coverage` of the time.

    Every group weighs the same, and the quantile is raised for the one unseen, as in conformal prediction.
    """
    _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    order = np.abs(off).argsort()
    share = np.cumsum(1 / sizes[members][order]) / len(sizes)
    level = coverage * (1 + 1 / len(off))
    return float(np.abs(off)[order[min(int(np.searchsorted(share, level)), len(off) - 1)]])


def for_json(value: Any) -> Any:
    """Rounds every number to five figures, and puts None for those that are not defined."""
    if isinstance(value, Mapping):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [for_json(each) for each in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.5g}") if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def kappa_by_group(first: Labels, second: Labels, groups: Labels) -> dict[str, Any]:
    """Cohen's kappa with quadratic weights, and how many more groups would narrow its interval to ±0.1.

    The interval is by group, since one patient's exams are not independent.
    """
    names, members = np.unique(groups, return_inverse=True)
    kappa, count = _kappa(first, second) if len(first) else math.nan, len(names)
    if count < MIN_GROUPS or math.isnan(kappa):
        return {"kappa": kappa, "ci95": [math.nan, math.nan], "more_patients": None}
    if (first == second).all():
        # No disagreement gives no spread to go by. So the limit is as if one more exam had differed by 1.
        near = round(first.mean())
        with_one_more = np.append(first, near), np.append(second, near + 1), np.append(members, count)
        low, high = _kappa_interval(*with_one_more)[0], 1.0
    else:
        low, high = _kappa_interval(first, second, members)
    needed = count * ((high - low) / 2 / WANTED_HALF_WIDTH) ** 2
    more = max(math.ceil(needed) - count, 0) if math.isfinite(needed) else None
    return {"kappa": kappa, "ci95": [low, high], "more_patients": more}


def _kappa_interval(first: Labels, second: Labels, groups: Labels) -> tuple[float, float]:
    """Gives a 95% interval on Fisher's z scale, by the jackknife: leaving out one group at a time."""
    kappa = float(np.clip(_kappa(first, second), -0.9999, 0.9999))
    others = [_kappa(first[groups != group], second[groups != group]) for group in np.unique(groups)]
    error_z = math.sqrt((len(others) - 1) * np.var(others)) / (1 - kappa**2)
    reach = float(scipy.stats.t.ppf(0.975, len(others) - 1)) * error_z
    return math.tanh(math.atanh(kappa) - reach), math.tanh(math.atanh(kappa) + reach)
