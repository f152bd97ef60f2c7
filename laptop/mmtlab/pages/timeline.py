"""Charts of a patient's exams over time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mmtbox.core.dates import Moment
from mmtlab.pages.charts import Chart, chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DATES_SHOWN = 8


class Timeline:
    """By date, if all the dates can be trusted and follow the exams' order. Else evenly, in that order."""

    def __init__(self, whens: Sequence[Moment], by_date: bool = True) -> None:
        from matplotlib.dates import date2num

        days = [each.day for each in whens]
        self._whens = whens
        self.is_dated = by_date and all(each.is_trusted for each in whens) and days == sorted(days)
        self.is_dated &= len(set(days)) > 1
        self.places: list[float] = list(range(1, len(whens) + 1))
        if self.is_dated:
            self.places = [float(date2num(day)) for day in days]

    @contextmanager
    def chart(self, title: str, caption: str, y_label: str) -> Iterator[tuple["Axes", Chart]]:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        with chart(title, caption, "" if self.is_dated else "Exams in order", y_label) as (axes, result):
            first, last = self.places[0], self.places[-1]
            if self.is_dated:
                margin = max(2.0, 0.04 * (last - first))  # so that no tick falls between days
                locator = AutoDateLocator(minticks=3, maxticks=MAX_DATES_SHOWN)
                axes.xaxis.set_major_locator(locator)
                axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            else:
                margin, every = 0.5, math.ceil(len(self.places) / MAX_DATES_SHOWN)
                axes.set_xticks(
                    self.places[::every], list(map(str, self._whens[::every])), rotation=35, ha="right"
                )
            axes.set_xlim(first - margin, last + margin)
            yield axes, result
