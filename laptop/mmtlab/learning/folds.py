"""Ways to hold rows out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Labels = NDArray[Any]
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
