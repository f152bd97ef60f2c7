"""Fixed-size memory of the latest samples."""

import bisect
import math

import numpy as np
from numpy.typing import DTypeLike

from mmtbox.core.streams import Block, Floats

# A repetition may last this long, including its run-up. Source: convention.
MAX_REPETITION_S = 90.0
# Samples are kept for this long, which covers the longest repetition and one stream lagging the other.
# Source: convention.
HISTORY_S = MAX_REPETITION_S + 15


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
