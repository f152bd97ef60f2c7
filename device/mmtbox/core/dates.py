"""Where an exam's date came from. Most Pis have no clock that runs while they are off."""

from dataclasses import dataclass
from datetime import date, datetime

NETWORK, HARDWARE_CLOCK, BY_HAND = "network", "hardware", "hand"
EARLIEST_DATE = date(2026, 1, 1)  # no box is older


@dataclass(frozen=True)
class Moment:
    """A time in UTC. With no `source` it is not to be trusted, and by hand only its day is."""

    utc: datetime
    source: str | None = None


def written(started: str, source: str | None) -> str:
    """For people: no more of an exam's start than is known."""
    return started[:10] if source == BY_HAND else started[:16].replace("T", " ")
