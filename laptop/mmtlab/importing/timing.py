"""A time for each sample. A file's own clock stands; a rate serves where it has none, or a coarse one."""

from dataclasses import dataclass

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.formats.lazy import Lazy, evenly, side_by_side
from mmtbox.formats.runs import RATE_TOLERANCE, typical_step
from mmtbox.formats.units import TIME_UNITS
from mmtlab.importing.channel import Channel, Clock

SAME_RATE_WITHIN = 0.25
HIGHEST_HZ = 200_000
CLOCK_SKEW = 0.002  # between a sensor and the computer that stamped its samples
LATEST_STAMP_S = 0.1


@dataclass(frozen=True, eq=False)
class Timing:
    """`rate_hz` is exact, where the times follow from one."""

    times_s: Lazy
    period_s: float
    rate_hz: float | None = None


def timing_of(
    channel: Channel, rates_hz: tuple[int, int], given_hz: float | None, notes: list[str]
) -> Timing:
    """`rates_hz` are those that its kind of sensor may have."""
    if len(channel.values) < 2:
        raise DataError(f"{channel.path}: {channel} has no samples; export the recording again")
    stated_hz = channel.rate_hz if channel.rate_hz and 0 < channel.rate_hz < np.inf else None
    rate_hz = stated_hz or given_hz
    if not channel.clock:
        if not rate_hz:
            raise DataError(f"{channel.path}: has no time column and states no rate; give --rate HZ")
        return _counted(channel, rate_hz, 0.0)
    factor = _tick_s(channel, channel.clock, rates_hz, rate_hz, notes)
    times_s = channel.clock.values.part(0, len(channel.values)).map(lambda ticks: ticks * factor)
    sample_s = times_s.sample()
    if len(sample_s) < 2:
        raise DataError(f"{channel.path}: {channel} has no times; export the recording again")
    own = Timing(times_s, typical_step(sample_s))
    if not rate_hz:
        return own
    counted = _counted(channel, rate_hz, float(sample_s[0]))
    if _agree(own, counted, channel.counter is not None):
        return counted
    if stated_hz and own.period_s and not _is_near(1 / own.period_s, stated_hz):
        if given_hz and _is_near(given_hz, stated_hz):
            return counted
        if not (given_hz and _is_near(1 / own.period_s, given_hz)):
            raise DataError(
                f"{channel.path}: its times run at {1 / own.period_s:.5g} Hz, and it states "
                f"{stated_hz:g} Hz; give the true one with --rate HZ"
            )
    return own


def _is_near(one: float, other: float) -> bool:
    return abs(one / other - 1) <= SAME_RATE_WITHIN


def _counted(channel: Channel, rate_hz: float, start_s: float) -> Timing:
    numbers = (channel.counter or evenly(len(channel.values), 0, 1)).part(0, len(channel.values))
    return Timing(numbers.map(lambda counts: start_s + counts / rate_hz), 1 / rate_hz, rate_hz)


def _tick_s(
    channel: Channel, clock: Clock, rates_hz: tuple[int, int], rate_hz: float | None, notes: list[str]
) -> float:
    """With no unit stated, seconds; or else the only unit that gives this kind of sensor a possible rate."""
    if clock.unit:
        return TIME_UNITS[clock.unit]
    step = typical_step(clock.values.part(0, len(channel.values)).sample())
    if step == 1:
        if not rate_hz:
            raise DataError(f"{channel.path}: its time goes up by 1, and has no unit; give --rate HZ")
        return 1 / rate_hz
    low_hz, high_hz = rates_hz[0] * (1 - RATE_TOLERANCE), rates_hz[1] * (1 + RATE_TOLERANCE)
    if step <= 0 or low_hz <= 1 / step <= HIGHEST_HZ:
        return 1.0
    for unit, tick_s in TIME_UNITS.items():
        own_hz = 1 / (step * tick_s)
        if low_hz <= own_hz <= high_hz or (rate_hz and _is_near(own_hz, rate_hz)):
            if unit != "s":
                notes.append(
                    f"{channel.path}: its time has no unit; read as {unit}, which makes {own_hz:.5g} Hz"
                )
            return tick_s
    return 1.0


def _agree(own: Timing, counted: Timing, has_counter: bool) -> bool:
    """Whether the times show no gap and no drift that counting would hide."""
    steps_s = np.diff(own.times_s.sample())
    if not steps_s.any():  # as after a spreadsheet has rounded them all to one figure
        return True
    is_coarse = np.mean(steps_s < counted.period_s / 2) > 0.01
    jump_s, skew = 0.75 * counted.period_s, 0.0
    if is_coarse:
        ticks_s = steps_s[steps_s > 0.9 * counted.period_s]
        jump_s = max(
            1.5 * float(np.median(ticks_s)) if len(ticks_s) else 0, has_counter * LATEST_STAMP_S, jump_s
        )
        skew = CLOCK_SKEW
    for first, piece_s in side_by_side([own.times_s, counted.times_s]).pieces(overlap=1):
        off_s = piece_s[:, 0] - piece_s[:, 1]
        allowed_s = jump_s + skew * (first + len(off_s)) * counted.period_s
        if (np.abs(np.diff(off_s)) > jump_s).any() or (np.abs(off_s) > allowed_s).any():
            return False
    return True
