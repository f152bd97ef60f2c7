"""A patient's Fugl-Meyer assessments in brief, and their charts over time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.dates import Moment
from mmtbox.core.settings import SIDES
from mmtbox.tasks.fma.results import Sum, scores_of, sums_of
from mmtbox.tasks.fma.scale import PARTS, STAGE_NAMES, USUAL_NAMES
from mmtlab.archive.archive import CorrectedExam
from mmtlab.pages.charts import COLOURS, Chart, DateAxis, legend_above

DETECTABLE_POINTS = 7  # 6.8 in the first six weeks (doi:10.1177/15459683231186985)
IMPORTANT_POINTS = 10  # in the subacute phase (doi:10.1310/tsr18s01-599)


@dataclass(frozen=True)
class Assessment:
    """One assessment in brief. `change` is in the total, since this arm's first complete one."""

    when: Moment
    side: str
    scores: dict[int, int]
    sums: dict[str, Sum]
    demo: bool
    change: int | None
    key: str  # of its exam

    @property
    def total(self) -> int | None:
        return self.sums["total"].score

    @property
    def stages(self) -> list[int | None]:
        return [self.scores.get(number) for number in STAGE_NAMES]

    @property
    def is_important(self) -> bool:
        return abs(self.change or 0) >= IMPORTANT_POINTS


class FmaHistory:
    detectable, usual_names = DETECTABLE_POINTS, USUAL_NAMES

    def __init__(self) -> None:
        self.assessments: list[Assessment] = []

    def add(self, corrected: CorrectedExam) -> None:
        exam = corrected.exam
        if not (scores := scores_of(exam.items)):
            return
        sums, earlier = sums_of(exam.items), self.complete(exam.side)
        total, first = sums["total"].score, earlier[0].total if earlier else None
        change = None if total is None or first is None else total - first
        demo = any(item.rests_on_demo for item in exam.items)
        key = corrected.filed.key
        self.assessments.append(Assessment(exam.when, exam.side, scores, sums, demo, change, key))

    def complete(self, side: str) -> list[Assessment]:
        return [each for each in self.assessments if each.side == side and each.total is not None]

    def newest(self) -> dict[str, Assessment]:
        return {side: each for side in SIDES for each in self.assessments if each.side == side}

    def latest(self) -> dict[str, Assessment]:
        """Gives each side's latest complete assessment, or a partial one where there is no other."""
        return {side: (self.complete(side) or [each])[-1] for side, each in self.newest().items()}

    def since(self, side: str) -> list[tuple[Moment, int]]:
        """The latest total less the one before it, and then less the first."""
        *earlier, now = self.complete(side) or [self.latest()[side]]
        return [(each.when, (now.total or 0) - (each.total or 0)) for each in earlier[1:][-1:] + earlier[:1]]

    def pairs(self) -> Iterator[tuple[Assessment, Assessment]]:
        """For each side its last two: the complete ones, if there are two."""
        for side in SIDES:
            complete, own = self.complete(side), [each for each in self.assessments if each.side == side]
            if len(own) > 1:
                before, now = complete[-2:] if len(complete) > 1 else own[-2:]
                yield before, now

    def charts(self) -> list[Chart]:
        complete = [each for each in self.assessments if each.total is not None]
        return _charts(complete) if len(complete) > len({each.side for each in complete}) else []


def _charts(assessments: Sequence[Assessment]) -> list[Chart]:
    timeline, charts = DateAxis([each.when for each in assessments]), []
    points = {name: np.array([each.sums[name].points for each in assessments]) for name in ("total", *PARTS)}
    places, sides = np.array(timeline.places), np.array([each.side for each in assessments])
    caption = f"Complete assessments only. Inside the band, a change is under {IMPORTANT_POINTS} points."
    with timeline.chart("Total", caption, "Points of 66") as (axes, totals):
        for side, colour in zip(SIDES, COLOURS, strict=False):
            if len(own := points["total"][sides == side]):
                axes.plot(places[sides == side], own, "o-", color=colour, label=side)
                band = own[0] - IMPORTANT_POINTS, own[0] + IMPORTANT_POINTS
                axes.axhspan(*band, color=colour, alpha=0.12, linewidth=0)
        axes.set_ylim(0, 68)
        legend_above(axes)
    for side in (side for side in SIDES if np.sum(sides == side) > 1):
        with timeline.chart(f"Sub-scores, {side}", "Out of 36, 10, 14 and 6.", "Points") as (axes, parts):
            for name in PARTS:
                axes.plot(places[sides == side], points[name][sides == side], "o-", markersize=3, label=name)
            axes.set_ylim(0, 37)
            legend_above(axes)
        charts.append(parts)
    return [totals, *charts]
