"""Single bad samples: a motion sensor's, as a flipped bit on the bus gives, and a load cell's."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmtbox.core.streams import Block, Floats

# A sample is compared with this many to each side. So many outliers in a row can be replaced.
# Source: convention.
REACH = 2
# A gyro outlier is replaced only if it would add more than this to the angle. Source: convention.
OUTLIER_DEG = 0.5
# A gyro outlier must also be more than this from the local median, at any sample rate. Source: convention.
MIN_OUTLIER_DPS = 50.0
# An accelerometer outlier must be more than this from the local median. Source: convention.
OUTLIER_G = 1.0
# Neighbours are calm when their spread is under this share of the smallest outlier. Source: convention.
CALM_SHARE = 0.25
# Among calm neighbours, an outlier is more than this many times their spread from the median.
# Source: convention.
OUTLIER_RATIO = 5.0
# Among fast-changing neighbours, an outlier is more than this many times their spread from the median.
# Source: convention.
BUSY_RATIO = 25.0

# A load cell's result is compared with this many to each side. So many wild ones among them are still found.
# Source: convention.
WILD_REACH = 6
# A wild result is more than this many median absolute deviations from the median. Source: convention.
WILD_DEVIATIONS = 8.0
# It is also more than this from the median, which a pad's own noise never is. Source: convention.
WILD_N = 1.0

WILD_WINDOW = 2 * WILD_REACH + 1


def _filtered_inside(values: Floats, period_s: float) -> Floats:
    """Replaces the outliers, and gives all but the first and last `REACH` rows."""
    inside = values[REACH:-REACH]
    limits = np.array([OUTLIER_G] * 3 + [max(OUTLIER_DEG / period_s, MIN_OUTLIER_DPS)] * 3)
    if (np.abs(np.diff(values, axis=0)) < limits / REACH).all():
        return inside
    ordered = np.sort(sliding_window_view(values, 2 * REACH + 1, axis=0), axis=2)
    medians = ordered[..., REACH]
    # The spread is that of the closest three in five, so that two outliers cannot widen it.
    spread = (ordered[..., REACH:] - ordered[..., :-REACH]).min(axis=2)
    off = np.abs(inside - medians)
    ratio = np.where(spread < CALM_SHARE * limits, OUTLIER_RATIO, BUSY_RATIO)
    return np.where((off > limits) & (off > ratio * spread), medians, inside)


def without_outliers(values: Floats, period_s: float) -> Floats:
    """Replaces the outliers in a whole stretch of a motion sensor's samples."""
    return _filtered_inside(np.pad(values, ((REACH, REACH), (0, 0)), mode="reflect"), period_s)


class OutlierFilter:
    """Replaces the outliers in a motion sensor's stream. It runs `REACH` samples late."""

    def __init__(self) -> None:
        self._tail: Block | None = None  # the samples not yet given, after `REACH` that were

    def push(self, block: Block) -> Block | None:
        earlier = self._tail.values if self._tail else block.values[:1].repeat(REACH, axis=0)
        values = np.concatenate([earlier, block.values])
        stream, period_s = block.stream, block.period_s
        joined = Block(stream, block.start_s - len(earlier) * period_s, period_s, values)
        self._tail = joined.part(max(0, len(values) - 2 * REACH), len(values))
        if len(values) <= 2 * REACH:
            return None
        return Block(stream, joined.start_s + REACH * period_s, period_s, _filtered_inside(values, period_s))

    def flush(self) -> Block | None:
        """Gives the samples that were held back, when the stream breaks off."""
        tail, self._tail = self._tail, None
        return tail.part(REACH, len(tail)) if tail else None


def is_wild(window: Sequence[float], per_n: float = 1.0) -> bool:
    """Judges the middle one of `WILD_WINDOW` results by Hampel's rule. One newton is `per_n` of them."""
    ordered = sorted(window)
    median = ordered[WILD_REACH]
    if (off := abs(window[WILD_REACH] - median)) <= WILD_N * abs(per_n):
        return False
    return off > WILD_DEVIATIONS * sorted(abs(each - median) for each in ordered)[WILD_REACH]
