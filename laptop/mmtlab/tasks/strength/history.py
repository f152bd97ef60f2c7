"""A patient's muscle tests in brief, and their charts over time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Graded
from mmtbox.core.muscle_tests import TESTS, MuscleTest
from mmtbox.core.result import Flag
from mmtbox.core.settings import BY_EYE, SIDES
from mmtbox.signals.force import DETECTABLE_SHARE
from mmtbox.signals.joint_angle import DETECTABLE_DEG
from mmtbox.tasks.strength.features import fatigue_to_show
from mmtbox.tasks.strength.results import Conclusion
from mmtbox.tasks.strength.review import brief_of
from mmtbox.tasks.strength.scale import Basis, change_in_words, grade_value
from mmtbox.tasks.strength.scores import SCORES, standing
from mmtlab.archive.archive import CorrectedExam
from mmtlab.pages.charts import COLOURS, GREY, Chart, DateAxis, legend_above
from mmtlab.tasks.strength.day_scores import ScoreHistory, day_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS, _LINES = "osD^v", ("-", "--", ":", "-.", "-")
DETECTABLE_GRADES = 1.0
_OBSERVATIONS = {
    Flag.PAIN: "pain limited the test",
    Flag.SYNERGY: "moved in a synergy",
    Flag.DRIFTS: "drifted out of the plane",
    Flag.LEANS: "the trunk leant",
}
_SOURCES = {Basis.FORCE: "force pad", Basis.MODEL: "model", Basis.THERAPIST: "therapist's answer"}


@dataclass(frozen=True)
class BriefTest(Graded):
    """What the history shows of one muscle test."""

    key: str  # of its exam
    force_n: float | None
    torque_nm: float | None
    reason: str
    observed: str  # pain, and how the patient moved
    given_by: str
    range_deg: float | None
    ranges: str  # active and passive, in words
    shares: dict[str, float]
    fatigue: dict[str, float]

    @property
    def value(self) -> float:
        return grade_value(self.label or "0")

    @property
    def highest_value(self) -> float:
        """What the true grade could be. A limb that fired and did not move is a 2 at most."""
        if not self.at_least:
            return self.value
        return 2 if self.label == "1" else 5


def _in_brief(corrected: CorrectedExam) -> BriefTest:
    exam, result = corrected.exam, corrected.exam.conclusion
    scored = [each for each in exam.repetitions if each.score is not None and not each.discarded]
    # A lift keeps its grade and its range even if a spoilt signal has cost it its score.
    lifts = [each for each in exam.repetitions if each.label not in (None, "0", "1") and not each.discarded]
    muscles, has_sensors = scored[0].muscles if scored else {}, exam.position != BY_EYE
    range_deg = max(
        (each.shown_deg for each in (*scored, *lifts)),
        default=0.0 if result.box_label and has_sensors else None,
    )
    return BriefTest(
        **vars(corrected.filed.graded(brief_of(exam.repetitions, result))),
        key=corrected.filed.key,
        force_n=result.peak_force_n,
        torque_nm=max((each.torque_nm for each in scored if each.torque_nm), default=None),
        reason=result.reason,
        observed="; ".join(words for flag, words in _OBSERVATIONS.items() if flag in result.flags),
        given_by=_given_by(result),
        range_deg=range_deg,
        ranges=result.ranges_in_words(range_deg),
        shares={name: float(np.mean([each.muscles[name]["share"] for each in scored])) for name in muscles},
        fatigue={name: t["slope_percent_per_min"] for name, t in fatigue_to_show(exam.repetitions).items()},
    )


def _given_by(result: Conclusion) -> str:
    is_vouched = Flag.VOUCHED in result.flags and result.basis == Basis.SCALE
    source = _SOURCES.get(Basis.THERAPIST if is_vouched else result.basis or Basis.SCALE, "box")
    if not result.therapist_grade:
        return f"{source} alone"
    if result.label != result.box_label:
        return f"therapist (box: {result.box_label.replace('-', '−')})" if result.box_label else "therapist"
    if result.basis == Basis.THERAPIST:
        return source if result.resistance else "therapist"
    return source if is_vouched else f"{source} and therapist"


@dataclass(frozen=True)
class Change:
    text: str
    is_detectable: bool
    is_down: bool = False  # by more than the error, though an "at least" may leave that in doubt


def _changes(now: BriefTest, before: BriefTest) -> list[Change]:
    """Says what has changed. Grades share one scale in every position, and ranges and forces do not."""
    found = [*_change_of_grade(now, before)]
    if now.position != before.position:
        elsewhere = before.position.replace("by-eye", "by eye")
        found = [replace(each, text=f"{each.text} ({elsewhere})") for each in found]
        return found or [Change("same grade", False)]
    if now.range_deg is not None and before.range_deg is not None:
        found += _change_of("range", round(now.range_deg) - round(before.range_deg), DETECTABLE_DEG, "°")
    if now.force_n and before.force_n:
        gained_n = round(now.force_n) - round(before.force_n)
        found += _change_of("force", gained_n, DETECTABLE_SHARE * before.force_n, "\N{NO-BREAK SPACE}N")
    return found or [Change("no clear change", False)]


def _change_of_grade(now: BriefTest, before: BriefTest) -> Iterator[Change]:
    was = f"{'at least ' * before.at_least}{before.label}".replace("-", "−")
    if now.value - before.highest_value > DETECTABLE_GRADES - 0.01:
        yield Change(f"grade up from {was}", True)
    elif before.value - now.highest_value > DETECTABLE_GRADES - 0.01:
        yield Change(f"grade down from {was}", True, is_down=True)
    elif (now.label, now.at_least) != (before.label, before.at_least):
        yield Change(f"grade was {was}", False, before.value - now.value > DETECTABLE_GRADES - 0.01)


def _change_of(measure: str, gained: int, detectable: float, unit: str) -> Iterator[Change]:
    if abs(gained) > detectable:
        yield Change(f"{measure} {'up' if gained > 0 else 'down'} {abs(gained)}{unit}", True, gained < 0)


class StrengthHistory:
    """A patient's muscle tests, with a history for each, since tests are never mixed."""

    detectable = f"a whole grade, over {DETECTABLE_DEG:g}° or over {DETECTABLE_SHARE:.0%} of the force"

    def __init__(self) -> None:
        self.of_test: dict[str, MuscleHistory] = {}
        self._exams: list[BriefTest] = []

    def add(self, corrected: CorrectedExam) -> None:
        exam = _in_brief(corrected)
        self._exams.append(exam)
        self.of_test.setdefault(exam.test, MuscleHistory(exam.test, self)).visits.append(exam)

    @cached_property
    def grades(self) -> list[BriefTest]:
        """The grades that stand, once every exam has been added."""
        return standing(self._exams)

    def tests(self) -> list["MuscleHistory"]:
        """Gives each test's history, from the shoulder down."""
        return [self.of_test[name] for name in {**TESTS, **self.of_test} if name in self.of_test]

    def graded_tests(self) -> list["MuscleHistory"]:
        return [history for history in self.tests() if history.latest()]

    def scores(self) -> list[ScoreHistory]:
        """Gives the history of each score whose tests were all graded on some day."""
        days = list(day_scores(self._exams))
        histories = (ScoreHistory(score, [d for d in days if d.score is score]) for score in SCORES.values())
        return [each for each in histories if each.days]


