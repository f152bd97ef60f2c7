"""Nested cross-validation, and what it shows of a model: what it leans on, and what more would bring."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mmtbox.core.streams import Floats
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.held_out import Fold
from mmtlab.learning.stats import Indices, rmse
from mmtlab.tasks.strength.algorithms import Fitted, fit
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.training_table import TrainingTable

BY_PERSON, RANDOM_SPLIT = "by_person", "random_split"
HOLDOUT_SHARE, HOLDOUT_REPEATS = 0.3, 10


class HeldOut:
    """One algorithm's predictions for the rows that each fold held out, fold after fold."""

    def __init__(self, table: TrainingTable, folds: list[Fold], models: list[Fitted]) -> None:
        self.table, self.folds = table, folds
        self.fits = [(model, train, test) for model, (train, test) in zip(models, folds, strict=True)]
        self.tested = np.concatenate([test for _, test in folds])  # the table's row behind each prediction
        self.actual, self.people = table.labels[self.tested], table.people[self.tested]
        self.by_fold = [(table.labels[test], model.predict(table.rows[test])) for model, _, test in self.fits]
        self.predicted = np.concatenate([predicted for _, predicted in self.by_fold])
        # The baseline always predicts the mean of the training rows.
        means = [np.full(len(test), table.labels[train].mean()) for train, test in folds]
        self.baseline = np.concatenate(means)


def cross_validate(
    table: TrainingTable, recipe: Recipe, wanted: Sequence[tuple[str, str]]
) -> tuple[Fitted, dict[tuple[str, str], HeldOut]]:
    """Fits the recipe's model on all rows, and holds out rows for each wanted algorithm and split."""
    count, seed = len(table.rows), recipe.seed
    splits = {BY_PERSON: held_out.by_group(table.people, seed), RANDOM_SPLIT: held_out.at_random(count, seed)}
    if recipe.random_split == "70/30":
        splits[RANDOM_SPLIT] = held_out.repeated_holdout(count, seed, HOLDOUT_SHARE, HOLDOUT_REPEATS)
    # As in the papers, the random split ignores people in tuning too.
    groups = {BY_PERSON: table.people, RANDOM_SPLIT: np.arange(count)}
    jobs = [partial(fit, recipe, table.rows, table.labels, table.people)]
    for name, split in wanted:
        for train, _ in splits[split]:
            known = table.rows[train], table.labels[train], groups[split][train]
            jobs.append(partial(fit, replace(recipe, algorithm=name), *known))
    models = iter(on_all_cores(jobs, "Training"))
    return next(models), {
        (name, split): HeldOut(table, splits[split], [next(models) for _ in splits[split]])
        for name, split in wanted
    }


SHUFFLES = 3
MAX_SHUFFLED_ROWS = 300
CURVE_POINTS, CURVE_DRAWS = 6, 4
NEAR_THE_FLOOR = 1.1
FURTHEST_FORECAST = 5  # times the people there are


def importance(held: HeldOut, seed: int) -> dict[str, float]:
    """How much the RMSE rises when each feature is shuffled, largest first."""
    table = held.table
    jobs = [partial(_rises, table, model, test, seed) for model, _, test in held.fits]
    rises = np.mean(on_all_cores(jobs, "Feature importance"), axis=0)
    return {table.features[column]: float(rises[column]) for column in np.argsort(-rises, kind="stable")}


def _rises(table: TrainingTable, model: Fitted, test: Indices, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    sample = np.tile(test[rng.permutation(len(test))[:MAX_SHUFFLED_ROWS]], SHUFFLES)
    labels, rises = table.labels[sample], []
    intact = rmse(labels, model.predict(table.rows[sample]))
    for column in range(len(table.features)):
        shuffled = table.rows[sample]
        shuffled[:, column] = rng.permutation(shuffled[:, column])
        rises.append(rmse(labels, model.predict(shuffled)) - intact)
    return rises


def error_by_tree_count(forests: HeldOut) -> list[float]:
    """Gives the RMSE of the first tree alone, of the first two, and so on."""
    rows = forests.table.rows
    by_fold = [[tree.predict(rows[test]) for tree in model.pipeline[-1]] for model, _, test in forests.fits]
    sums = np.hstack(by_fold).cumsum(axis=0)
    return [rmse(forests.actual, total / count) for count, total in enumerate(sums, 1)]


def learning_curve(held: HeldOut, seed: int) -> dict[str, Any]:
    """Each fold's model, refitted on fewer of its people, and where `MSE = floor + slope / people` leads."""
    table = held.table
    most = min(len(np.unique(table.people[train])) for train, _ in held.folds)
    counts = np.unique(np.geomspace(max(1, most / 6), most, CURVE_POINTS).round()).astype(int).tolist()
    jobs = [partial(_squared_errors, table, *each, counts, seed) for each in held.fits]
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
    """Fits the learning curve. `more_people` brings the RMSE within 10% of its floor, if it can say."""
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
