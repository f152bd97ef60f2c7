"""Today's date: the system's if anything has set it, or else the one entered by hand."""

from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path

from mmtbox.core.dates import BY_HAND, EARLIEST_DATE, Moment
from mmtbox.drivers.hardware import Hardware
from mmtbox.store.entered_date import EnteredDate, date_path, read_entered_date, save_entered_date
from mmtbox.store.write_queue import WriteQueue

# The box asks for the date again this long after it was entered, since it does not know when the day ends.
# Source: convention.
ENTERED_DATE_H = 8.0


class Calendar:
    """The service has no right to set the system's clock, so an entered date runs on the monotonic one."""

    def __init__(self, hardware: Hardware, data_dir: Path, write_queue: WriteQueue) -> None:
        self._hardware, self._write_queue = hardware, write_queue
        self._path, self._boot_id = date_path(data_dir, hardware.simulated), hardware.boot_id()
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
            return now.day + timedelta(
                days=(timedelta(hours=9) + (self._since_entered() or timedelta())).days
            )
        if now.source:
            return now.day
        return max(now.day, self._entered.day if self._entered else EARLIEST_DATE)

    def _since_entered(self) -> timedelta | None:
        """None if it has not been entered since the Pi was switched on."""
        if self._entered is None or self._entered.boot_id != self._boot_id:
            return None
        return timedelta(seconds=self._hardware.now_s() - self._entered.monotonic_s)

    def enter(self, day: date) -> None:
        self._entered = EnteredDate(day, self._boot_id, self._hardware.now_s())
        self._write_queue.do(partial(save_entered_date, self._path, self._entered))
