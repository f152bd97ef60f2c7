"""The figures of metrics.json, from held-out predictions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmtbox.core.streams import Floats, Mask
from mmtbox.tasks.strength.certainty import NORMAL_FROM_SCORE
from mmtlab.learning import stats
from mmtlab.learning.held_out import over_baseline
from mmtlab.learning.stats import Labels
from mmtlab.tasks.strength.validation import BY_PERSON, RANDOM_SPLIT, HeldOut

COVERAGE = 0.9
MIN_RETEST_ARMS = 3
MIN_PUSHED_PEOPLE = 10
MAX_STEPS = 12


def errors(held: HeldOut, predicted: Floats, seed: int) -> dict[str, Any]:
    return stats.with_intervals(stats.errors, (held.actual, predicted), held.people, seed)


def gain_over_baseline(held: HeldOut, seed: int) -> dict[str, Any]:
    """How much lower the RMSE is than from predicting the mean, on the same people."""

    def gain(actual: Floats, ours: Floats, theirs: Floats) -> stats.Figures:
        return {"rmse": stats.rmse(actual, theirs) - stats.rmse(actual, ours)}

    return stats.with_intervals(gain, (held.actual, held.predicted, held.baseline), held.people, seed)


def whole_steps(held: HeldOut) -> dict[str, Labels]:
    """The actual rating, and the model's as "raw" and as "shown". Empty if the label has no steps."""
    table, rounded = held.table, np.floor(held.predicted + 0.5)
    if table.grades is None:
        if (table.labels % 1).any() or np.ptp(table.labels) >= MAX_STEPS:
            return {}
        steps = {"actual": held.actual, "raw": rounded.clip(table.labels.min(), table.labels.max())}
    else:
        steps = {"actual": table.grades[held.tested], "raw": rounded.clip(0, 5)}
    if table.allowed is not None:
        held_back = np.where(held.predicted < NORMAL_FROM_SCORE, np.minimum(rounded, 4), rounded)
        steps["shown"] = held_back.clip(*table.allowed[held.tested].T)
    return {name: values.astype(int) for name, values in steps.items()}


def agreement(held: HeldOut, seed: int) -> dict[str, Any]:
    steps = whole_steps(held)
    return {
        name: stats.with_intervals(stats.agreement, (steps["actual"], rated), held.people, seed)
        for name, rated in steps.items()
        if name != "actual"
    }


def agreement_over_baseline(held: HeldOut, seed: int) -> dict[str, Any] | None:
    """Compares the model with the one fixed score that agrees most often, within what the scale allows."""
    if not (steps := whole_steps(held)):
        return None
    actual, allowed = steps["actual"], held.table.allowed
    lowest, highest = (actual.min(), actual.max()) if allowed is None else allowed[held.tested].T
    if held.table.is_push is not None:  # How a push ended is a guess that only a model may use.
        highest = np.where(held.table.is_push[held.tested], 5, highest)
    constants = (np.clip(score, lowest, highest) == actual for score in np.unique(actual))
    right = steps.get("shown", steps["raw"]) == actual
    return over_baseline(right, max(constants, key=np.count_nonzero), held.people, seed)


def each_person(held: HeldOut) -> dict[str, dict[str, float]]:
    people = {}
    for person in dict.fromkeys(held.table.people.tolist()):
        own = held.people == person
        people[person] = stats.errors(held.actual[own], held.predicted[own]) | {"repetitions": own.sum()}
        del people[person]["r2"]  # one person's grades vary too little to define it
    return people


def interval(held: HeldOut) -> dict[str, Any]:
    """Gives the score's interval, and one for pushes, which vary far more than lifts that the scale pins."""
    figures: dict[str, Any] = _interval(held, np.ones(len(held.tested), bool))
    if "resisted" in held.table.features:
        pushes = held.table.rows[held.tested, held.table.features.index("resisted")] > 0
        if len(set(held.people[pushes].tolist())) >= MIN_PUSHED_PEOPLE:
            figures["resisted"] = _interval(held, pushes)
    return figures


def _interval(held: HeldOut, chosen: Mask) -> dict[str, float]:
    """Gives these rows' interval. `achieved` is the share of each fold inside the other folds' interval."""
    top = np.inf if held.table.grades is None else 5  # the box cuts a score there
    off = (np.minimum(held.predicted, top) - np.minimum(held.actual, top))[chosen]
    people = held.people[chosen]
    inside = []
    for _, test in held.folds:
        own = np.isin(held.tested[chosen], test)
        inside.append(np.abs(off[own]) <= stats.half_width(off[~own], people[~own], COVERAGE))
    return {
        "coverage": COVERAGE,
        "half_width": stats.half_width(off, people, COVERAGE),
        "achieved": float(np.concatenate(inside).mean()),
    }


def retest(held: HeldOut) -> dict[str, Any] | None:
    """Gives the reliability of the best score, and of the label, from each arm's first exam to its second."""
    table = held.table
    if table.exams is None or table.arms is None:
        return None
    scores = held.predicted[held.tested.argsort()]
    pairs = []
    for arm in dict.fromkeys(table.arms.tolist()):
        own = table.arms == arm
        if len(exams := list(dict.fromkeys(table.exams[own].tolist()))) > 1:
            pairs.append([own & (table.exams == exam) for exam in exams[:2]])
    if len(pairs) < MIN_RETEST_ARMS:
        return None
    return {"arms": len(pairs)} | {
        name: stats.reliability(np.array([[values[rows].max() for rows in pair] for pair in pairs]))
        for name, values in (("score", scores), ("label", table.labels))
    }


def comparison(results: Mapping[tuple[str, str], HeldOut], seed: int) -> dict[str, Any]:
    """Compares the models as the papers do. The ANOVA's subjects are people, or a random split's folds."""
    models: dict[str, Any] = {}
    rmse: dict[str, dict[str, Any]] = {BY_PERSON: {}, RANDOM_SPLIT: {}}
    for (name, split), held in results.items():
        by_fold = [stats.errors(*fold) for fold in held.by_fold]
        over_folds = {key: stats.mean_with_interval([f[key] for f in by_fold]) for key in by_fold[0]}
        over_folds["r2"]["ci95"] = np.minimum(over_folds["r2"]["ci95"], 1).tolist()
        models.setdefault(name, {})[split] = errors(held, held.predicted, seed) | {"over_folds": over_folds}
        subjects = each_person(held).values() if split == BY_PERSON else by_fold
        rmse[split][name] = np.array([subject["rmse"] for subject in subjects])
    return {"models": models, "anova": {split: stats.repeated_anova(each) for split, each in rmse.items()}}
