"""A patient's forces and ranges as courses, for the pages."""

from collections.abc import Iterator

from mmtbox.tasks.measure.results import PUSHES
from mmtlab.pages.course import Comparison, Course, Direction, Point
from mmtlab.tasks.measure.history import MeasureHistory


def measure_courses(history: MeasureHistory) -> Iterator[Course]:
    for measure in history.measures():
        for side, latest in measure.latest().items():
            best, readings = latest.series.best, (each for each in measure.readings if each.side == side)
            ends = best.in_words if best.from_deg is not None else ""
            yield Course(
                title=f"{measure.joint}, {measure.name}",
                side=side,
                points=[Point(each.when, each.best, f"{each.best:.0f}") for each in readings],
                unit="N" if measure.kind in PUSHES else "degrees",
                finding=", ".join(filter(None, (ends, latest.series.in_brief, measure.position))),
                exam=latest.key,
                comparisons=[
                    Comparison(each.since, [(each.words, Direction.of(each.gained, each.is_detectable))])
                    for each in measure.since(side)
                ],
            )
