"""Nested cross-validation, and what it shows of a model: what it leans on, and what more would bring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mmtbox.core.streams import Floats
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.held_out import Fold
from mmtlab.learning.stats import Indices, Labels
from mmtlab.tasks.strength.algorithms import Fitted, fit
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.training_table import TrainingTable

BY_PERSON, RANDOM_SPLIT = "by_person", "random_split"
HOLDOUT_SHARE, HOLDOUT_REPEATS = 0.3, 10


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One algorithm under one way of splitting."""

    table: TrainingTable
    folds: list[Fold]
    models: list[Fitted]

    @cached_property
    def tested(self) -> Indices:
        """The table's row behind each prediction."""
        return np.concatenate([test for _, test in self.folds])

    @cached_property
    def by_fold(self) -> list[Floats]:
        return [
            m.predict(self.table.rows[test]) for m, (_, test) in zip(self.models, self.folds, strict=True)
        ]

    @cached_property
    def predicted(self) -> Floats:
        return np.concatenate(self.by_fold)

    @property
    def actual(self) -> Floats:
        return self.table.labels[self.tested]

    @property
    def people(self) -> Labels:
        return self.table.people[self.tested]

    @property
    def baseline(self) -> Floats:
        """Always predicting the mean of the training rows."""
        means = [np.full(len(test), self.table.labels[train].mean()) for train, test in self.folds]
        return np.concatenate(means)


def cross_validate(
    table: TrainingTable, recipe: Recipe, wanted: Sequence[tuple[str, str]]
) -> tuple[Fitted, dict[tuple[str, str], HeldOut]]:
    """The recipe's model on all rows, and a result for each wanted pair of algorithm and split."""
    count, seed = len(table.rows), recipe.seed
    splits = {BY_PERSON: held_out.by_group(table.people, seed), RANDOM_SPLIT: held_out.at_random(count, seed)}
    if recipe.random_split == "70/30":
        splits[RANDOM_SPLIT] = held_out.repeated_holdout(count, seed, HOLDOUT_SHARE, HOLDOUT_REPEATS)
    # As in the papers, the random split ignores people in tuning too.
    groups = {BY_PERSON: table.people, RANDOM_SPLIT: np.arange(count)}
    jobs = [partial(fit, recipe, table.rows, table.labels, table.people)] + [
        partial(
            fit, replace(recipe, algorithm=name), table.rows[train], table.labels[train], groups[split][train]
        )
        for name, split in wanted
        for train, _ in splits[split]
    ]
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
