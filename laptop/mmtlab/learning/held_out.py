"""Ways to hold rows out, and whether the held-out answers beat a baseline that needs no model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmtbox.core.streams import Mask
from mmtlab.learning.stats import Figures, Indices, Labels, with_intervals

Fold = tuple[Indices, Indices]  # rows to train on, and rows to test on

FOLDS = 5


def by_group(groups: Labels, seed: int, count: int = FOLDS) -> list[Fold]:
    """Makes folds with no group on both sides. With `count` groups or fewer, each is held out alone."""
    _, first_rows, members = np.unique(groups, return_index=True, return_inverse=True)
    # Dealt in order of appearance, so that renaming the groups changes nothing.
    order = first_rows.argsort().argsort()
    fold_of_row = np.random.default_rng(seed).permutation(len(order))[order][members] % count
    return [
        (np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold))
        for fold in range(min(count, len(order)))
    ]


def at_random(rows: int, seed: int, count: int = FOLDS) -> list[Fold]:
    return by_group(np.arange(rows), seed, count)


def repeated_holdout(rows: int, seed: int, test_share: float, repeats: int) -> list[Fold]:
    rng, tested = np.random.default_rng(seed), max(1, round(test_share * rows))
    orders = (rng.permutation(rows) for _ in range(repeats))
    return [(np.sort(order[tested:]), np.sort(order[:tested])) for order in orders]


def in_row_order(folds: Sequence[Fold], by_fold: Sequence[Labels]) -> Labels:
    """Joins what each fold gave for its test rows, in the order of the table."""
    return np.concatenate(by_fold)[np.concatenate([test for _, test in folds]).argsort()]


TOO_LITTLE_DATA, NO_SKILL, WEAK, GOOD = CODES = ("too_little_data", "no_skill", "weak", "good")  # worst first
MOST_ALIKE = 0.85  # of the labels; past this, too few others are left to test on
TOO_ALIKE = "Nearly all the labels are the same, so this is no test of a model. Add patients who differ."


def is_commonest(labels: Labels) -> Mask:
    """Marks the rows where always naming the commonest label is right.

    It is taken from all the rows. One from the training folds would err in balanced data, and so flatter.
    """
    values, counts = np.unique(labels, return_counts=True)
    return np.asarray(labels == values[counts.argmax()])


def over_baseline(right: Mask, baseline_right: Mask, groups: Labels, seed: int) -> dict[str, Any]:
    """The baseline's share right, and the model's gain over it, with intervals from resampling groups."""
    return with_intervals(_gain, (right, baseline_right), groups, seed)


def _gain(right: Mask, baseline_right: Mask) -> Figures:
    return {"baseline": baseline_right.mean(), "gain": right.mean() - baseline_right.mean()}


def is_clear(skill: dict[str, Any]) -> bool:
    """Whether the whole 95% interval of the gain over the baseline lies above zero."""
    return bool(skill["ci95"]["gain"][0] > 0)


def code_of(skill: dict[str, Any], is_good: bool) -> str:
    """Gives the verdict's code, against a baseline that names the commonest label."""
    if skill["baseline"] > MOST_ALIKE:
        return TOO_LITTLE_DATA
    if not is_clear(skill):
        return NO_SKILL
    return GOOD if is_good else WEAK
