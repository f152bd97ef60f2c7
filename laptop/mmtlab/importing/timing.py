"""A time for each sample, also where a clock starts again from zero or stamps come in bunches.

A file's own clock stands; a rate serves where it has none, or a coarse one.

A computer stamps a burst of samples when it arrives, and a spreadsheet rounds times. Either way the last
stamp of a bunch is the nearest to the truth, and the samples themselves were taken at a steady rate.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.lazy import Lazy, Spool, evenly, side_by_side
from mmtbox.formats.runs import RATE_TOLERANCE, typical_step
from mmtbox.formats.units import TIME_UNITS
from mmtlab.importing.channel import Channel, Clock

SAME_RATE_WITHIN = 0.25
HIGHEST_HZ = 200_000
CLOCK_SKEW = 0.002  # between a sensor and the computer that stamped its samples
LATEST_STAMP_S = 0.1
USUAL_MOTION_RATES_HZ = (30, 40, 50, 51.2, 60, 64, 75, 80, 100, 102.4, 104, 120, 125, 128, 148.148, 150)
FASTEST_EMG_HZ = 10_300
RATE_ERROR = 0.01  # A rate is worked out from bunched stamps only if it is this certain.
STANDARD_ERRORS = 3
LATEST_BUNCHES = 4  # A stamp that is later than so many bunches shows that the rate is not steady.

LONGEST_BUNCH_S = 1.05  # A longer step is always a pause.
SHORTEST_BUNCH_S = 0.015  # Finer bunches pass as jitter, unless they hold many samples.
MANY_SAMPLES = 20
CLOSE_SHARE = 0.35  # Stamps are close when their step is under this share of the mean one.
MIN_CLOSE_SHARE = 0.3  # They are bunched when this share of them is close.
INSIDE_SHARE = 0.2  # A step inside a bunch is under this share of the step between two.
MIN_BUNCHES = 5
NEIGHBOURS = 4  # After a late bunch the next ones catch up, and after a pause they do not.
PAUSE_BUNCHES = 0.6  # A pause delays all later stamps by at least this share of a usual bunch.

# What a clock may count up to: 32, 24 or 16 bits, 32 bits that were divided down, or an hour in "mm:ss".
CLOCK_SPANS = (2.0**32, 2.0**32 / 1e3, 2.0**32 / 1e6, 2.0**24, 2.0**16, 3600.0)
# After a wrap, the time must have gone on by no more than this many of its usual steps.
LONGEST_WRAP_STEPS = 3


@dataclass(frozen=True, eq=False)
class Bunches:
    """For each bunch: its last row, that row's sample number and stamp, and how many pauses came before."""

    rows: Floats
    numbers: Floats
    stamps_s: Floats
    runs: Floats
    usual_s: float  # from one bunch to the next

    def period_s(self) -> tuple[float, float]:
        """Fits the time from one sample to the next within the runs, and gives its standard error too."""
        is_whole = np.diff(self.runs, append=-1) == 0  # A run's last bunch may have been cut short.
        runs = np.unique(self.runs[is_whole], return_inverse=True)[1]
        numbers, stamps_s = (
            each - (np.bincount(runs, each) / np.bincount(runs))[runs]
            for each in (self.numbers[is_whole], self.stamps_s[is_whole] - self.stamps_s[0])
        )
        spare = len(runs) - runs.max(initial=0) - 2
        if spare < 1:
            return self.usual_s / float(np.median(np.diff(self.numbers))), np.inf
        period_s = float(numbers @ stamps_s / (numbers @ numbers))
        variance = np.square(stamps_s - period_s * numbers).sum() / spare / (numbers @ numbers)
        return period_s, float(np.sqrt(variance))

    def times_s(self, numbers: Lazy, period_s: float) -> tuple[Lazy, float]:
        """Gives evenly spaced times for the samples, and how far the latest stamp is from them."""
        origins_s = self.stamps_s - self.numbers * period_s
        firsts = np.flatnonzero(np.diff(self.runs, prepend=-1))
        # Delay only ever makes a stamp late.
        run_origins_s = np.maximum.accumulate(np.minimum.reduceat(origins_s, firsts))
        latest_s = float(np.abs(origins_s - run_origins_s[self.runs.astype(int)]).max())
        last_rows = self.rows[firsts[1:] - 1]
        run_origins_s -= min(run_origins_s[0], 0.0) if self.stamps_s[0] >= 0 else 0.0

        def read(first: int, stop: int) -> Floats:
            runs = np.searchsorted(last_rows, np.arange(first, stop))
            return np.asarray(run_origins_s[runs] + numbers[first:stop] * period_s)

        return Lazy(len(numbers), read), latest_s


