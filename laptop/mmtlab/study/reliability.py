"""Test-retest and between-examiner reliability, from arms that were examined twice within a few days."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from mmtlab.learning import stats
from mmtlab.learning.stats import kappa_by_group
from mmtlab.study.records import Record, whole_or_none

MIN_ARMS = 3
RETEST, BETWEEN_EXAMINERS = "retest", "between_examiners"
_MEASURES: dict[str, Callable[[Record], float | None]] = {
    "box_grade": lambda record: whole_or_none(record.box.label),
    "therapist_grade": lambda record: whole_or_none(record.blind_label or record.answered_label),
    "range_deg": lambda record: record.range_deg,
    "force_n": lambda record: record.force_n,
}

Twice = tuple[Record, Record]


def reliability_figures(records: Sequence[Record], within_days: int) -> dict[str, Any]:
    """For each kind, test and measure. Tests are never pooled, since their ranges and forces differ."""
    arms = defaultdict(list)
    for record in (each for each in records if each.started):
        arms[record.test, record.patient, record.side, record.position].append(record)
    figures: dict[str, Any] = {"within_days": within_days, RETEST: {}, BETWEEN_EXAMINERS: {}}
    for kind in (RETEST, BETWEEN_EXAMINERS):
        of_test = defaultdict(list)
        for (test, *_), exams in arms.items():
            if first := next(_repeats(exams, kind, within_days), None):
                of_test[test].append(first)
        for test, repeats in of_test.items():
            found = {name: each for name in _MEASURES if (each := _figures(repeats, name))}
            figures[kind] |= {test: found} if found else {}
    return figures


def _repeats(exams: Sequence[Record], kind: str, within_days: int) -> Iterator[Twice]:
    """A retest is by the same examiner, or by two who gave no number. Examiners go in the order of theirs."""
    for first, second in combinations(exams, 2):
        assert first.started and second.started
        if abs((second.started.date() - first.started.date()).days) > within_days:
            continue
        if kind == RETEST and first.examiner == second.examiner:
            yield first, second
        elif kind == BETWEEN_EXAMINERS and first.examiner and second.examiner not in (None, first.examiner):
            yield (first, second) if first.examiner < (second.examiner or 0) else (second, first)


def _figures(repeats: Sequence[Twice], measure: str) -> dict[str, Any] | None:
    value_of = _MEASURES[measure]
    measured = [pair for pair in repeats if None not in map(value_of, pair)]
    if len(measured) < MIN_ARMS:
        return None
    table = np.array([[value_of(record) for record in pair] for pair in measured], float)
    figures = {"arms": len(table), "mean_change": np.diff(table).mean(), **stats.reliability(table)}
    if measure.endswith("grade"):
        patients = np.array([str(first.patient) for first, _ in measured])
        kappa = kappa_by_group(table[:, 0], table[:, 1], patients)
        figures |= {"kappa": kappa["kappa"], "kappa_ci95": kappa["ci95"]}
    return figures
