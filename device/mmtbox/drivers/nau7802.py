"""The force pad: a load cell on a NAU7802, at 80 Hz, and its calibration with a known mass.

The chip keeps one result, so it is watched closely.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.errors import HardwareError
from mmtbox.core.streams import FORCE, FORCE_CHANNELS, FORCE_UNITS, GRAVITY_M_S2, Block, Stream
from mmtbox.drivers.sensor import ChipError, I2cSensor
from mmtbox.signals.outliers import WILD_REACH, WILD_WINDOW, is_wild

ADDRESS = 0x2A
PU_CTRL, CTRL1, CTRL2, RESULT, ADC_CTRL, POWER_CTRL, REVISION = 0x00, 0x01, 0x02, 0x12, 0x15, 0x1C, 0x1F
RESET, DIGITAL_ON, ANALOG_ON, POWERED, START, READY, REGULATOR_ON = 0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x80
RUNNING = REGULATOR_ON | START | ANALOG_ON | DIGITAL_ON
AT_3_VOLTS_GAIN_128, AT_80_HZ, CHOPPER_OFF, FILTER_ON = 0x2F, 0x30, 0x30, 0x80
SETTINGS = {CTRL1: AT_3_VOLTS_GAIN_128, CTRL2: AT_80_HZ, ADC_CTRL: CHOPPER_OFF, POWER_CTRL: FILTER_ON}
CALIBRATING, CALIBRATION_FAILED = 0x04, 0x08

# The force pad is sampled at this rate, one of the five that the chip offers. Source: convention.
RATE_HZ = 80

STREAM = Stream(FORCE, FORCE_CHANNELS, FORCE_UNITS, RATE_HZ)

# A result of this size or more, just under the 24-bit limit, is at full scale. Source: convention.
SATURATED_COUNTS = 2**23 - 2**12
# The chip settles for this long after power-up, before it calibrates its offset. Source: convention.
SETTLING_S = 0.6
# The chip's offset calibration has failed if it takes this long. Source: convention.
CALIBRATION_S = 1.0
# The chip is polled at this interval, since it keeps a result for only 12.5 ms. Source: convention.
WATCH_S = 0.01
# A steady force loses nothing by interpolation, so it is polled at this interval. Source: convention.
STEADY_WATCH_S = 0.025
# The force is steady when its latest results lie within this of each other. Source: convention.
STEADY_N = 0.5
# A weighing takes this many results, which is a second of a steady force. Source: convention.
WEIGHED_RESULTS = 40
# This many results are discarded after start-up. Source: Linux NAU7802 driver.
DISCARDED_RESULTS = 6
# Missed results are interpolated for up to this long. A longer run is a gap. Source: convention.
BRIDGED_S = 0.25
# The reading is stuck when it repeats this many times. A live one changes by tens of counts.
# Source: convention.
STUCK_REPEATS = 5
# The share of wild results is taken over this many. Source: convention.
ERRATIC_RESULTS = 2 * RATE_HZ
# With more than this share, a wild one could pass for a push. Source: convention.
ERRATIC_SHARE = 0.15
# An uncalibrated pad is taken to give this many counts for a newton, as a 50 kg cell of 1 mV/V does.
# Source: convention.
USUAL_COUNTS_PER_N = 4400.0

# The calibration mass must lie between these. Source: convention.
MASS_LIMITS_KG = (1.0, 50.0)
# The box offers this calibration mass first. Source: convention.
USUAL_MASS_KG = 10.0
# The box takes a weighing this long after the press that asks for it. Source: convention.
WEIGHING_S = 1.5
# A calibration outside these limits is refused. A 50 kg cell of 1 mV/V gives about 4,400. Source: convention.
PLAUSIBLE_COUNTS_PER_N = (200.0, 50_000.0)
# A weighing is unsteady when its SD exceeds this share of the mass. Source: convention.
STEADY_SHARE = 0.01


class Nau7802(I2cSensor):
    """The force pad's driver. It delivers newtons above its first result, evenly spaced.

    Results that it missed count as `lost`. Those that it skips while the force is steady do not.
    """

    reported, calibrated = (*I2cSensor.reported, "recent_counts"), ("counts_per_n",)

    def __init__(self, bus: Any, counts_per_n: float) -> None:
        super().__init__(FORCE, bus, ADDRESS)
        self.counts_per_n, self.watch_s = counts_per_n, WATCH_S
        self.recent_counts: deque[int] = deque(maxlen=WEIGHED_RESULTS)  # for calibrating
        self._now_s = self._polled_s = self._missed = 0.0
        self._to_discard = self._repeats = 0
        self._window: deque[int] = deque(maxlen=WILD_WINDOW)
        self._window_s: deque[float] = deque(maxlen=WILD_WINDOW)
        self._were_wild: deque[bool] = deque(maxlen=ERRATIC_RESULTS)
        self._zero_counts: int | None = None
        self._results: list[tuple[float, int]] = []  # the last one delivered, and those since

    def watch(self, now_s: float) -> None:
        self._now_s = now_s
        super()._read(now_s)

    def _read(self, now_s: float) -> None:
        self.watch(now_s)
        self._resample()

    def resume(self, now_s: float) -> None:
        super().resume(now_s)
        self._results, self._received_s, self._polled_s = [], now_s, now_s
        self._window.clear()

    def _break_off(self, cause: Cause, problem: str) -> None:
        self._resample()
        self._results = []
        super()._break_off(cause, problem)

    def _start_over(self, now_s: float, cause: Cause, problem: str) -> None:
        self.recent_counts.clear()
        self._window.clear()
        super()._start_over(now_s, cause, problem)

    def _start(self) -> Iterator[float]:
        self.chip.write(PU_CTRL, RESET)
        self.chip.write(PU_CTRL, DIGITAL_ON)
        yield 0.0
        if not self.chip.read(PU_CTRL)[0] & POWERED:
            raise ChipError(Cause.SENSOR_RESET, "does not power up; check its power wire")
        for register, value in SETTINGS.items():
            self.chip.write(register, value)
        self.chip.write(PU_CTRL, RUNNING & ~START)
        self.chip.write(PU_CTRL, RUNNING)
        yield SETTLING_S
        # Some chips give a wrong revision until they are powered up.
        if self.chip.read(REVISION)[0] & 0x0F != 0x0F:
            raise ChipError(Cause.UNPLUGGED, f"unknown chip at 0x{ADDRESS:02X}; check the module")
        self.chip.write(CTRL2, AT_80_HZ | CALIBRATING)
        began_s = self._now_s
        yield 0.0
        while (state := self.chip.read(CTRL2)[0]) & CALIBRATING and self._now_s - began_s < CALIBRATION_S:
            yield 0.0
        if state & (CALIBRATING | CALIBRATION_FAILED):
            raise ChipError(Cause.SENSOR_RESET, "fails its own calibration; check its power wire")
        self._polled_s, self._to_discard, self._zero_counts = self._now_s, DISCARDED_RESULTS, None

    def _fetch(self, now_s: float) -> None:
        state, since_s = self.chip.read(PU_CTRL)[0], now_s - self._received_s
        # Results are overwritten only between two polls, and on average this many.
        missed = max(0.0, (now_s - self._polled_s) * RATE_HZ - 1)
        if self.watch_s == WATCH_S or now_s - self._polled_s > 2 * STEADY_WATCH_S:
            whole, self._missed = divmod(self._missed + missed, 1)
            self.lost += int(whole)
        self._polled_s = now_s
        if state & RUNNING != RUNNING or (since_s > BRIDGED_S and not state & READY):
            raise ChipError(Cause.SENSOR_RESET, "was reset; check its power wire")
        if state & READY:
            self._received_s = now_s
            self._check(int.from_bytes(self.chip.read(RESULT, 3), "big", signed=True), now_s)

    def _check(self, counts: int, now_s: float) -> None:
        """Passes on the result that is now in the middle of the window, unless it is wild."""
        if self._to_discard:
            self._to_discard -= 1
            return
        self._repeats = self._repeats + 1 if self._window and counts == self._window[-1] else 0
        self._window.append(counts)
        self._window_s.append(now_s)
        if self._repeats >= STUCK_REPEATS and abs(counts) < SATURATED_COUNTS:
            raise ChipError(Cause.STUCK, f"its reading is stuck at {counts}; check the cell's four wires")
        if len(self._window) == WILD_WINDOW:
            per_n = abs(self.counts_per_n or USUAL_COUNTS_PER_N)
            is_steady = max(self._window) - min(self._window) < STEADY_N * per_n
            self.watch_s = STEADY_WATCH_S if is_steady else WATCH_S
            self._were_wild.append(not is_steady and is_wild(self._window, per_n))
            if not self._were_wild[-1]:
                self._keep(self._window[WILD_REACH], self._window_s[WILD_REACH])

    def _keep(self, counts: int, time_s: float) -> None:
        self.recent_counts.append(counts)
        if self._were_wild.count(True) > ERRATIC_SHARE * ERRATIC_RESULTS:
            problem = "many of its results are wild; check the cell's wires and its power"
            self._break_off(Cause.ERRATIC, problem)
        elif abs(counts) >= SATURATED_COUNTS:
            self._break_off(Cause.OVERLOADED, "reads full scale; check the cell's four wires")
        elif not self.counts_per_n:
            self._break_off(Cause.UNCALIBRATED, "is not calibrated; run `mmtbox calibrate`")
        else:
            if self._results and time_s - self._results[-1][0] > BRIDGED_S:
                self._break_off(Cause.LOST_SAMPLES, "was not read in time")
            if self._zero_counts is None:
                self._zero_counts = counts
            self._results.append((time_s, counts - self._zero_counts))

    def _resample(self) -> None:
        """Spaces the results by the Pi's clock, since the chip's is up to 3% off and it keeps no count."""
        if len(self._results) < 2:
            return
        times_s, counts = np.array(self._results).T
        start_s = float(times_s[0]) if self._broken or self._was_unread else self.end_s
        grid_s = start_s + np.arange(math.floor((times_s[-1] - start_s) * RATE_HZ) + 1) / RATE_HZ
        self._results = self._results[-1:]
        if len(grid_s) and self.counts_per_n:
            force_n = np.interp(grid_s, times_s, counts) / self.counts_per_n
            self._deliver_block(Block(STREAM, start_s, 1 / RATE_HZ, force_n[:, None].astype(np.float32)))


def weighed(pad: Nau7802) -> list[int]:
    """Gives the pad's latest counts. Errors are worded to fit the screen."""
    counts = list(pad.recent_counts)
    if len(counts) < WEIGHED_RESULTS:
        raise HardwareError("The pad does not answer; check its wires")
    if max(map(abs, counts)) >= SATURATED_COUNTS:
        raise HardwareError("It reads full scale; check the cell's wires")
    return counts


def counts_per_newton(empty: list[int], loaded: list[int], mass_kg: float) -> float:
    """Works out the calibration. Its sign makes a push positive, whichever way the cell is wired."""
    change = float(np.mean(loaded) - np.mean(empty))
    counts_per_n = change / (mass_kg * GRAVITY_M_S2)
    if not PLAUSIBLE_COUNTS_PER_N[0] <= abs(counts_per_n) <= PLAUSIBLE_COUNTS_PER_N[1]:
        raise HardwareError("It did not feel that mass; check mass and cell")
    if max(np.std(empty), np.std(loaded)) > STEADY_SHARE * abs(change):
        raise HardwareError("It was not steady; let the mass come to rest")
    return round(counts_per_n, 2)
