"""A model's worth where it counts: the results of whole exams, against what the box has without it."""

from typing import Any

import numpy as np

from mmtlab.learning import stats
from mmtlab.learning.folds import Labels
from mmtlab.learning.skill import over_baseline
from mmtlab.tasks.strength.figures import whole_steps
from mmtlab.tasks.strength.table import UNKNOWN
from mmtlab.tasks.strength.validation import HeldOut


def exam_results(held: HeldOut, seed: int) -> dict[str, Any] | None:
    """On the exams that have a blind grade. None for a table that says nothing of exams' results."""
    table = held.table
    if table.exam_grades is None:
        return None
    assert table.exams is not None and table.allowed is not None and table.in_use is not None
    is_judged = table.exam_grades[held.tested] != UNKNOWN
    rows = held.tested[is_judged]
    _, firsts, exam_of_row = np.unique(table.exams[rows], return_index=True, return_inverse=True)
    # In the table's order, so that the resampling does not depend on the exams' names.
    order = rows[firsts].argsort()
    actual, people = table.exam_grades[rows[firsts]][order], table.people[rows[firsts]][order]
    counts = {"exams": len(actual), "people": len(set(people.tolist()))}
    if not len(actual):
        return counts

    def best_of_each(grades: Labels) -> Labels:
        results = np.zeros(len(actual), int)
        np.maximum.at(results, exam_of_row, grades)
        return np.asarray(results[order])

    def best_constant(highest: Labels) -> Labels:
        guesses = (best_of_each(np.clip(score, lowest, highest)) for score in (3, 4, 5))
        return max(guesses, key=lambda guess: np.count_nonzero(guess == actual))

    (lowest, highest), is_push = table.allowed[rows].T, np.asarray(table.is_push)[rows]
    results = best_of_each(whole_steps(held)["shown"][is_judged])
    rivals = {
        "scale": best_constant(np.where(is_push, 5, highest)),
        "outcome": best_constant(highest),
        "in_use": best_of_each(table.in_use[rows].clip(lowest, np.where(is_push, 5, highest))),
    }
    return (
        counts
        | stats.with_intervals(lambda each: stats.agreement(actual[each], results[each]), people, seed)
        | {
            f"over_{name}": over_baseline(results == actual, grades == actual, people, seed)
            for name, grades in rivals.items()
        }
        | {"in_use_is_demo": table.in_use_is_demo}
    )