class MuscleHistory:
    """A patient's exams of one muscle test."""

    def __init__(self, test: str, whole: StrengthHistory) -> None:
        row = TESTS.get(test) or MuscleTest(name=test)
        self.title, self.anatomy, self._test, self._whole = row.title, row.anatomy, test, whole
        self.visits: list[BriefTest] = []

    def graded(self, side: str) -> list[BriefTest]:
        """This side's graded exams. A test and its follow-up count once, with the higher of their grades."""
        return [each for each in self._whole.grades if (each.side, each.test) == (side, self._test)]

    def latest(self) -> dict[str, BriefTest]:
        return {side: graded[-1] for side in SIDES if (graded := self.graded(side))}

    def withheld(self, side: str) -> BriefTest | None:
        """This side's latest exam, if that gave no grade."""
        last = next((visit for visit in reversed(self.visits) if visit.side == side), None)
        return last if last and not last.label else None

    def since(self, side: str) -> list[tuple[Moment, list[Change]]]:
        """Compares the latest grade with the one before it, and then with the first."""
        *earlier, now = self.graded(side)
        return [(before.when, _changes(now, before)) for before in earlier[1:][-1:] + earlier[:1]]

    def forces(self, side: str) -> list[BriefTest]:
        """Gives this side's exams that measured a force, in the same position as the latest of them."""
        pushed = [visit for visit in self.visits if visit.side == side and visit.force_n]
        return [visit for visit in pushed if visit.position == pushed[-1].position]

    def force_in_words(self, side: str) -> str:
        """Describes the latest force, against this side's first, and the other side's if that is more."""
        (other_side,) = set(SIDES) - {side}
        own, other = self.forces(side), self.forces(other_side)
        now_n = own[-1].force_n or 0.0
        parts = [f"{now_n:.0f} N"]
        if own[-1].torque_nm:
            parts.append(f"{own[-1].torque_nm:.1f} N·m")
        other_n = other[-1].force_n if other and other[-1].position == own[-1].position else None
        if other_n and now_n <= other_n:
            parts.append(f"{now_n / other_n:.0%} of the other side")
        if len(own) > 1:
            parts.append(f"against the first: {change_in_words(now_n, own[0].force_n or 0.0)}")
        return ", ".join(parts)

    def charts(self) -> list[Chart]:
        return trends([visit for visit in self.visits if visit.label])


