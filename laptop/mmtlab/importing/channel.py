"""What every format's reader yields, and finding one by the name that the user typed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mmtbox.core.errors import DataError, suggest
from mmtbox.formats.lazy import Lazy

NO_SENSOR = "none"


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


def slug_of(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def pick(typed: str, names: Sequence[str], what: str) -> int:
    """By its whole name, or by a part that only one has."""
    wanted, slugs = slug_of(typed), [slug_of(name) for name in names]
    for fits in (wanted.__eq__, lambda slug: f"_{wanted}_" in f"_{slug}_", lambda slug: wanted in slug):
        if len(found := [index for index, slug in enumerate(slugs) if wanted and fits(slug)]) == 1:
            return found[0]
        if found:
            raise DataError(
                f"{typed!r} fits several {what}s; choose from {', '.join(names[i] for i in found)}"
            )
    raise DataError(f"has no {what} {typed!r}; {suggest(typed, names)}")
