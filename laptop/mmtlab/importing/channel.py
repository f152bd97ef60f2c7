"""What every format's reader yields."""

from dataclasses import dataclass
from pathlib import Path

from mmtbox.formats.lazy import Lazy


@dataclass(frozen=True, eq=False)
class Clock:
    """A column of times. A time of day, or one since 1970, is absolute."""

    values: Lazy
    unit: str = ""
    is_absolute: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    """One signal as its file describes it. A lost sample is NaN."""

    path: Path
    name: str
    values: Lazy
    unit: str = ""
    rate_hz: float | None = None
    clock: Clock | None = None
    counter: Lazy | None = None  # the samples' numbers from 0, which skip those that were lost
    sensor: str = ""  # the device that it came from, where there are several
    is_emg: bool | None = None  # None where the file does not say
    promised: int | None = None  # the number of samples that the header announces
    note: str = ""  # for the user, if it is used

    def __str__(self) -> str:
        return f"{self.sensor} {self.name}".strip()
