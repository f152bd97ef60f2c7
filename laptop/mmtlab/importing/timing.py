"""A time for each sample, also where a clock starts again from zero or stamps come in bunches."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats, Mask
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats import lazy
from mmtbox.formats.cells import TIME, names_no_muscle, unit_of
from mmtbox.formats.lazy import Lazy, evenly, side_by_side
from mmtbox.formats.runs import typical_step
from mmtbox.formats.units import TIME_UNITS, factor_of
from mmtlab.importing.channels import NONE, TIME_OF_DAY, Channel, Mapping

SAME_RATE_WITHIN = 0.25
RATE_ERROR = 0.01  # A rate is worked out from bunched stamps only if it is this certain.
EPOCH_S = (1.2e9, 2.5e9)  # A time between these counts from 1970.
LONGEST_STEP_S = 0.4  # No sensor is slower.
SHORTEST_BUNCH_S = 0.015  # Finer bunches pass as jitter.
NEIGHBOURS = 6  # After a late bunch one of so many catches up, and after a pause none does.
# What a clock may count up to: 32, 24 or 16 bits, 32 bits that were divided down, a day, or an hour.
CLOCK_SPANS = (2.0**32, 2.0**32 / 1e3, 2.0**32 / 1e6, 2.0**24, 2.0**16, 86_400.0, 3600.0)

_CLOCK = re.compile(r".*(time|elapsed|epoc|clock).*|date|\w*seconds|millis|micros|[mun]?s|min")
_UNIT_IN_NAME = re.compile(r"(?<![a-z])((milli|micro|nano|[mun]?)(s|secs?|seconds)|min)(?![a-z])")
_COUNTER = re.compile(r"(sample|frame|packet)?_?(counter|count|index|nr|no)|(.*_)?n?seq\w*|n|sample|frame")


@dataclass(frozen=True, eq=False)
class Timing:
    """A time for each sample, and their usual rate. It is exact where the times follow from it."""

    times_s: Lazy
    rate_hz: float
    is_exact: bool


def clocks_of(mapping: Mapping) -> dict[Channel, Channel]:
    """Finds each channel's times, if any. They serve up to the next, and the first also what is before."""
    said = [each for typed in mapping.said.time if typed != NONE for each in mapping.named(typed)]
    clocks: dict[Channel, Channel] = {}
    for own in (list(group) for _, group in groupby(mapping.channels, lambda each: each.path)):
        times = [each for each in own if each in said] or list(filter(_is_time, own))
        counters = [each for each in own if _COUNTER.fullmatch(each.slug) and _counts(each)]
        mapping.roles |= dict.fromkeys(counters, "counter") | dict.fromkeys(times, "time, not used")
        if not (times or counters or own[0].rate_hz):
            times = [e for e in own if not (e.unit or names_no_muscle(e.name)) and _rises(e)][:1]
            mapping.roles |= dict.fromkeys(times, "time?")
        serving = [] if NONE in mapping.said.time else times or counters[:1]
        groups = [list(group) for is_time, group in groupby(own, serving.__contains__) if is_time]
        for group in groups:
            served = own if group is groups[0] else own[own.index(group[0]) :]
            clocks |= dict.fromkeys(served, max(group, key=_merit))
    return clocks


def _counts(channel: Channel) -> bool:
    return bool(np.sum(channel.steps == 1) > 0.8 * len(channel.steps))


def _is_time(channel: Channel) -> bool:
    is_named = channel.unit in TIME_UNITS or _CLOCK.fullmatch(channel.name)
    return channel.name == TIME or channel.unit == TIME_OF_DAY or bool(is_named and _rises(channel))


def _rises(channel: Channel) -> bool:
    return bool(np.sum(channel.steps > 0) > 10 * np.sum(channel.steps < 0) + 4)


def _merit(clock: Channel) -> tuple[float, bool, bool]:
    """Ranks times that stand side by side: the finest first, and then one that files share."""
    is_shared = clock.unit == TIME_OF_DAY or clock.values.sample().max(initial=0) > EPOCH_S[0]
    return round(np.sum(clock.steps > 0) / (len(clock.steps) + 1), 1), is_shared, bool(clock.unit)