@dataclass(frozen=True, eq=False)
class Timing:
    """A time for each sample. Where they follow from a rate, `rate_hz` has it exactly."""

    times_s: Lazy
    period_s: float
    rate_hz: float | None = None

    def later_by(self, shift_s: float) -> "Timing":
        return replace(self, times_s=self.times_s.map(lambda times_s: times_s + shift_s))


def timing_of(
    channel: Channel, rates_hz: tuple[int, int], given_hz: float | None, notes: list[str]
) -> Timing:
    """Works out a channel's times. `rates_hz` bounds the rates that its kind of sensor may have."""
    if len(channel.values) < 2:
        raise DataError(f"{channel.path}: {channel} has no samples; export the recording again")
    stated_hz = channel.rate_hz if channel.rate_hz and 0 < channel.rate_hz < np.inf else None
    rate_hz = stated_hz or given_hz
    if not channel.clock:
        if not rate_hz:
            raise DataError(
                f"{channel.path}: has no time column that can be read, and states no rate; give --rate HZ"
            )
        return _counted(channel, rate_hz, 0.0)
    factor = _tick_s(channel, channel.clock, rates_hz, rate_hz, notes)
    times_s = channel.clock.values.part(0, len(channel.values)).map(lambda ticks: ticks * factor)
    sample_s = times_s.sample()
    if len(sample_s) < 2:
        raise DataError(f"{channel.path}: {channel} has no times; export the recording again")
    own = Timing(times_s, typical_step(sample_s))
    counted = _counted(channel, rate_hz, float(sample_s[0])) if rate_hz else None
    if counted and _agree(own, counted, channel.counter is not None):
        return counted
    if bunches := bunches_of(times_s, _numbers(channel)):
        own = _from_bunches(channel, bunches, rate_hz, notes)
    if counted and stated_hz and own.period_s and not _is_near(1 / own.period_s, stated_hz):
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
    return Timing(_numbers(channel).map(lambda counts: start_s + counts / rate_hz), 1 / rate_hz, rate_hz)


def _numbers(channel: Channel) -> Lazy:
    return (channel.counter or evenly(len(channel.values), 0, 1)).part(0, len(channel.values))


def _from_bunches(channel: Channel, bunches: Bunches, known_hz: float | None, notes: list[str]) -> Timing:
    period_s, error_s = bunches.period_s()
    doubt = STANDARD_ERRORS * error_s / period_s
    if known_hz and abs(known_hz * period_s - 1) <= min(doubt + CLOCK_SKEW, SAME_RATE_WITHIN):
        rate_hz = known_hz
    elif doubt > RATE_ERROR:
        raise DataError(f"{channel.path}: its times come in bunches, too few to give a rate; give --rate HZ")
    else:  # The roundest figure that fits.
        rates_hz = [float(f"{1 / period_s:.{digits}g}") for digits in range(1, 7)]
        rate_hz = next((each for each in rates_hz if abs(each * period_s - 1) <= doubt), rates_hz[-1])
    times_s, latest_s = bunches.times_s(_numbers(channel), 1 / rate_hz)
    if latest_s > LATEST_BUNCHES * bunches.usual_s + LATEST_STAMP_S + CLOCK_SKEW * len(times_s) / rate_hz:
        raise DataError(f"{channel.path}: its times come in bunches, and at no steady rate; record it again")
    notes.append(
        f"{channel.path}: its times come in bunches; the samples are spaced evenly, at {rate_hz:g} Hz"
    )
    return Timing(times_s, 1 / rate_hz, rate_hz)