def trends(visits: Sequence[BriefTest]) -> list[Chart]:
    """Charts one test over time. All but fatigue wait until some side has been graded twice."""
    if len(visits) == len({visit.side for visit in visits}):
        return list(_fatigue(visits))
    timeline = DateAxis([visit.when for visit in visits])
    caption = "Each exam's result, the therapist's over the box's. Hollow: at least this."
    if any(visit.demo for visit in visits):
        caption += " DEMO: some come from a model trained on simulated data."
    with timeline.chart("Grade", caption, "MMT grade") as (axes, grades):
        _plot(axes, timeline, visits, lambda visit: visit.value, lambda visit: visit.at_least)
        axes.set(ylim=(-0.2, 5.2), yticks=range(6))
    return [grades, *_measures(timeline, visits), *_shares(visits), *_fatigue(visits)]


def _measures(timeline: DateAxis, visits: Sequence[BriefTest]) -> Iterator[Chart]:
    if any(visit.range_deg is not None for visit in visits):
        with timeline.chart("Range", "Each exam's widest graded lift.", "Degrees") as (axes, ranges):
            _plot(axes, timeline, visits, lambda visit: visit.range_deg)
            axes.set_ylim(0, 1.1 * max(90, axes.get_ylim()[1]))
        yield ranges
    if any(visit.force_n for visit in visits):
        caption = f"Each exam's strongest push. A change of up to {DETECTABLE_SHARE:.0%} may be error."
        with timeline.chart("Force", caption, "Newtons") as (axes, forces):
            _plot(axes, timeline, visits, lambda visit: visit.force_n)
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        yield forces


def _shares(visits: Sequence[BriefTest]) -> Iterator[Chart]:
    if not (visits := sorted((visit for visit in visits if visit.shares), key=lambda visit: visit.side)):
        return
    muscles = dict.fromkeys(name for visit in visits for name in visit.shares)
    caption = "Of the summed sEMG amplitude. Shares also shift when electrodes are placed differently."
    timeline = DateAxis([visit.when for visit in visits], by_date=False)
    with timeline.chart("Muscle shares", caption, "Per cent") as (axes, shares):
        top = np.zeros(len(visits))
        for name, colour in zip(muscles, COLOURS * len(muscles), strict=False):
            bottom, top = top, top + [100 * visit.shares.get(name, 0) for visit in visits]
            axes.vlines(
                timeline.places, bottom, top, colour, linewidth=min(18, 170 / len(visits)), label=name
            )
        sides = list(dict.fromkeys(visit.side for visit in visits))
        if len(sides) > 1:
            axes.axvline(sum(visit.side == sides[0] for visit in visits) + 0.5, color="black", linewidth=1)
        axes.set(ylim=(0, 100), xlabel=f"Exams in order: {', then '.join(sides)}")
        legend_above(axes, 6)
    yield shares


def _fatigue(visits: Sequence[BriefTest]) -> Iterator[Chart]:
    if not (visits := [visit for visit in visits if visit.fatigue]):
        return
    timeline = DateAxis([visit.when for visit in visits])
    caption = "Within each exam that had enough lifts to tell. A fall suggests fatigue."
    with timeline.chart("Fatigue", caption, "Median frequency, % a minute") as (axes, fatigue):
        axes.axhline(0, color=GREY, linewidth=1)
        for name in dict.fromkeys(name for visit in visits for name in visit.fatigue):
            axes.plot(timeline.places, [visit.fatigue.get(name, np.nan) for visit in visits], "o", label=name)
        legend_above(axes)
    yield fatigue


def _plot(
    axes: "Axes",
    timeline: DateAxis,
    visits: Sequence[BriefTest],
    value: Callable[[BriefTest], float | None],
    is_hollow: Callable[[BriefTest], bool] = lambda visit: False,
) -> None:
    positions = dict.fromkeys(visit.position for visit in visits)
    for side, colour in zip(SIDES, COLOURS, strict=False):
        for position, marker, line in zip(positions, _MARKERS, _LINES, strict=False):
            own = [
                (place, visit)
                for place, visit in zip(timeline.places, visits, strict=True)
                if (visit.side, visit.position) == (side, position) and value(visit) is not None
            ]
            if own:
                places, values = np.array([(place, value(visit)) for place, visit in own], float).T
                fills = ["white" if is_hollow(visit) else colour for _, visit in own]
                label = f"{side}, {position.replace('by-eye', 'by eye')}"
                axes.plot(
                    places, values, color=colour, linestyle=line, marker=marker, markersize=3, label=label
                )
                axes.scatter(places, values, 22, marker=marker, facecolors=fills, edgecolors=colour, zorder=3)
    legend_above(axes, columns=2)
