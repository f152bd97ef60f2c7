"""Places on small charts that a template draws as SVG. They take no time, and fit a page of any width."""

import math
from collections.abc import Sequence

from mmtbox.core.dates import Moment


def is_dated(whens: Sequence[Moment]) -> bool:
    """Whether the dates can be trusted, follow the order of the exams, and span more than one day."""
    days = [each.day for each in whens]
    return all(each.is_trusted for each in whens) and days == sorted(days) and days[0] != days[-1]


def places_in_time(whens: Sequence[Moment]) -> list[float]:
    """From 0 to 100: by date if that is possible, and otherwise evenly."""
    places = [each.day.toordinal() for each in whens] if is_dated(whens) else range(len(whens))
    return [round(100 * (each - places[0]) / (places[-1] - places[0] or 1), 2) for each in places]


def round_up(value: float, steps: Sequence[float] = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)) -> float:
    """The next round number, for the end of an axis."""
    power = 10.0 ** math.floor(math.log10(value)) if value > 0 else 1.0
    return next(step * power for step in steps if step * power >= value)


def ticks(length: float, most: int = 7) -> list[float]:
    """Round numbers from 0 to `length`."""
    step = round_up(length / most, (1, 2, 5, 10))
    return [index * step for index in range(int(length / step) + 1)]
