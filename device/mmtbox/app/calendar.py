"""Today's date: the system's if anything has set it, or else the one entered by hand."""

from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from pathlib import Path

from mmtbox.core.dates import BY_HAND, EARLIEST_DATE, Moment
from mmtbox.drivers.hardware import Hardware
from mmtbox.store.entered_date import EnteredDate, date_path, read_entered_date, save_entered_date
from mmtbox.store.write_queue import WriteQueue

NOON = time(12, tzinfo=UTC)  # the hour is not asked for; from noon, a day's work stays within its date


class Calendar:
    """The service has no right to set the system's clock, so an entered date runs on the monotonic one."""

    def __init__(self, hardware: Hardware, data_dir: Path, write_queue: WriteQueue) -> None:
        self._hardware, self._write_queue = hardware, write_queue
        self._path, self._boot_id = date_path(data_dir, hardware.simulated), hardware.boot_id()
        self._entered = read_entered_date(self._path)

    def now(self) -> Moment:
        if source := self._hardware.date_source():
            return Moment(datetime.now(UTC), source)
        if (entered := self._entered) and entered.boot_id == self._boot_id:
            since = timedelta(seconds=self._hardware.now_s() - entered.monotonic_s)
            return Moment(datetime.combine(entered.day, NOON) + since, BY_HAND)
        return Moment(datetime.now(UTC))

    def likeliest_day(self) -> date:
        now = self.now()
        if now.source:
            return now.utc.date()
        return max(now.utc.date(), self._entered.day if self._entered else EARLIEST_DATE)

    def enter(self, day: date) -> None:
        self._entered = EnteredDate(day, self._boot_id, self._hardware.now_s())
        self._write_queue.do(partial(save_entered_date, self._path, self._entered))
