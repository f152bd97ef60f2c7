"""The course of one grade, score or measure through an admission. Each task makes these from its history."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum, auto

from mmtbox.core.dates import Moment


class Direction(StrEnum):
    WORSE = auto()
    MAYBE_WORSE = auto()  # clearly lower, but only "at least"
    BETTER = auto()
    UNCLEAR = auto()  # within the error of measurement

    @classmethod
    def of(cls, gain: float, is_detectable: bool) -> "Direction":
        if not is_detectable:
            return cls.UNCLEAR
        return cls.BETTER if gain > 0 else cls.WORSE


@dataclass(frozen=True)
class Point:
    when: Moment
    value: float
    text: str  # the value as it is written, such as "3+"
    at_least: bool = False


@dataclass(frozen=True)
class Comparison:
    """The latest result against an earlier one. Of its changes, the one that matters most comes first."""

    since: Moment
    changes: Sequence[tuple[str, Direction]]

    @property
    def direction(self) -> Direction:
        return next((way for _, way in self.changes if way != Direction.UNCLEAR), Direction.UNCLEAR)


@dataclass(frozen=True, kw_only=True)
class Course:
    """One side's results in one test, the latest last.

    Attributes:
        top: The best value of its scale; None for a measure that has no end.
        exam: The key of the latest result's exam; None for a score that is added up from several.
        comparisons: With the result before, and then with the first.
        caution: What a reader must know beside the result.
    """

    title: str
    side: str
    points: Sequence[Point]
    unit: str = ""
    top: float | None = None
    finding: str = ""
    exam: str | None = None
    comparisons: Sequence[Comparison] = ()
    caution: str = ""
    is_demo: bool = False

    @property
    def deciding(self) -> Comparison | None:
        """The first comparison that shows a clear change, so that a slow decline is seen too."""
        return next((each for each in self.comparisons if each.direction != Direction.UNCLEAR), None)

    @property
    def is_worse(self) -> bool:
        """Whether it is, or may be."""
        return bool(self.deciding and self.deciding.direction != Direction.BETTER)


def change_of_points(since: Moment, gain: int, is_detectable: bool) -> Comparison:
    text = f"{'up' if gain > 0 else 'down'} {abs(gain)}" if gain else "the same"
    return Comparison(since, [(text, Direction.of(gain, is_detectable))])
