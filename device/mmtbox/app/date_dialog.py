"""Asking for the date."""

import calendar
from dataclasses import dataclass
from datetime import date, timedelta

from mmtbox.app.calendar import Calendar
from mmtbox.core.dates import BY_HAND, EARLIEST_DATE
from mmtbox.drivers.buttons import Press
from mmtbox.ui.canvas import Canvas, Screen
from mmtbox.ui.flow import Context, Dialog, dialled
from mmtbox.ui.screens import CENTRE

YEARS = range(EARLIEST_DATE.year, EARLIEST_DATE.year + 30)
FIELDS = ("year", "month", "day")


@dataclass(frozen=True)
class Today:
    day: date
    field: str | None  # the one being changed

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(f"Set the {self.field}" if self.field else "Is this today?", badge)
        canvas.large(CENTRE, 16, f"{self.day.day} {self.day:%b %Y}", 15)
        canvas.text(CENTRE, 38, f"{self.day:%A}", 10, align=0.5)
        if self.field:
            canvas.footer("▲▼ change", "OK: next")
        else:
            canvas.footer("▲ later  ▼ other", "OK: yes")


class DateDialog(Dialog):
    """Up goes on by a day, which is the usual case. Down opens the year, the month and the day."""

    state = "asking the date"
    is_idle = True

    def __init__(self, context: Context, dates: Calendar, then: Dialog) -> None:
        super().__init__(context)
        self._dates, self._then = dates, then
        self._day = dates.likeliest_day()
        self._fields: list[str] = []
        self._is_touched = False

    def screen(self) -> Screen:
        return Today(self._day, self._fields[0] if self._fields else None)

    def on_tick(self) -> Dialog:
        if not self._is_touched:  # It may have waited for days.
            self._day = self._dates.likeliest_day()
        return self if self._dates.now().source in (None, BY_HAND) else self._then

    def on_press(self, press: Press) -> Dialog:
        self._is_touched = True
        if self._fields and press is Press.OK:
            self._fields.pop(0)
        elif self._fields:
            self._day = _turned(self._day, self._fields[0], press)
        elif press is Press.UP:
            self._day += timedelta(days=1)
        elif press is Press.DOWN:
            self._fields = list(FIELDS)
        else:
            self._dates.enter(self._day)
            return self._then
        return self


def _turned(day: date, field: str, press: Press) -> date:
    year = day.year if day.year in YEARS else YEARS[0]
    year = dialled(YEARS, year, press) if field == "year" else year
    month = dialled(range(1, 13), day.month, press) if field == "month" else day.month
    days = range(1, calendar.monthrange(year, month)[1] + 1)
    number = min(day.day, days[-1])
    return date(year, month, dialled(days, number, press) if field == "day" else number)
