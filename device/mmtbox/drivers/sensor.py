"""What the sensor drivers share: timing samples by their count, and accounting for those that are lost."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.streams import Block, Floats, Gap, Stream
from mmtbox.drivers.i2c import I2cDevice

# The clock fit takes the least delayed arrival from each interval of this length. Source: convention.
BUCKET_S = 1.0
# The fit uses this many of the latest intervals. Source: convention.
FIT_BUCKETS = 60
# The sample period is not fitted until there are this many intervals. Source: convention.
MIN_FIT_BUCKETS = 4
# An arrival further than this from the first, robust fit is left out of the final slope. Source: convention.
LATE_S = 0.02
# Time stamps are steered on to the fit with this time constant. Source: convention.
SLEW_S = 2.0
# A sensor's sample rate may differ from its nominal one by this share. Source: convention.
MAX_RATE_ERROR = 0.05

Reading = Block | Gap


class SampleClock:
    """Stamps one unbroken run of counts. Stamps never jump: the period is steered onto the fit instead."""

    def __init__(self, stream: Stream, period_s: float | None = None) -> None:
        self._stream = stream
        self.period_s = period_s or 1 / stream.rate_hz
        self._origin_s: float | None = None
        self._earliest: deque[tuple[int, float]] = deque(maxlen=FIT_BUCKETS)
        self._bucket: tuple[int, float] | None = None
        self._bucket_end_s = 0.0
        self._count = 0
        self._next_s: float | None = None

    def stamp(self, values: Floats, arrival_s: float, lost: int = 0, not_before_s: float = -np.inf) -> Block:
        """The block for `values`, the last of which had been taken by `arrival_s`."""
        first = self._count + lost
        self._count = first + len(values)
        origin_s = self._observe(self._count - 1, arrival_s)
        fitted_s = origin_s + first * self.period_s
        start_s = max(fitted_s, not_before_s) if self._next_s is None else self._next_s + lost * self.period_s
        steer = (fitted_s - start_s) / max(SLEW_S, len(values) * self.period_s)
        period_s = self.period_s * (1 + min(max(steer, -MAX_RATE_ERROR), MAX_RATE_ERROR))
        block = Block(self._stream, start_s, period_s, values, lost)
        self._next_s = block.end_s
        return block

    def _observe(self, index: int, arrival_s: float) -> float:
        """Delay only ever makes a sample late, so each second's earliest arrival is nearest the truth."""
        origin_s = arrival_s - index * self.period_s
        if self._bucket is None:
            self._bucket_end_s = arrival_s + BUCKET_S
        if self._bucket is None or origin_s < self._bucket[1] - self._bucket[0] * self.period_s:
            self._bucket = (index, arrival_s)
        if self._origin_s is None or len(self._earliest) < MIN_FIT_BUCKETS:
            self._origin_s = origin_s if self._origin_s is None else min(self._origin_s, origin_s)
        if arrival_s >= self._bucket_end_s:
            self._earliest.append(self._bucket)
            self._bucket = None
            if len(self._earliest) >= MIN_FIT_BUCKETS:
                self._origin_s = self._fit()
        return self._origin_s

    def _fit(self) -> float:
        indices, arrivals_s = np.array(self._earliest).T
        # The median slope over long spans ignores the odd second in which every read was late.
        half = len(indices) // 2
        slope = float(
            np.median((arrivals_s[half:] - arrivals_s[:-half]) / (indices[half:] - indices[:-half]))
        )
        origins_s = arrivals_s - indices * slope
        prompt = np.abs(origins_s - np.sort(origins_s)[half]) <= LATE_S
        if prompt.sum() > 1:
            slope = float(np.polyfit(indices[prompt] - indices[0], arrivals_s[prompt] - arrivals_s[0], 1)[0])
        nominal_s = 1 / self._stream.rate_hz
        self.period_s = min(max(slope, nominal_s * (1 - MAX_RATE_ERROR)), nominal_s * (1 + MAX_RATE_ERROR))
        return float(np.median(arrivals_s - indices * self.period_s))


class Sensor:
    """The base of each driver. `poll` never raises or sleeps: a fault becomes a gap, and it tries on."""

    watch_s: float | None = (
        None  # how often `watch` is due, for a part that cannot keep its samples until a poll
    )

    def __init__(self, name: str) -> None:
        self.name = name
        self.problem: str | None = "has not answered yet"
        self.delivered = 0
        self.lost = 0
        self.overruns = 0  # of the lost, those that the sensor itself reports dropping
        self._clock: SampleClock | None = None
        self._clock_stream: Stream | None = None
        self._broken = True
        self._was_unread = False
        self._cause: str | None = None
        self._end_s = -math.inf

    @property
    def retries(self) -> int:
        """Transfers that failed, and worked on another try."""
        return 0

    def poll(self, now_s: float) -> list[Reading]:
        raise NotImplementedError

    def watch(self, now_s: float) -> None:
        """Fetches what the next `poll` will deliver."""

    def resume(self, now_s: float) -> None:
        """Starts reading again after standby. The samples in between are not counted as lost."""
        self._was_unread = True

    def close(self) -> None:
        raise NotImplementedError

    def _break_off(self, cause: Cause, problem: str) -> list[Reading]:
        """The run of counts ends here, and it is not known how many will be missed."""
        is_news = not self._broken or cause != self._cause
        self._broken, self._cause, self.problem = True, cause, problem
        return [Gap(self.name, self._end_s, cause)] if is_news else []

    def _deliver(self, stream: Stream, values: Floats, now_s: float, lost: int = 0) -> list[Reading]:
        events: list[Reading] = []
        block: Block
        if self._broken or self._was_unread or self._clock is None:
            same = self._clock is not None and stream == self._clock_stream
            self._clock = SampleClock(stream, self._clock.period_s if same and self._clock else None)
            block = self._clock.stamp(values, now_s, not_before_s=self._end_s)
            if self.delivered and not self._was_unread:
                block = replace(block, lost=round((block.start_s - self._end_s) / block.period_s))
        else:
            if lost:
                events.append(Gap(self.name, self._end_s, Cause.LOST_SAMPLES))
            block = self._clock.stamp(values, now_s, lost)
        self._broken, self.problem, self._clock_stream, self._end_s = False, None, stream, block.end_s
        self._was_unread = False
        self.delivered += len(block)
        self.lost += block.lost
        return [*events, block]


class I2cSensor(Sensor):
    def __init__(self, name: str, bus: Any, address: int) -> None:
        super().__init__(name)
        self.chip = I2cDevice(bus, address)

    @property
    def retries(self) -> int:
        return self.chip.retries

    def close(self) -> None:
        self.chip.close()
