"""Why a grade is withheld."""

from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.streams import TITLE_OF_SENSOR


@dataclass(frozen=True)
class Fault:
    """A cause, and the muscle or stream that it concerns."""

    code: Cause
    source: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "code", Cause(self.code))  # A program may give the stored string.

    @property
    def cause(self) -> str:
        return self.code.words or self.code.replace("_", " ")

    @property
    def remedy(self) -> str:
        return self.code.remedy or "Upgrade mmtbox to learn more"

    @property
    def part(self) -> str | None:
        return self.source and TITLE_OF_SENSOR.get(self.source, self.source)

    def __str__(self) -> str:
        return f"{self.part}: {self.cause}" if self.part else self.cause
