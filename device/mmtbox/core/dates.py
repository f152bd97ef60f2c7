"""An exam's date, and where it came from. Most Pis have no clock that runs while they are off."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time

NETWORK, HARDWARE_CLOCK, BY_HAND = "network", "hardware", "hand"
EARLIEST_DATE = date(2026, 1, 1)  # no box is older
NOON = time(12, tzinfo=UTC)  # stands for the hour, where only the day is known


@dataclass(frozen=True, slots=True)
class Moment:
    """A time in UTC. With no `source` it is not to be trusted, and by hand only its day is.

    As text it is the day, with a question mark if nothing had set the box's clock.
    """

    utc: datetime
    source: str | None = None

    @classmethod
    def on(cls, day: date) -> "Moment":
        return cls(datetime.combine(day, NOON), BY_HAND)

    @property
    def is_trusted(self) -> bool:
        return self.source is not None

    @property
    def day(self) -> date:
        """The ward's local day. Every screen, page and export takes it from here."""
        return self._local.date()

    @property
    def time(self) -> str:
        """Local hours and minutes. Empty if only the day is known."""
        return "" if self.source == BY_HAND else f"{self._local:%H:%M}"

    @property
    def _local(self) -> datetime:
        """A date that was entered by hand is local already."""
        return self.utc if self.source in (None, BY_HAND) else self.utc.astimezone()

    def __str__(self) -> str:
        return str(self.day) if self.is_trusted else f"{self.day}?"
