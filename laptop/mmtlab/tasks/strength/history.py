"""A patient's muscle tests in brief, and their charts over time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION, SIDES
from mmtbox.tasks.strength.conclusion import conclude
from mmtbox.tasks.strength.force import DETECTABLE_SHARE, change_in_words
from mmtbox.tasks.strength.muscle_tests import SAFE_TESTS, TESTS
from mmtbox.tasks.strength.results import fatigue_trend
from mmtbox.tasks.strength.scale import grade_value, safe_score
from mmtlab.archive.reading import Entry
from mmtlab.pages.charts import COLOURS, GREY, Chart, legend_above, over_time


@dataclass(frozen=True)
class Visit:
    """One strength exam. `place` counts from 1 among the patient's."""

    place: int
    date: str
    side: str
    position: str
    is_supported: bool  # with gravity eliminated
    force_n: float | None
    torque_nm: float | None
    label: str | None
    at_least: bool
    reason: str
    by_therapist: bool
    demo: bool
    range_deg: float | None
    shares: dict[str, float]
    fatigue: dict[str, float]


def _visit(place: int, entry: Entry) -> Visit:
    exam, result = entry.exam, conclude(entry.exam.repetitions)
    scored = [each for each in exam.repetitions if each.score is not None and not each.discarded]
    muscles = scored[0].muscles if scored else {}
    return Visit(
        place=place,
        date=exam.started[:10],
        side=exam.side,
        position=exam.position,
        is_supported=exam.test in TESTS and exam.position == TESTS[exam.test].gravity_eliminated,
        force_n=result.peak_force_n,
        torque_nm=max((each.torque_nm for each in scored if each.torque_nm), default=None),
        label=result.label,
        at_least=result.at_least,
        reason=result.reason,
        by_therapist=bool(result.therapist_grade),
        demo="demo" in result.flags,
        range_deg=max(
            (each.shown_deg for each in scored),
            default=0.0 if result.label and exam.position != BY_EYE else None,
        ),
        shares={name: float(np.mean([each.muscles[name]["share"] for each in scored])) for name in muscles},
        fatigue={
            name: t["slope_percent_per_min"] for name, t in (fatigue_trend(exam.repetitions) or {}).items()
        },
    )


class StrengthHistory:
    """Tests are never mixed."""

    def __init__(self) -> None:
        self.of_test: dict[str, MuscleHistory] = {}

    def add(self, entry: Entry) -> None:
        test = entry.exam.test or SHOULDER_FLEXION
        self.of_test.setdefault(test, MuscleHistory(test)).add(entry)

    def graded_tests(self) -> list["MuscleHistory"]:
        return [history for history in self.of_test.values() if history.latest()]

    def safe(self) -> dict[str, tuple[str, str]]:
        """For each side, the latest day that has both of its tests, and the score."""
        scores = {}
        for side in SIDES:
            first, second = (
                {visit.date: visit for visit in self.of_test.get(test, MuscleHistory(test)).graded(side)}
                for test in SAFE_TESTS
            )
            for day in (day for day in first if day in second):
                scores[side] = (
                    day,
                    safe_score((str(each[day].label), each[day].at_least) for each in (first, second)),
                )
        return scores


