"""What a model leans on, and what more trees or more people would bring. All on held-out people."""

import math
from functools import partial
from typing import Any

import numpy as np

from mmtbox.core.streams import Floats
from mmtlab.core.progress import on_all_cores
from mmtlab.learning.folds import Indices
from mmtlab.tasks.strength.algorithms import Fitted
from mmtlab.tasks.strength.table import TrainingTable
from mmtlab.tasks.strength.validation import HeldOut

SHUFFLES = 3
MAX_SHUFFLED_ROWS = 300
CURVE_POINTS, CURVE_DRAWS = 6, 4
NEAR_THE_FLOOR = 1.1
FURTHEST_FORECAST = 5  # times the people there are


def _rmse(predicted: Floats, actual: Floats) -> Floats:
    return np.asarray(np.sqrt(np.square(predicted - actual).mean(axis=-1)))


def importance(held: HeldOut, seed: int) -> dict[str, float]:
    """How much the RMSE rises when each feature is shuffled, largest first."""
    table = held.table
    jobs = [
        partial(_rises, model, table.rows[test], table.labels[test], seed)
        for model, (_, test) in zip(held.models, held.folds, strict=True)
    ]
    rises = np.mean(on_all_cores(jobs, "Feature importance"), axis=0)
    return {table.features[column]: float(rises[column]) for column in np.argsort(-rises, kind="stable")}


def _rises(model: Fitted, rows: Floats, labels: Floats, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    sample = np.tile(rng.permutation(len(rows))[:MAX_SHUFFLED_ROWS], SHUFFLES)
    intact, rises = _rmse(model.predict(rows[sample]), labels[sample]), []
    for column in range(rows.shape[1]):
        shuffled = rows[sample]
        shuffled[:, column] = rng.permutation(shuffled[:, column])
        rises.append(float(_rmse(model.predict(shuffled), labels[sample]) - intact))
    return rises


def error_by_tree_count(forests: HeldOut) -> Floats:
    each_tree = np.hstack(
        [
            [tree.predict(forests.table.rows[test]) for tree in model.pipeline[-1]]
            for model, (_, test) in zip(forests.models, forests.folds, strict=True)
        ]
    )
    counts = np.arange(1, len(each_tree) + 1)[:, np.newaxis]
    return _rmse(each_tree.cumsum(axis=0) / counts, forests.actual)


def learning_curve(held: HeldOut, seed: int) -> dict[str, Any]:
    """Each fold's model, refitted on fewer of its people, and where `MSE = floor + slope / people` leads."""
    table = held.table
    most = min(len(np.unique(table.people[train])) for train, _ in held.folds)
    counts = np.unique(np.geomspace(max(1, most / 6), most, CURVE_POINTS).round()).astype(int).tolist()
    jobs = [
        partial(_squared_errors, table, model, *fold, counts, seed)
        for model, fold in zip(held.models, held.folds, strict=True)
    ]
    mse = np.sum(on_all_cores(jobs, "Learning curve"), axis=0) / len(held.tested)
    return {"people": counts, "rmse": np.sqrt(mse), **forecast(counts, mse, table.person_count)}


def _squared_errors(
    table: TrainingTable, model: Fitted, train: Indices, test: Indices, counts: list[int], seed: int
) -> Floats:
    rng, people = np.random.default_rng(seed), list(dict.fromkeys(table.people[train].tolist()))
    sums = np.zeros(len(counts))
    for _ in range(CURVE_DRAWS):
        order = rng.permutation(people)
        for point, count in enumerate(counts):
            used = np.isin(table.people, order[:count])
            labels = table.labels[used]
            predicted = labels[0]  # all that one row, or one grade, can teach
            if np.ptp(labels):
                predicted = model.refitted(table.rows[used], labels).predict(table.rows[test])
            sums[point] += np.square(predicted - table.labels[test]).sum() / CURVE_DRAWS
    return sums


def forecast(counts: list[int], mse: Floats, people_now: int) -> dict[str, float | None]:
    """`more_people` would bring the RMSE within 10% of its floor; None if the curve cannot say."""
    if len(counts) < 3:
        return {"floor_mse": None, "slope": None, "more_people": None}
    # Through the last point, which is the surest; the very first ones fall faster than any later will.
    nearer = np.array(counts) >= min(counts[-1] / 3, counts[-3])
    x, y = 1 / np.array(counts)[nearer] - 1 / counts[-1], mse[nearer] - mse[-1]
    slope = float(np.clip(np.median(y[:-1] / x[:-1]), 0, mse[-1] * counts[-1]))
    floor = max(float(mse[-1]) - slope / counts[-1], 0.0)
    needed = slope / (floor * (NEAR_THE_FLOOR**2 - 1)) if floor else math.inf
    more = max(0, math.ceil(needed) - people_now) if needed <= FURTHEST_FORECAST * people_now else None
    return {"floor_mse": floor, "slope": slope, "more_people": more}
