"""A patient's Fugl-Meyer assessments in brief, and their charts over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.settings import SIDES
from mmtbox.store.exam import Exam
from mmtbox.tasks.fma.results import Sum, scores_of, sums_of
from mmtbox.tasks.fma.scale import PARTS, STAGE_NAMES
from mmtlab.archive.reading import Entry
from mmtlab.pages.charts import COLOURS, Chart, legend_above, over_time

IMPORTANT_POINTS = 10  # in the subacute phase (doi:10.1310/tsr18s01-599)


@dataclass(frozen=True)
class Assessment:
    """`change` is in the total, since this arm's first complete assessment."""

    date: str
    side: str
    sums: dict[str, Sum]
    stages: list[int | None]
    demo: bool
    change: int | None

    @property
    def is_important(self) -> bool:
        return abs(self.change or 0) >= IMPORTANT_POINTS


def _first_total(assessments: Sequence[Assessment], side: str) -> int | None:
    totals = (each.sums["total"].score for each in assessments if each.side == side)
    return next((total for total in totals if total is not None), None)


def _assessment_of(exam: Exam, earlier: Sequence[Assessment]) -> Assessment:
    sums, scores, first = sums_of(exam.items), scores_of(exam.items), _first_total(earlier, exam.side)
    total = sums["total"].score
    return Assessment(
        date=exam.started[:10],
        side=exam.side,
        sums=sums,
        stages=[scores.get(number) for number in STAGE_NAMES],
        demo=any(item.rests_on_demo for item in exam.items),
        change=None if total is None or first is None else total - first,
    )


class FmaHistory:
    def __init__(self) -> None:
        self.assessments: list[Assessment] = []

    def add(self, entry: Entry) -> None:
        if scores_of(entry.exam.items):
            self.assessments.append(_assessment_of(entry.exam, self.assessments))

    def charts(self) -> list[Chart]:
        return _charts(self.assessments)


def _charts(assessments: Sequence[Assessment]) -> list[Chart]:
    exams, places = [(each.date, each.side) for each in assessments], np.arange(1, len(assessments) + 1)
    points = {name: np.array([each.sums[name].points for each in assessments]) for name in ("total", *PARTS)}
    complete = np.array([not each.sums["total"].missing for each in assessments])
    caption = f"Inside the band, a change is under {IMPORTANT_POINTS} points. Triangles have items missing."
    with over_time("Total", caption, "Points of 66", exams) as (axes, totals):
        for side, colour in zip(SIDES, COLOURS, strict=False):
            if (own := np.array([each.side == side for each in assessments])).any():
                axes.plot(
                    places[own & complete], points["total"][own & complete], "o-", color=colour, label=side
                )
                axes.plot(
                    places[own & ~complete],
                    points["total"][own & ~complete],
                    "^",
                    color=colour,
                    fillstyle="none",
                )
            if (first := _first_total(assessments, side)) is not None:
                axes.axhspan(
                    first - IMPORTANT_POINTS, first + IMPORTANT_POINTS, color=colour, alpha=0.12, linewidth=0
                )
        axes.set_ylim(0, 68)
        legend_above(axes)
    with over_time("Sub-scores", "Out of 36, 10, 14 and 6.", "Points", exams) as (axes, parts):
        top = np.zeros(len(places))
        for name, colour in zip(PARTS, COLOURS, strict=False):
            bottom, top = top, top + points[name]
            axes.vlines(places, bottom, top, colour, linewidth=min(18, 170 / len(places)), label=name)
        axes.set_ylim(0, 68)
        legend_above(axes, 6)
    return [totals, parts]
