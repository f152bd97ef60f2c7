"""Today's date: the system's if anything has set it, or else one that the box asks for."""

import calendar
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path

from mmtbox.core.dates import BY_HAND, EARLIEST_DATE, Moment
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.hardware import Hardware
from mmtbox.store.calibration import EnteredDate, read_entered_date, save_entered_date, state_path
from mmtbox.store.recorder import WriteQueue
from mmtbox.ui.canvas import Canvas, Screen
from mmtbox.ui.flow import Context, Dialog, dialled
from mmtbox.ui.screens import CENTRE

# The box asks for the date again this long after it was entered, since it does not know when the day ends.
# Source: convention.
ENTERED_DATE_H = 8.0


class Calendar:
    """Tells the date. One that was entered runs on the monotonic clock, as the service may set no other."""

    def __init__(self, hardware: Hardware, data_dir: Path, write_queue: WriteQueue) -> None:
        self._hardware, self._write_queue = hardware, write_queue
        self._path, self._boot_id = state_path(data_dir, hardware.simulated, "date"), hardware.boot_id()
        self._entered = read_entered_date(self._path)

    def now(self) -> Moment:
        if source := self._hardware.date_source():
            return Moment(datetime.now(UTC), source)
        if self._entered and (since := self._since_entered()) is not None:
            # The hour is not known, so it is always the day that was entered, until that is entered again.
            noon = Moment.on(self._entered.day)
            return Moment(noon.utc + min(since, timedelta(hours=11, minutes=59)), BY_HAND)
        return Moment(datetime.now(UTC))

    def is_due(self) -> bool:
        """Whether the date was entered by hand, and so long ago that it may have changed."""
        since = self._since_entered()
        return since is not None and since >= timedelta(hours=ENTERED_DATE_H) and self.now().source == BY_HAND

    def likeliest_day(self) -> date:
        now = self.now()
        if now.source == BY_HAND:  # A date is mostly entered in the morning.
            return now.day + (timedelta(hours=9) + (self._since_entered() or timedelta()))
        if now.source:
            return now.day
        return max(now.day, self._entered.day if self._entered else EARLIEST_DATE)

    def _since_entered(self) -> timedelta | None:
        """The time since the date was entered. None if that was not since the Pi was switched on."""
        if self._entered is None or self._entered.boot_id != self._boot_id:
            return None
        return timedelta(seconds=self._hardware.now_s() - self._entered.monotonic_s)

    def enter(self, day: date) -> None:
        self._entered = EnteredDate(day, self._boot_id, self._hardware.now_s())
        self._write_queue.do(partial(save_entered_date, self._path, self._entered))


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
    """Asks for the date. Up goes on by a day, which is the usual case. Down opens year, month and day."""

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
