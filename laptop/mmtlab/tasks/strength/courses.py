"""A patient's muscle grades and scores as courses, for the pages."""

from collections.abc import Iterator

from mmtbox.tasks.strength.scores import latest_grades
from mmtlab.pages.course import Comparison, Course, Direction, Point, change_of_points
from mmtlab.tasks.strength.day_scores import DayScore
from mmtlab.tasks.strength.history import DETECTABLE_GRADES, BriefTest, Change, StrengthHistory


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
                exam=latest.key,
                comparisons=[Comparison(when, list(map(_directed, each))) for when, each in test.since(side)],
                caution=f"A later exam gave no grade: {withheld.reason}" if withheld else latest.observed,
                is_demo=latest.demo,
            )
    for scores in history.scores():
        for side in (side for side in scores.sides if scores.totals(side)):
            *earlier, now = totals = scores.totals(side)
            yield Course(
                title=scores.score.title,
                side=side,
                points=[Point(each.when, each.total or 0, str(each.total)) for each in totals],
                unit=f"of {scores.score.maximum}",
                top=scores.score.maximum,
                finding="added up from that day's grades",
                comparisons=[_compared(history, now, each) for each in earlier[1:][-1:] + earlier[:1]],
                caution="A later day has no total" if scores.left_open(side) else "",
                is_demo=now.demo,
            )


def _compared(history: StrengthHistory, now: DayScore, before: DayScore) -> Comparison:
    """A sum has no known error, so its change is clear only if one of its grades clearly went that way."""
    new, old = (
        latest_grades(each for each in history.grades if each.when.day == day.when.day)
        for day in (now, before)
    )
    gain = (now.total or 0) - (before.total or 0)
    moves = (
        new[item].value - old[item].value for item in now.score.items(now.side) if item in new and item in old
    )
    is_clear = any(move * gain > 0 and abs(move) > DETECTABLE_GRADES - 0.01 for move in moves)
    return change_of_points(before.when, gain, is_clear)


def _point(visit: BriefTest) -> Point:
    return Point(visit.when, visit.value, str(visit.label).replace("-", "−"), visit.at_least)


def _directed(change: Change) -> tuple[str, Direction]:
    if change.is_down and not change.is_detectable:
        return change.text, Direction.MAYBE_WORSE
    return change.text, Direction.of(-1 if change.is_down else 1, change.is_detectable)


def _finding(visit: BriefTest) -> str:
    parts = [visit.reason, visit.position.replace("by-eye", "by eye")]
    if visit.ranges:
        parts.append(visit.ranges)
    if visit.force_n and f" {visit.force_n:.0f} N" not in visit.reason:
        parts.append(f"{visit.force_n:.0f} N")
    return ", ".join(parts)
