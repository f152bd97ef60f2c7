"""A patient's muscle grades as courses, for the pages."""

from collections.abc import Iterator

from mmtlab.tasks.course import Comparison, Course, Direction, Point
from mmtlab.tasks.strength.history import BriefTest, Change, StrengthHistory


def strength_courses(history: StrengthHistory) -> Iterator[Course]:
    for test in history.tests():
        for side, latest in test.latest().items():
            withheld = test.withheld(side)
            yield Course(
                title=test.title,
                side=side,
                points=list(map(_point, test.graded(side))),
                unit="of 5",
                top=5,
                finding=_finding(latest),
                exam=latest.listing.name.key,
                comparisons=[Comparison(when, list(map(_directed, each))) for when, each in test.since(side)],
                caution=f"A later exam gave no grade: {withheld.reason}" if withheld else "",
                is_demo=latest.demo,
            )


def _point(visit: BriefTest) -> Point:
    return Point(visit.when, visit.value, str(visit.label).replace("-", "−"), visit.at_least)


def _directed(change: Change) -> tuple[str, Direction]:
    return change.text, Direction.of(-1 if change.is_down else 1, change.is_detectable)


def _finding(visit: BriefTest) -> str:
    parts = [visit.reason, visit.position.replace("by-eye", "by eye")]
    if visit.range_deg is not None:
        parts.append(f"range {visit.range_deg:.0f}°")
    if visit.force_n and f" {visit.force_n:.0f} N" not in visit.reason:
        parts.append(f"{visit.force_n:.0f} N")
    return ", ".join(parts)