def timing_of(channel: Channel, clock: Channel | None, said_hz: float, kind: str, mapping: Mapping) -> Timing:
    """Works out a channel's times from its clock, and from a rate that was said or that its file states."""
    rate_hz, is_counter = said_hz or channel.rate_hz, bool(clock and mapping.roles[clock] == "counter")
    if clock and clock.fault:
        raise DataError(clock.fault)
    ticks = _counted_on(clock, is_counter, mapping) if clock else evenly(0, 0, 0)
    steps = np.diff(sample := ticks.sample())
    if not rate_hz and (is_counter or not steps.any()):
        mapping.doubt(channel, "has no times that can be read, and states no rate", rate=["HZ"])
        rate_hz = 1000
    if restarts := bool(said_hz and clock and (steps < 0).any() and _rises(clock)):
        mapping.note(channel, "its time goes back, so it is not used; the samples are counted")
    if not clock or restarts or not steps.any():
        count = max(len(each.values) for each in mapping.channels if each.path == channel.path)
        return Timing(evenly(count, 0, 1 / rate_hz), rate_hz, True)
    if is_counter:
        return Timing(ticks.map(lambda counts: (counts - sample[0]) / rate_hz), rate_hz, True)
    stride = max(50, min(len(sample) // 16, lazy.STRETCH_ROWS // 4))  # over a burst, and within a stretch
    step = abs(typical_step(sample, stride)) or float(np.ptp(sample)) / len(ticks)
    tick_s = _tick_s(clock, step, rate_hz, SENSORS[kind].rates_hz, mapping)
    times_s, own_hz = ticks.map(lambda each: each * tick_s), 1 / (step * tick_s)
    long_s = steps[steps > 2 * step] * tick_s
    is_bunched = np.mean(steps < step / 3) > 0.3 and (steps >= 0).all() and len(long_s)
    if is_bunched and np.median(long_s) > min(SHORTEST_BUNCH_S, 20 / own_hz):
        return _unbunched(clock, times_s, long_s, rate_hz, mapping)
    if rate_hz and abs(own_hz / rate_hz - 1) > SAME_RATE_WITHIN:
        problem = f"its times run at {own_hz:.5g} Hz"
        if not said_hz:
            mapping.doubt(channel, f"{problem}, and it states {rate_hz:g} Hz", rate=[f"{rate_hz:g}"])
        mapping.note(channel, f"{problem}, and are changed to {rate_hz:g} Hz")
        return Timing(times_s.map(lambda each: each * own_hz / rate_hz), rate_hz, True)
    return Timing(times_s, said_hz or own_hz, bool(said_hz))


def _tick_s(
    clock: Channel, step: float, rate_hz: float, rates_hz: tuple[int, int], mapping: Mapping
) -> float:
    """Gives a tick of the clock in seconds. With no unit, only a date or a possible rate settles it."""
    is_named, mapping.roles[clock] = mapping.roles[clock] != "time?", TIME
    in_name = _UNIT_IN_NAME.search(clock.name)
    if unit := mapping.units.get(clock) or clock.unit or (in_name and unit_of(in_name[0])):
        return 1.0 if unit == TIME_OF_DAY else factor_of(unit, TIME_UNITS, f"{clock.path}: its time")
    if "sampletimefine" in clock.name:  # Xsens: microseconds on a DOT, and else ten-thousandths of a second
        return 1e-6 if step > 1000 else 1e-4
    first = clock.values.sample()[0]
    possible = {each: s for each, s in TIME_UNITS.items() if step * s < LONGEST_STEP_S}
    fitting = [each for each, s in possible.items() if abs(rate_hz * step * s - 1) < SAME_RATE_WITHIN]
    fitting += [each for each, s in possible.items() if EPOCH_S[0] < first * s < EPOCH_S[1]]
    unit = [*fitting, *possible, "s"][0]
    if not fitting and unit == "s" and max(1.03 * rates_hz[1], 59 * rates_hz[0]) < 1 / step:
        unit = "min"
    own_hz, is_usual = 1 / (step * TIME_UNITS[unit]), unit == "s" or (unit == "ms" and step >= 2)
    if not (is_named and (fitting or is_usual or rate_hz)):
        doubt = "has no unit" if is_named else "may be the time"
        typed = [*mapping.guesses.get("time", mapping.said.time), f"{mapping.number_of(clock)}:{unit}"]
        mapping.doubt(clock, f"{clock.name} {doubt}, and gives {own_hz:.5g} Hz in {unit}", time=typed)
    return TIME_UNITS[unit]


def _steps_where(values: Lazy, is_wanted: Callable[[Floats], Mask]) -> tuple[Floats, Floats]:
    """Finds some steps in a long column: the row that each leads to, and its size."""
    found = [np.empty((2, 0))]
    for first, piece in values.pieces(overlap=1):
        rows = np.flatnonzero(is_wanted(steps := np.diff(piece)))
        found.append(np.array([first + rows + 1, steps[rows]]))
    rows, steps = np.hstack(found)
    return rows, steps


def _with_jumps(values: Lazy, rows: Floats, jumps: Floats) -> Lazy:
    """Adds each jump to all the values from its row on."""
    sums = np.append(0, jumps).cumsum()
    added = evenly(len(values), 0, 1).map(lambda at: sums[np.searchsorted(rows, at, "right")])
    return Lazy(len(values), lambda a, b: values[a:b] + added[a:b]) if len(rows) else values


def _counted_on(clock: Channel, is_counter: bool, mapping: Mapping) -> Lazy:
    """Counts on where a full clock starts again. Any other step backward is left, to be refused."""
    rows, steps = _steps_where(clock.values, lambda steps: steps < 0)
    if is_counter:
        return _with_jumps(clock.values, rows, np.full(len(rows), 1 - steps.min(initial=0)))
    longest, jumps = 3 * np.percentile([0, *clock.steps[clock.steps > 0]], 99), np.zeros(len(rows))
    for span in CLOCK_SPANS:
        jumps[(steps + span >= 0) & (steps + span <= longest)] = span
    if jumps.any():
        mapping.note(clock, "its clock is full and starts again; the time is counted on")
    return _with_jumps(clock.values, rows, jumps)


def _unbunched(clock: Channel, stamps_s: Lazy, long_s: Floats, known_hz: float, mapping: Mapping) -> Timing:
    """Gives a steady rate to samples whose times come in bursts, or were rounded. Pauses stay."""
    usual_s, count, (first_s, last_s) = np.median(long_s), len(stamps_s), stamps_s.sample()[[0, -1]]
    limit_s = 1.7 * np.percentile(long_s, 75, method="lower")
    rows, pauses_s = _steps_where(stamps_s, lambda steps_s: steps_s > limit_s)
    period_s = (last_s - first_s + usual_s - np.sum(pauses_s - usual_s)) / count
    near = round(NEIGHBOURS * usual_s / period_s)
    late_s = Lazy(count, lambda first, stop: stamps_s[first:stop] - np.arange(first, stop) * period_s)
    for at, row in enumerate(map(int, rows)):  # Delay only ever makes a stamp late, so the least counts.
        pauses_s[at] = np.nanmin(late_s[row : row + near]) - np.nanmin(late_s[max(0, row - near) : row])
    rows, pauses_s = rows[pauses_s > limit_s - usual_s], pauses_s[pauses_s > limit_s - usual_s]
    numbered = side_by_side([evenly(count, 0, 1), _with_jumps(stamps_s, rows, -pauses_s)])
    numbers, unpaused_s = numbered.sample().T
    own_hz = 1 / np.polyfit(numbers, unpaused_s - first_s, 1)[0]
    error = (1 + len(rows)) * limit_s / np.ptp(unpaused_s) / 3
    roundest = (float(f"{own_hz:.{digits}g}") for digits in range(1, 18))
    rate_hz = known_hz or next(each for each in roundest if abs(each / own_hz - 1) <= error)
    origins_s = unpaused_s - numbers / rate_hz
    is_steady = np.ptp(origins_s) < 4 * limit_s + 0.1 + RATE_ERROR * np.ptp(unpaused_s)
    if not (mapping.said.rate or (is_steady and (known_hz or error < RATE_ERROR))):
        mapping.doubt(clock, "its times come in bunches, and do not settle the rate", rate=[f"{rate_hz:g}"])
    misfit = "" if is_steady else f", which does not fit them: they suggest {own_hz:.4g} Hz"
    mapping.note(clock, f"its times come in bunches; the samples are spaced at {rate_hz:g} Hz{misfit}")
    start_s = max(origins_s[numbers < near].min(initial=first_s), min(first_s, 0))
    return Timing(_with_jumps(evenly(count, start_s, 1 / rate_hz), rows, pauses_s), rate_hz, True)
