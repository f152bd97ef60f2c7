"""A patient's scores day by day, and their charts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Graded
from mmtbox.core.settings import SIDES
from mmtbox.tasks.strength.scores import SCORES, Score, latest_grades, standing
from mmtlab.pages.charts import COLOURS, Chart, DateAxis, legend_above

BOTH = "both sides"


@dataclass(frozen=True)
class DayScore:
    """A score on a day when all its tests were graded. It has no `total` if an "at least" leaves it open."""

    score: Score
    side: str
    when: Moment
    total: int | None
    demo: bool


def sides_of(score: Score) -> tuple[str, ...]:
    return (BOTH,) if score.has_both_sides else SIDES


def day_scores(exams: Sequence[Graded]) -> Iterator[DayScore]:
    """Adds up one patient's exams, which are in their order."""
    of_day: dict[date, list[Graded]] = defaultdict(list)
    for exam in exams:
        of_day[exam.when.day].append(exam)
    kinds = [(score, side) for score in SCORES.values() for side in sides_of(score)]
    for grades in (latest_grades(standing(each)) for each in of_day.values()):
        for score, side in kinds:
            if all(item in grades for item in score.items(side)):
                counted = [grades[item] for item in score.items(side)]
                when = min((each.when for each in counted), key=lambda each: each.is_trusted)
                is_demo = any(each.demo for each in counted)
                yield DayScore(score, side, when, score.total(side, grades), is_demo)


@dataclass(frozen=True)
class ScoreHistory:
    """A patient's days with one score."""

    score: Score
    days: list[DayScore]

    @property
    def sides(self) -> tuple[str, ...]:
        return sides_of(self.score)

    def totals(self, side: str) -> list[DayScore]:
        return [each for each in self.days if each.side == side and each.total is not None]

    def left_open(self, side: str) -> DayScore | None:
        """This side's latest day, if that has no total."""
        last = next((each for each in reversed(self.days) if each.side == side), None)
        return last if last and last.total is None else None

    @property
    def chart(self) -> Chart | None:
        """Charts the totals, once some side has two."""
        if all(len(self.totals(side)) < 2 for side in self.sides):
            return None
        days = [each for each in self.days if each.total is not None]
        timeline, maximum = DateAxis([each.when for each in days]), self.score.maximum
        caption = "Added up from each day's MRC grades."
        if any(each.demo for each in days):
            caption += " DEMO: some come from a model trained on simulated data."
        with timeline.chart(self.score.title, caption, f"Points, of {maximum}") as (axes, chart):
            for side, colour in zip(self.sides, COLOURS, strict=False):
                own = [
                    (x, each.total)
                    for x, each in zip(timeline.places, days, strict=True)
                    if each.side == side
                ]
                if own:
                    axes.plot(*zip(*own, strict=True), "o-", color=colour, markersize=4, label=side)
            axes.set_ylim(-0.04 * maximum, 1.04 * maximum)
            legend_above(axes)
        return chart
