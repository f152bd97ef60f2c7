"""What an exam has shown of the joint: its available range, and what a lift must reach."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mmtbox.tasks.strength.conditions import Conditions

# A lift has the full range from this share of it. Source: convention.
FULL_SHARE = 5 / 6
# Two measures of one range may differ by this much. Source: convention.
RANGE_ERROR_DEG = 10.0
# Once a full lift has been seen, a push counts from this share of the test's angle for it.
# Source: convention.
PUSHED_FROM_SHARE = 2 / 3


@dataclass(frozen=True)
class RangeOfMotion:
    """`available_deg` is the passive range, if it is known."""

    conditions: Conditions
    available_deg: float | None = None

    @property
    def target_deg(self) -> float:
        return self.conditions.test.range_deg or self.conditions.settings.exam.target_range_deg

    @property
    def range_deg(self) -> float:
        """What a lift is judged against."""
        return min(self.target_deg, self.available_deg or math.inf)

    @property
    def full_deg(self) -> float:
        exam = self.conditions.settings.exam
        share = FULL_SHARE if self.conditions.test.range_deg else exam.full_range_deg / exam.target_range_deg
        return round(self.range_deg * share, 6)

    @property
    def test_position_deg(self) -> float:
        """A placed limb has to stay up at this angle."""
        return min(self.full_deg, FULL_SHARE * self.conditions.test.push_deg)

    @property
    def pushed_from_deg(self) -> float:
        return min(self.full_deg, PUSHED_FROM_SHARE * min(self.range_deg, self.conditions.test.push_deg))

    @property
    def is_limited(self) -> bool:
        return self.range_deg < self.target_deg - RANGE_ERROR_DEG / 2

    @property
    def is_testable(self) -> bool:
        return self.range_deg >= self.target_deg / 2


def available_range_deg(passive_deg: Sequence[float], lifted_deg: Sequence[float]) -> float | None:
    """None if the patient went further than the therapist, who then stopped short of the joint's limit."""
    if not passive_deg or max(lifted_deg, default=0) > max(passive_deg) + RANGE_ERROR_DEG:
        return None
    return max(passive_deg)