def _tick_s(
    channel: Channel, clock: Clock, rates_hz: tuple[int, int], rate_hz: float | None, notes: list[str]
) -> float:
    """Gives a tick in seconds. With no unit stated it is one, or whichever gives a possible rate."""
    if clock.unit:
        return TIME_UNITS[clock.unit]
    ticks = clock.values.part(0, len(channel.values)).sample()
    step = typical_step(ticks, max(50, len(ticks) // 64))  # long enough to span several bunches
    if step == 1:
        if not rate_hz:
            raise DataError(f"{channel.path}: its time goes up by 1, and has no unit; give --rate HZ")
        return 1 / rate_hz
    low_hz, high_hz = rates_hz[0] * (1 - RATE_TOLERANCE), rates_hz[1] * (1 + RATE_TOLERANCE)
    if step > 0 and _may_be_in_minutes(step, low_hz, high_hz):
        if not rate_hz:
            raise DataError(
                f"{channel.path}: its time has no unit, and gives {1 / step:.0f} Hz in seconds or "
                f"{1 / (60 * step):.0f} Hz in minutes; give --rate HZ"
            )
        if _is_near(1 / (60 * step), rate_hz):
            return TIME_UNITS["min"]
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


def _may_be_in_minutes(step: float, low_hz: float, high_hz: float) -> bool:
    """Whether the times may be minutes. Motion is often saved at sEMG's rate, so it must be a usual one."""
    rate_hz = 1 / (60 * step)
    is_usual = any(abs(rate_hz / each - 1) < CLOCK_SKEW for each in USUAL_MOTION_RATES_HZ)
    return high_hz < 1 / step and low_hz <= rate_hz <= high_hz and (is_usual or 1 / step > FASTEST_EMG_HZ)


def _agree(own: Timing, counted: Timing, has_counter: bool) -> bool:
    """Whether the times show no gap and no drift that counting would hide."""
    steps_s = np.diff(own.times_s.sample())
    if not steps_s.any():  # as after a spreadsheet has rounded them all to one figure
        return True
    is_coarse = np.mean(steps_s < counted.period_s / 2) > 0.01
    jump_s, skew = 0.75 * counted.period_s, 0.0
    if is_coarse:
        ticks_s = steps_s[steps_s > 0.9 * counted.period_s]
        tick_s = float(np.median(ticks_s)) if len(ticks_s) else 0
        jump_s = max(1.5 * tick_s, has_counter * LATEST_STAMP_S, jump_s)
        skew = CLOCK_SKEW
    for first, piece_s in side_by_side([own.times_s, counted.times_s]).pieces(overlap=1):
        off_s = piece_s[:, 0] - piece_s[:, 1]
        allowed_s = jump_s + skew * (first + len(off_s)) * counted.period_s
        if (np.abs(np.diff(off_s)) > jump_s).any() or (np.abs(off_s) > allowed_s).any():
            return False
    return True


def bunches_of(times_s: Lazy, numbers: Lazy) -> Bunches | None:
    """Finds the bunches, if the stamps have any and never go back. `numbers` count the samples."""
    steps_s = np.diff(times_s.sample())
    steps_s = steps_s[(steps_s >= 0) & (steps_s <= LONGEST_BUNCH_S)]
    if not steps_s.any() or np.mean(steps_s < CLOSE_SHARE * (mean_s := steps_s.mean())) < MIN_CLOSE_SHARE:
        return None
    # Most of the time passes between bunches, though most of the steps are inside them.
    ordered_s = np.sort(steps_s)
    between_s = float(ordered_s[np.searchsorted(ordered_s.cumsum(), ordered_s.sum() / 2)])
    inside_s = max(mean_s, INSIDE_SHARE * between_s)
    shortest_s = min(SHORTEST_BUNCH_S, MANY_SAMPLES * mean_s)
    if np.sum(steps_s > inside_s) < MIN_BUNCHES - 1 or between_s < shortest_s:
        return None
    ends, last = [], np.empty((0, 3))
    for _, piece in side_by_side([evenly(len(times_s), 0, 1), numbers, times_s]).pieces():
        # A sample whose stamp is blank is passed over here, and gets its time from its number.
        stamped = np.vstack([last, piece[np.isfinite(piece[:, -1])]])
        if ((steps_s := np.diff(stamped[:, -1])) < 0).any():
            return None
        ends.append(stamped[:-1][steps_s > inside_s])
        last = stamped[-1:]
    rows, counts, stamps_s = np.vstack([*ends, last]).T
    usual_s = float(np.median(np.diff(stamps_s)))
    return Bunches(rows, counts, stamps_s, _runs(counts, stamps_s, usual_s), usual_s)


def _runs(numbers: Floats, stamps_s: Floats, usual_s: float) -> Floats:
    period_s = float(np.median(np.diff(stamps_s) / np.diff(numbers)))
    origins_s, limit_s = stamps_s - numbers * period_s, PAUSE_BUNCHES * usual_s
    is_after_pause = np.zeros(len(stamps_s), bool)
    for at in (np.flatnonzero(np.diff(stamps_s) > usual_s + limit_s) + 1).tolist():
        before_s, after_s = origins_s[max(0, at - NEIGHBOURS) : at], origins_s[at : at + NEIGHBOURS]
        is_after_pause[at] = (
            after_s.min() - np.median(before_s) > limit_s and origins_s[at] - before_s[-1] > limit_s
        )
    return np.cumsum(is_after_pause, dtype=float)


def unwrapped_clock(ticks: Lazy, path: Path, notes: list[str]) -> Lazy:
    """Counts on where a full clock starts again. Any other step backward is left, to be refused."""
    steps = np.diff(ticks.sample())
    if not (steps > 0).any():
        return ticks
    longest = LONGEST_WRAP_STEPS * float(np.percentile(steps[steps > 0], 99))
    rows, added = [], [0.0]
    for first, piece in ticks.pieces(overlap=1):
        steps = np.diff(piece)
        for row in np.flatnonzero(steps < -min(CLOCK_SPANS) / 2).tolist():
            spans = (each for each in CLOCK_SPANS if 0 <= steps[row] + each <= min(longest, each / 100))
            if span := next(spans, 0):
                rows.append(first + row + 1)
                added.append(added[-1] + span)
    if not rows:
        return ticks
    notes.append(f"{path}, sample {rows[0] + 1}: its clock is full and starts again; the time is counted on")
    offsets = np.array(added)

    def read(first: int, stop: int) -> Floats:
        return np.asarray(ticks[first:stop] + offsets[np.searchsorted(rows, np.arange(first, stop), "right")])

    return Lazy(len(ticks), read)


def unwrapped_counter(counter: Lazy) -> Lazy:
    """Numbers the samples from 0, by a counter that may wrap. A repeated number counts as the next."""
    sample = counter.sample()
    span = float(np.ptp(sample)) + 1
    bits = 2.0 ** np.ceil(np.log2(sample.max() + 1)) if sample.max() > 0 else span
    modulus = bits if sample.max() > 0.9 * bits else span
    numbers, reached = Spool(1), 0.0
    numbers.append(np.zeros((1, 1)))
    for _, piece in counter.pieces(overlap=1):
        steps = np.nan_to_num(np.diff(piece))
        counted = reached + np.maximum(np.where(steps < 0, steps % modulus, steps), 1).cumsum()
        numbers.append(counted[:, None])
        reached = counted[-1]
    return numbers.column(0)
