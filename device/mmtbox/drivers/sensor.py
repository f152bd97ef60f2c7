"""What the sensor drivers share: timing samples by their count, and accounting for those that are lost."""

import math
from collections import deque
from collections.abc import Iterator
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
# After a failure, a chip is started or a port is opened again this much later. Source: convention.
RETRY_S = 0.25

Reading = Block | Gap


class SampleClock:
    """Stamps one unbroken run of counts. Stamps never jump: the period is steered onto the fit instead."""

    def __init__(self, stream: Stream, period_s: float | None = None) -> None:
        self.stream = stream
        self.period_s = period_s or 1 / stream.rate_hz
        self._origin_s = math.inf
        self._earliest: deque[tuple[int, float]] = deque(maxlen=FIT_BUCKETS)
        self._bucket: tuple[int, float] | None = None
        self._bucket_end_s = 0.0
        self._count = 0
        self._next_s: float | None = None

    def stamp(self, values: Floats, arrival_s: float, lost: int = 0, not_before_s: float = -np.inf) -> Block:
        """Makes the block for `values`, the last of which had been taken by `arrival_s`."""
        first = self._count + lost
        self._count = first + len(values)
        origin_s = self._observe(self._count - 1, arrival_s)
        fitted_s = origin_s + first * self.period_s
        start_s = max(fitted_s, not_before_s) if self._next_s is None else self._next_s + lost * self.period_s
        steer = (fitted_s - start_s) / max(SLEW_S, len(values) * self.period_s)
        period_s = self.period_s * (1 + min(max(steer, -MAX_RATE_ERROR), MAX_RATE_ERROR))
        block = Block(self.stream, start_s, period_s, values, lost)
        self._next_s = block.end_s
        return block

    def _observe(self, index: int, arrival_s: float) -> float:
        """Estimates when sample 0 was taken, from each second's earliest arrival: delay only adds."""
        origin_s = arrival_s - index * self.period_s
        if self._bucket is None:
            self._bucket_end_s = arrival_s + BUCKET_S
        if self._bucket is None or origin_s < self._bucket[1] - self._bucket[0] * self.period_s:
            self._bucket = (index, arrival_s)
        if len(self._earliest) < MIN_FIT_BUCKETS:
            self._origin_s = min(self._origin_s, origin_s)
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
        slopes = (arrivals_s[half:] - arrivals_s[:-half]) / (indices[half:] - indices[:-half])
        slope = float(np.median(slopes))
        origins_s = arrivals_s - indices * slope
        prompt = np.abs(origins_s - np.sort(origins_s)[half]) <= LATE_S
        if prompt.sum() > 1:
            slope = float(np.polyfit(indices[prompt] - indices[0], arrivals_s[prompt] - arrivals_s[0], 1)[0])
        nominal_s = 1 / self.stream.rate_hz
        self.period_s = min(max(slope, nominal_s * (1 - MAX_RATE_ERROR)), nominal_s * (1 + MAX_RATE_ERROR))
        return float(np.median(arrivals_s - indices * self.period_s))


class Sensor:
    """The base of each driver. `poll` never raises or sleeps: a fault becomes a gap, and it tries on."""

    # How often `watch` is due, for a part that cannot keep its samples until a poll.
    watch_s: float | None = None
    # The attributes that the box reads, and those that it sets, when the driver runs in another process.
    reported: tuple[str, ...] = ("problem", "delivered", "lost", "overruns", "retries", "end_s")
    calibrated: tuple[str, ...] = ()

    def __init__(self, name: str) -> None:
        self.name = name
        self.problem: str | None = "has not answered yet"
        self.delivered = 0
        self.lost = 0
        self.overruns = 0  # of the lost, those that the sensor itself reports dropping
        self.retries = 0  # transfers that failed, and worked on another try
        self.end_s = -math.inf  # of the samples delivered
        self._clock: SampleClock | None = None
        self._readings: list[Reading] = []  # for the next poll to give
        self._broken = True
        self._was_unread = False
        self._cause: Cause | None = None

    def poll(self, now_s: float) -> list[Reading]:
        """Gives the blocks and gaps since the last poll."""
        self._read(now_s)
        readings, self._readings = self._readings, []
        return readings

    def watch(self, now_s: float) -> None:
        """Fetches what the next `poll` will deliver."""

    def resume(self, now_s: float) -> None:
        """Starts reading again after standby. The samples in between are not counted as lost."""
        self._was_unread = True

    def close(self) -> None:
        raise NotImplementedError

    def _read(self, now_s: float) -> None:
        """Reads the part, and passes what it finds to `_deliver` or `_break_off`."""
        raise NotImplementedError

    def _break_off(self, cause: Cause, problem: str) -> None:
        """Ends the run of samples with a gap of unknown length."""
        if not self._broken or cause != self._cause:
            self._readings.append(Gap(self.name, self.end_s, cause))
        self._broken, self._cause, self.problem = True, cause, problem

    def _deliver(self, stream: Stream, values: Floats, now_s: float, lost: int = 0) -> None:
        """Stamps these samples with their times. `lost` of them are known to be missing just before."""
        if self._broken or self._was_unread or self._clock is None:
            period_s = self._clock.period_s if self._clock and self._clock.stream == stream else None
            self._clock = SampleClock(stream, period_s)
            block = self._clock.stamp(values, now_s, not_before_s=self.end_s)
            if self.delivered and not self._was_unread:
                block = replace(block, lost=round((block.start_s - self.end_s) / block.period_s))
        else:
            if lost:
                self._readings.append(Gap(self.name, self.end_s, Cause.LOST_SAMPLES))
            block = self._clock.stamp(values, now_s, lost)
        self._deliver_block(block)

    def _deliver_block(self, block: Block) -> None:
        self._broken = self._was_unread = False
        self.problem, self.end_s = None, block.end_s
        self.delivered += len(block)
        self.lost += block.lost
        self._readings.append(block)


class ChipError(Exception):
    """A chip has to be started again. The arguments are the gap's cause, and the problem in words."""


class I2cSensor(Sensor):
    """The base of a chip's driver, which starts the chip and then fetches from it until something fails."""

    def __init__(self, name: str, bus: Any, address: int) -> None:
        super().__init__(name)
        self.chip = I2cDevice(bus, address)
        self._starting: Iterator[float] | None = self._start()
        self._due_s = self._received_s = 0.0

    def close(self) -> None:
        self.chip.close()

    def _start(self) -> Iterator[float]:
        """Sets the chip up. It yields each wait in seconds, since sleeping would hold up other sensors."""
        raise NotImplementedError

    def _fetch(self, now_s: float) -> None:
        raise NotImplementedError

    def _read(self, now_s: float) -> None:
        if now_s < self._due_s:
            return
        try:
            if self._starting is None:
                self._fetch(now_s)
            elif (wait_s := next(self._starting, None)) is None:
                self._starting, self._received_s = None, now_s
            else:
                self._due_s = now_s + wait_s
        except ChipError as error:
            self._start_over(now_s, *error.args)
        except OSError as error:
            self._start_over(now_s, Cause.UNPLUGGED, self.chip.problem_from(error))
        self.retries, self.chip.retries = self.retries + self.chip.retries, 0

    def _start_over(self, now_s: float, cause: Cause, problem: str) -> None:
        self._starting, self._due_s = self._start(), now_s + RETRY_S
        self._break_off(cause, problem)
