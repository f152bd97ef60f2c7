"""Test-retest and between-examiner reliability, from limbs that were examined twice within a few days."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from mmtbox.record.record import FiledExam, Patient
from mmtlab.learning import stats
from mmtlab.study.selection import Case, whole_or_none
from mmtlab.tasks.strength.day_scores import day_scores

MIN_ARMS = 3
RETEST, BETWEEN_EXAMINERS = "retest", "between_examiners"
_MEASURES: dict[str, Callable[[Case], float | None]] = {
    "box_grade": lambda case: whole_or_none(case.box.label),
    "therapist_grade": lambda case: whole_or_none(case.blind_label or case.answered_label),
    "range_deg": lambda case: case.range_deg,
    "force_n": lambda case: case.force_n,
}


@dataclass(frozen=True)
class Best:
    """An exam's best trial of one kind, as corrected."""

    patient: Patient | None
    side: str
    test: str
    position: str
    examiner: int | None
    day: date | None
    kind: str
    value: float


Taken = TypeVar("Taken", Case, Best)


def bests_of(exam: FiledExam) -> Iterator[Best]:
    listing, day = exam.listing, exam.when.day if exam.when and exam.when.is_trusted else None
    place = exam.side, str(listing.test), str(listing.position)
    for kind, value in exam.brief.bests if exam.brief and exam.stands else ():
        yield Best(exam.patient, *place, exam.examiner, day, kind, value)


def reliability_figures(
    cases: Sequence[Case], within_days: int, bests: Sequence[Best] = ()
) -> dict[str, Any]:
    """The figures of each kind, test and measure. Tests are never pooled: their ranges and forces differ."""
    figures: dict[str, Any] = {"within_days": within_days, RETEST: {}, BETWEEN_EXAMINERS: {}}
    _add_figures(figures, cases, _MEASURES)
    _add_figures(figures, list(_scores(cases)), {"total": lambda case: case.total})
    for kind in dict.fromkeys(each.kind for each in bests):
        _add_figures(figures, [each for each in bests if each.kind == kind], {kind: lambda best: best.value})
    return figures


def _add_figures(
    figures: dict[str, Any], cases: Sequence[Taken], measures: Mapping[str, Callable[[Taken], float | None]]
) -> None:
    arms = defaultdict(list)
    for case in (each for each in cases if each.day):
        arms[case.test, case.patient, case.side, case.position].append(case)
    for kind in (RETEST, BETWEEN_EXAMINERS):
        of_test = defaultdict(list)
        for (test, *_), exams in arms.items():
            if first := next(_repeats(exams, kind, figures["within_days"]), None):
                of_test[test].append(first)
        for test, repeats in of_test.items():
            for name, value_of in measures.items():
                if found := _figures(repeats, name, value_of):
                    figures[kind].setdefault(test, {})[name] = found


def _scores(cases: Sequence[Case]) -> Iterator[Case]:
    """Gives a case for each score that one examiner's grades of one day add up to."""
    visits = defaultdict(list)
    for case in cases:
        visits[case.patient, case.examiner, case.day].append(case)
    for visit in visits.values():
        for each in day_scores([case.charted for case in visit if case.charted]):
            if each.total is not None:
                yield replace(visit[0], test=each.score.name, side=each.side, position="", total=each.total)


def _repeats(exams: Sequence[Taken], kind: str, within_days: int) -> Iterator[tuple[Taken, Taken]]:
    """Pairs of exams by one examiner, or by two with no number; or else by two, the lower number first."""
    for first, second in combinations(exams, 2):
        assert first.day and second.day
        if abs((second.day - first.day).days) > within_days:
            continue
        if kind == RETEST and first.examiner == second.examiner:
            yield first, second
        elif kind == BETWEEN_EXAMINERS and first.examiner and second.examiner not in (None, first.examiner):
            yield (first, second) if first.examiner < (second.examiner or 0) else (second, first)


def _figures(
    repeats: Sequence[tuple[Taken, Taken]], measure: str, value_of: Callable[[Taken], float | None]
) -> dict[str, Any] | None:
    measured = [pair for pair in repeats if None not in map(value_of, pair)]
    if len(measured) < MIN_ARMS:
        return None
    table = np.array([[value_of(case) for case in pair] for pair in measured], float)
    figures = {"arms": len(table), "mean_change": np.diff(table).mean(), **stats.reliability(table)}
    if measure.endswith("grade"):
        patients = np.array([str(first.patient) for first, _ in measured])
        kappa = stats.kappa_by_group(table[:, 0], table[:, 1], patients)
        figures |= {"kappa": kappa["kappa"], "kappa_ci95": kappa["ci95"]}
    return figures
