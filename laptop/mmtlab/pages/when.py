"""When an exam was taken, in the laptop's own time zone."""

from dataclasses import dataclass
from datetime import datetime

from mmtbox.core.dates import BY_HAND
from mmtbox.store.exam import Exam


@dataclass(frozen=True)
class When:
    """As text it is the day, with a question mark if nothing had set the box's clock."""

    started: str
    source: str | None

    @classmethod
    def of(cls, exam: Exam) -> "When":
        return cls(exam.started, exam.date_source)

    @property
    def is_trusted(self) -> bool:
        return self.source is not None

    @property
    def day(self) -> str:
        return self._local[:10]

    @property
    def time(self) -> str:
        """Empty if only the day is known."""
        return "" if self.source == BY_HAND else self._local[11:16]

    @property
    def _local(self) -> str:
        """A date that was entered by hand is local already."""
        if self.source in (None, BY_HAND):
            return self.started
        return datetime.fromisoformat(self.started).astimezone().isoformat()

    def __str__(self) -> str:
        return self.day if self.is_trusted else f"{self.day}?"
