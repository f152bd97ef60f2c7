"""One muscle test's charts over time. A line joins only exams of one side in one position."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mmtbox.core.settings import SIDES
from mmtbox.tasks.strength.scale import DETECTABLE_SHARE
from mmtlab.pages.charts import COLOURS, GREY, Chart, legend_above
from mmtlab.pages.timeline import Timeline
from mmtlab.tasks.strength.visits import Visit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS, _LINES = "osD^v", ("-", "--", ":", "-.", "-")


def trends(visits: Sequence[Visit]) -> list[Chart]:
    """None until some side has been graded twice."""
    if len(visits) == len({visit.side for visit in visits}):
        return list(_fatigue(visits))
    timeline = Timeline([visit.when for visit in visits])
    caption = "Each exam's result, the therapist's over the box's. Hollow: at least this."
    if any(visit.demo for visit in visits):
        caption += " DEMO: some come from a model trained on simulated data."
    with timeline.chart("Grade", caption, "MMT grade") as (axes, grades):
        _plot(axes, timeline, visits, lambda visit: visit.value, lambda visit: visit.at_least)
        axes.set(ylim=(-0.2, 5.2), yticks=range(6))
    return [grades, *_measures(timeline, visits), *_shares(visits), *_fatigue(visits)]


def _measures(timeline: Timeline, visits: Sequence[Visit]) -> Iterator[Chart]:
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


def _shares(visits: Sequence[Visit]) -> Iterator[Chart]:
    if not (visits := sorted((visit for visit in visits if visit.shares), key=lambda visit: visit.side)):
        return
    muscles = dict.fromkeys(name for visit in visits for name in visit.shares)
    caption = "Of the summed sEMG amplitude. Shares also shift when electrodes are placed differently."
    timeline = Timeline([visit.when for visit in visits], by_date=False)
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


def _fatigue(visits: Sequence[Visit]) -> Iterator[Chart]:
    if not (visits := [visit for visit in visits if visit.fatigue]):
        return
    timeline = Timeline([visit.when for visit in visits])
    caption = "Within each exam that had enough lifts to tell. A fall suggests fatigue."
    with timeline.chart("Fatigue", caption, "Median frequency, % a minute") as (axes, fatigue):
        axes.axhline(0, color=GREY, linewidth=1)
        for name in dict.fromkeys(name for visit in visits for name in visit.fatigue):
            axes.plot(timeline.places, [visit.fatigue.get(name, np.nan) for visit in visits], "o", label=name)
        legend_above(axes)
    yield fatigue


def _plot(
    axes: "Axes",
    timeline: Timeline,
    visits: Sequence[Visit],
    value: Callable[[Visit], float | None],
    is_hollow: Callable[[Visit], bool] = lambda visit: False,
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