class MuscleHistory:
    """Of one test."""

    def __init__(self, test: str) -> None:
        self.title = TESTS[test].title if test in TESTS else test
        self.visits: list[Visit] = []

    def add(self, entry: Entry) -> None:
        self.visits.append(_visit(len(self.visits) + 1, entry))

    def graded(self, side: str) -> list[Visit]:
        return [visit for visit in self.visits if visit.side == side and visit.label]

    def latest(self) -> dict[str, Visit]:
        return {side: graded[-1] for side in SIDES if (graded := self.graded(side))}

    def forces(self, side: str) -> list[Visit]:
        return [visit for visit in self.visits if visit.side == side and visit.force_n]

    def force_in_words(self, side: str) -> str:
        """The latest, against the other side's latest and this side's first."""
        (other_side,) = set(SIDES) - {side}
        own, other = ([visit.force_n or 0.0 for visit in self.forces(each)] for each in (side, other_side))
        parts = [f"{own[-1]:.0f} N"]
        if torque_nm := self.forces(side)[-1].torque_nm:
            parts.append(f"{torque_nm:.1f} N·m")
        if other:
            parts.append(f"{own[-1] / other[-1]:.0%} of the other side")
        if len(own) > 1:
            parts.append(f"against the first: {change_in_words(own[-1], own[0])}")
        return ", ".join(parts)

    def charts(self) -> list[Chart]:
        if not self.latest():
            return []
        caption = "Each exam's result, the therapist's over the box's. Hollow: gravity eliminated."
        if any(visit.demo for visit in self.visits):
            caption += " DEMO: some come from a model trained on simulated data."
        with self._over_time("Grade", caption, "MMT grade") as (axes, grades):
            self._plot_sides(axes, lambda visit: grade_value(visit.label or "0"))
            axes.set(ylim=(-0.2, 5.2), yticks=range(6))
        return [grades, *self._measure_charts(), *self._muscle_charts()]

    def _measure_charts(self) -> Iterator[Chart]:
        if any(visit.range_deg is not None for visit in self.visits):
            with self._over_time("Range", "Each exam's widest graded lift.", "Degrees") as (axes, ranges):
                self._plot_sides(axes, lambda visit: visit.range_deg)
                axes.set_ylim(0, 1.1 * max(90, axes.get_ylim()[1]))
            yield ranges
        if any(visit.force_n for visit in self.visits):
            caption = f"Each exam's strongest push. A change of up to {DETECTABLE_SHARE:.0%} may be error."
            with self._over_time("Force", caption, "Newtons") as (axes, forces):
                self._plot_sides(axes, lambda visit: visit.force_n)
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            yield forces

    def _muscle_charts(self) -> Iterator[Chart]:
        muscles = list(dict.fromkeys(name for visit in self.visits for name in visit.shares))
        if visits := [visit for visit in self.visits if visit.shares]:
            caption = (
                "Of the summed sEMG amplitude. Shares also shift when electrodes are placed differently."
            )
            with self._over_time("Muscle shares", caption, "Per cent") as (axes, shares):
                places, top = np.array([visit.place for visit in visits]), np.zeros(len(visits))
                for name, colour in zip(muscles, COLOURS * len(muscles), strict=False):
                    bottom, top = top, top + [100 * visit.shares.get(name, 0) for visit in visits]
                    width = min(18, 170 / len(self.visits))
                    axes.vlines(places, bottom, top, colour, linewidth=width, label=name)
                axes.set_ylim(0, 100)
                legend_above(axes, 6)
            yield shares
        if visits := [visit for visit in self.visits if visit.fatigue]:
            caption = "Within each exam. A fall suggests fatigue; over a few lifts it is a noisy figure."
            with self._over_time("Fatigue", caption, "Median frequency, % a minute") as (axes, fatigue):
                axes.axhline(0, color=GREY, linewidth=1)
                for name in muscles:
                    axes.plot(
                        [v.place for v in visits],
                        [v.fatigue.get(name, np.nan) for v in visits],
                        "o",
                        label=name,
                    )
                legend_above(axes)
            yield fatigue

    def _plot_sides(self, axes: Axes, value: Callable[[Visit], float | None]) -> None:
        for side, colour, marker in zip(SIDES, COLOURS, "os", strict=False):
            if visits := self.graded(side):
                places, values = (
                    [visit.place for visit in visits],
                    np.array([value(v) for v in visits], float),
                )
                fills = ["white" if visit.is_supported else colour for visit in visits]
                axes.plot(places, values, color=colour, marker=marker, markersize=3, label=side)
                axes.scatter(places, values, marker=marker, facecolors=fills, edgecolors=colour, zorder=3)
        legend_above(axes)

    def _over_time(
        self, title: str, caption: str, y_label: str
    ) -> AbstractContextManager[tuple[Axes, Chart]]:
        return over_time(title, caption, y_label, [(visit.date, visit.side) for visit in self.visits])
