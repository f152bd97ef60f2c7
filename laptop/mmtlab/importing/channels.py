"""A file's columns as it describes them, and what the user says or import guesses beside that."""

import re
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import Floats
from mmtbox.formats.cells import name_and_unit
from mmtbox.formats.lazy import Lazy

NONE = "none"
TIME_OF_DAY = "time of day"  # as a unit, whose values are seconds


def slug_of(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


@dataclass(frozen=True, eq=False)
class Channel:
    """One column, with only what its file states. A lost sample is NaN."""

    path: Path
    name: str
    values: Lazy
    unit: str = ""
    rate_hz: float = 0  # where the file states none
    is_emg: bool | None = None  # None where the file does not say
    is_of_a_recording: bool = False  # whose format has units to fall back on
    promised: int = 0  # the number of samples that the header announces
    note: str = ""  # for the user, if it is used
    fault: str = ""  # why it cannot be used

    @property
    def slug(self) -> str:
        return slug_of(self.name)

    @property
    def steps(self) -> Floats:
        return np.diff(self.values.sample())


@dataclass
class Mapping:
    """What the channels are taken for. `said` has the command's options, and `guesses` those it lacks."""

    channels: list[Channel]
    said: Namespace
    roles: dict[Channel, str] = field(default_factory=dict)
    units: dict[Channel, str] = field(default_factory=dict)  # said or guessed for one column
    gravity: dict[Channel, Channel] = field(default_factory=dict)  # to be added to an axis of acceleration
    guesses: dict[str, list[str]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def doubt(self, channel: Channel, reason: str, **guesses: list[str]) -> None:
        """Notes why import cannot go on alone, and its best guess at the options that would settle it."""
        place = f"{channel.path}: " * all(not each.startswith(f"{channel.path}: ") for each in self.doubts)
        self.doubts.append(f"{place}{reason} (give --{' and --'.join(guesses).replace('_', '-')})")
        self.guesses |= guesses

    def note(self, channel: Channel, text: str) -> None:
        self.notes.append(f"{channel.path}: {text}")

    @property
    def lacks_rate(self) -> bool:
        return self.guesses.get("rate") == ["HZ"]

    def number_of(self, channel: Channel) -> str:
        has_numbers = any(each.name.isdecimal() for each in self.channels)
        return f"{'column_' * has_numbers}{self.channels.index(channel) + 1}"

    def pick(self, typed: str) -> Channel:
        """Finds the one channel that COLUMN or COLUMN:UNIT names."""
        if len(found := self.named(typed)) > 1:
            choices = " or ".join(map(self.number_of, found))
            raise DataError(f"{found[0].path}: {typed!r} fits several columns; write {choices}, as in --list")
        return found[0]

    def named(self, typed: str) -> list[Channel]:
        """Finds channels by number, heading, or else a part of the heading. Notes a unit after a colon."""
        whole, bare = slug_of(typed), slug_of(name_and_unit(typed)[0])
        numbered = enumerate(self.channels, 1)
        found = [each for at, each in numbered if whole in (str(at), f"column_{at}", each.slug)]
        found = found or [each for each in self.channels if bare == each.slug]
        for part in (f"_{whole}_", whole) if whole else ():
            found = found or [each for each in self.channels if part in f"_{each.slug}_"]
        if not found and ":" in typed:
            column, _, unit = typed.rpartition(":")
            self.units |= dict.fromkeys(found := self.named(column), unit)
        if not found:
            hint = suggest(typed, [each.name for each in self.channels])
            raise DataError(f"{self.channels[0].path}: has no column {typed!r}; {hint}")
        return found
