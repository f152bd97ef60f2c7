"""Memory of the latest samples, of a fixed size."""

import bisect
import math
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

from mmtbox.core.causes import Cause
from mmtbox.core.streams import Block, Floats, Gap

# A repetition may last this long, including its run-up. Source: convention.
MAX_REPETITION_S = 90.0
# Samples are kept for this long, which covers the longest repetition and one stream lagging the other.
# Source: convention.
HISTORY_S = MAX_REPETITION_S + 15

# An optional sensor's samples have a gap where two are more than this far apart. Source: convention.
HOLE_S = 0.3
# A gap must also exceed this many sample periods, which matters for a slow sensor. Source: convention.
HOLE_PERIODS = 2.5


class Ring:
    """Rows addressed by how many came before them. Only the last `capacity` are kept."""

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float64) -> None:
        self._rows: Floats = np.zeros((capacity, width), dtype)
        self.capacity = capacity
        self.count = 0

    @property
    def oldest(self) -> int:
        return max(0, self.count - self.capacity)

    def append(self, rows: Floats) -> None:
        kept = rows[-self.capacity :]
        self.count += len(rows)
        at = (self.count - len(kept)) % self.capacity
        before_wrap = min(len(kept), self.capacity - at)
        self._rows[at : at + before_wrap] = kept[:before_wrap]
        self._rows[: len(kept) - before_wrap] = kept[before_wrap:]

    def row(self, index: int) -> Floats:
        row: Floats = self._rows[index % self.capacity]
        return row

    def rows(self, first: int, stop: int) -> Floats:
        """Rows `first` up to `stop`. May be a view: use it before the next append."""
        if not self.oldest <= first <= stop <= self.count:
            raise IndexError(f"rows {first} to {stop} are outside {self.oldest} to {self.count}")
        at = first % self.capacity
        end = at + stop - first
        if end <= self.capacity:
            return self._rows[at:end]
        return np.concatenate([self._rows[at:], self._rows[: end - self.capacity]])

    def latest(self, length: int) -> Floats:
        """Gives the last `length` rows, or all that are kept if those are fewer."""
        return self.rows(max(self.oldest, self.count - length), self.count)


class Timeline:
    """Finds a stream's samples by time, without keeping a time for each."""

    def __init__(self) -> None:
        self._blocks: list[tuple[float, float, int, int]] = []  # start_s, period_s, first index, length
        self._count = 0
        self.end_s = -math.inf

    def append(self, block: Block) -> None:
        self._blocks.append((block.start_s, block.period_s, self._count, len(block)))
        self._count += len(block)
        self.end_s = block.end_s
        if self._blocks[0][0] < self.end_s - 2 * HISTORY_S:
            del self._blocks[: max(0, self._block_at(self.end_s - HISTORY_S))]

    def _block_at(self, time_s: float) -> int:
        return bisect.bisect_right(self._blocks, time_s, key=lambda block: block[0]) - 1

    def index_at(self, time_s: float) -> int:
        """The first sample at or after `time_s`."""
        start_s, period_s, first, length = self._blocks[max(0, self._block_at(time_s))]
        # The allowance keeps a time that falls on a sample from depending on rounding.
        return first + min(length, max(0, math.ceil((time_s - start_s) / period_s - 1e-3)))

    def time_at(self, index: int) -> float:
        """When that sample was taken, or is due."""
        found = bisect.bisect_right(self._blocks, index, key=lambda block: block[2]) - 1
        start_s, period_s, first, _ = self._blocks[max(0, found)]
        return start_s + (index - first) * period_s


class OptionalTrack:
    """The latest samples of an optional sensor. Without them a grade still stands, on other evidence."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()
        self._gaps: deque[Gap] = deque(maxlen=20)
        self.first_s, self.end_s = math.inf, -math.inf  # of all events so far
        self.is_down = True

    def push(self, event: Block | Gap) -> None:
        self.first_s, self.is_down = min(self.first_s, event.start_s), isinstance(event, Gap)
        if isinstance(event, Gap):
            self._gaps.append(event)
            return
        self._blocks.append(event)
        self.end_s = event.end_s
        while self._blocks[0].end_s < self.end_s - HISTORY_S:
            self._blocks.popleft()

    def between(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Gives the times in this span, and a row of values for each."""
        blocks = [each for each in self._blocks if each.end_s > start_s and each.start_s < end_s]
        if not blocks:
            return np.zeros(0), np.zeros((0, 1))
        times_s = np.concatenate([block.times_s() for block in blocks]).round(6)
        inside = (times_s >= start_s) & (times_s < end_s)
        return times_s[inside], np.concatenate([block.values for block in blocks])[inside].astype(float)

    def unbroken_since_s(self, start_s: float, end_s: float) -> float:
        """The start of the unbroken run that reaches the end of this span; infinite if a gap is there."""
        times_s, _ = self.between(start_s, end_s)
        if not len(times_s):
            return math.inf
        longest_s = max(HOLE_S, HOLE_PERIODS * self._blocks[-1].period_s)
        holes = np.flatnonzero(np.diff(times_s, append=end_s) > longest_s)
        return float(np.append(times_s, math.inf)[holes[-1] + 1 if len(holes) else 0])

    def cause_before(self, time_s: float) -> Cause:
        """The cause of the latest gap before this time."""
        return next((gap.cause for gap in reversed(self._gaps) if gap.start_s < time_s), Cause.NO_SIGNAL)

    def latest(self) -> Floats | None:
        return None if self.is_down else self._blocks[-1].values[-1]
