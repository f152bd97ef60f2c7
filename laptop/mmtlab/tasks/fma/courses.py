"""A patient's Fugl-Meyer totals as courses, for the pages."""

from collections.abc import Iterator

from mmtlab.pages.course import Course, Point, change_of_points
from mmtlab.tasks.fma.history import FmaHistory


def fma_courses(history: FmaHistory) -> Iterator[Course]:
    for side, latest in history.latest().items():
        if latest.total is None:  # A sum with items missing is no total.
            continue
        parts = (
            f"{name} {each.points}/{each.maximum}" for name, each in latest.sums.items() if name != "total"
        )
        yield Course(
            title="Fugl-Meyer",
            side=side,
            points=[Point(each.when, each.total or 0, str(each.total)) for each in history.complete(side)],
            unit=f"of {latest.sums['total'].maximum}",
            top=latest.sums["total"].maximum,
            finding=", ".join(parts),
            exam=latest.key,
            comparisons=[
                change_of_points(when, gain, abs(gain) >= history.detectable)
                for when, gain in history.since(side)
            ],
            caution="" if history.newest()[side] is latest else "A later assessment has items missing",
            is_demo=latest.demo,
        )
