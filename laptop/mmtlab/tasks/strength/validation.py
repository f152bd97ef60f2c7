"""Nested cross-validation: every prediction comes from a model scaled, tuned and fitted without its row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mmtbox.core.streams import Floats
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import folds
from mmtlab.learning.folds import Fold, Indices, Labels
from mmtlab.tasks.strength.algorithms import Fitted, fit
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.table import TrainingTable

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
    splits = {BY_PERSON: folds.by_group(table.people, seed), RANDOM_SPLIT: folds.at_random(count, seed)}
    if recipe.random_split == "70/30":
        splits[RANDOM_SPLIT] = folds.repeated_holdout(count, seed, HOLDOUT_SHARE, HOLDOUT_REPEATS)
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
