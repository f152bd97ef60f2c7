"""The latest samples of an optional sensor. Without them a grade still stands, on the other evidence."""

import math
from collections import deque

import numpy as np

from mmtbox.core.streams import Block, Floats, Gap
from mmtbox.signals.ring import HISTORY_S

# An optional sensor's samples have a gap where two are more than this far apart. Source: convention.
HOLE_S = 0.3
# A gap must also exceed this many sample periods, which matters for a slow sensor. Source: convention.
HOLE_PERIODS = 2.5


class OptionalTrack:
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
        """Times, and a row of values for each."""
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

    def cause_before(self, time_s: float) -> str:
        """The cause of the latest gap before this time."""
        return next((gap.cause for gap in reversed(self._gaps) if gap.start_s < time_s), "no_signal")

    def latest(self) -> Floats | None:
        return None if self.is_down else self._blocks[-1].values[-1]
