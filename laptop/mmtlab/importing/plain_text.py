"""Any table with a column for each channel, as phones, Xsens, x-IMU, Shimmer, WitMotion and scripts save."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.formats.cells import TIME, is_comment, is_index, name_and_unit, number_in, unit_of
from mmtbox.formats.grid import Grid, filled_width, has_number
from mmtbox.formats.lazy import Lazy
from mmtbox.formats.runs import typical_step
from mmtbox.formats.units import EMG_UNITS, TIME_UNITS, is_unit
from mmtlab.importing.channel import Channel, Clock
from mmtlab.importing.timing import unwrapped_clock, unwrapped_counter

Heading = tuple[str, str]  # a name and its unit

_PANDAS_COPY = re.compile(r"(?<=[)\]])\.\d+$")  # as it renames a repeated heading
_SUFFIX_UNIT = re.compile(r"(.+)[ _,/]+([muμn]?v)")
_NO_UNIT = re.compile(r"counts?|adc|raw|lsb|bits?|a\.?u\.?")
_CLOCK_NAME = re.compile(
    r".*(time|elapsed|epoc|clock).*|date|(milli|micro|nano)?seconds|millis|micros|[mun]?s"
)
_COUNTER_NAME = re.compile(
    r"(sample|frame|packet)?[ _]?(counter|count|index|nr|no\.?|#|n?seq\w*)|sample.*|n|frames?"
)
_PACKET_NUMBER = re.compile(r"packet[ _]?number|sub ?frame")  # these count other things than samples
_EPOCH_UNITS = {9: "s", 12: "ms", 15: "us", 18: "ns"}  # by the power of ten that the present day has


def heading_of(cell: str, unit_below: str = "") -> Heading:
    """Splits a heading into name and unit. Brackets with no unit, as in "EMG (filtered)", are name."""
    name, unit = name_and_unit(_PANDAS_COPY.sub("", cell))
    if not unit and (suffixed := _SUFFIX_UNIT.fullmatch(name)):
        name, unit = name_and_unit(f"{suffixed[1]} ({suffixed[2]})")
    if _NO_UNIT.fullmatch(unit):
        unit = ""
    elif unit and not is_unit(unit) and name != TIME:
        name, unit = f"{name} {unit}", ""
    return name, unit_below if is_unit(unit_below) else unit


def channels_of(grid: Grid, headings: Sequence[Heading], rate_hz: float | None = None) -> list[Channel]:
    """Makes the channels. A time column serves those up to the next; the first also those before it."""
    numeric = [column for column in range(len(headings)) if grid.has_numbers(column)]
    numeric = [column for column in numeric if not _is_remark(grid, column)]
    if texts := [headings[n][0] for n in grid.first_text if n < len(headings) and n not in numeric]:
        grid.notes.append(f"{grid.path}: left out for holding text: {', '.join(texts)}")
        grid.text_columns = texts
    _refuse_several_devices(grid, headings)
    clocks = {column: clock for column in numeric if (clock := _named_clock(grid, column, *headings[column]))}
    others = [column for column in numeric if column not in clocks]
    counters = [column for column in others if _is_counter(grid.column(column))]
    if not clocks:
        unnamed = [column for column in others if column not in counters and not headings[column][1]]
        unnamed = [column for column in unnamed if not _is_named_counter(grid, column, headings[column][0])]
        rising = [column for column in unnamed if _is_rising(grid.column(column))]
        clocks = {column: _clock(grid.column(column), "") for column in rising[:1]}
    countable = [column for column in counters if not _PACKET_NUMBER.fullmatch(headings[column][0])]
    counter = unwrapped_counter(grid.column(countable[-1])) if countable else None
    serving = _best_of_each_group(clocks, others)
    clock, channels = next(iter(serving.values()), None), []
    for column in numeric:
        name, unit = headings[column]
        if column in clocks:
            clock = serving.get(column, clock)
        elif not (is_index(column, name) and column in counters):
            is_count = column in counters or is_index(column, name) or _is_named_counter(grid, column, name)
            channels.append(
                Channel(
                    path=grid.path,
                    name=name or f"column {column + 1}",
                    unit="" if is_count else unit,
                    values=grid.column(column),
                    rate_hz=rate_hz,
                    clock=clock,
                    counter=counter,
                    is_emg=False if is_count else None,
                )
            )
    return channels


def _is_remark(grid: Grid, column: int) -> bool:
    """Whether a column is mostly text or empty, though a remark may happen to be a number."""
    if column not in grid.first_text:
        return False
    return len(grid.column_of_numbers(column).sample()) < len(grid.lines.sample()) / 2


def _refuse_several_devices(grid: Grid, headings: Sequence[Heading]) -> None:
    for column, (name, _) in enumerate(headings):
        if re.fullmatch(r"(device|sensor)[ _]?(name|id)?|address|mac", name) and column in grid.first_text:
            counts = Counter("".join(cells[column : column + 1]).strip() for _, cells in grid.first_rows)
            devices = sorted(device for device, count in counts.items() if device and count > 2)
            if len(devices) > 1:
                raise DataError(
                    f"{grid.path}: mixes the rows of {' and '.join(devices[:2])}; save a file for each"
                )


def _named_clock(grid: Grid, column: int, name: str, unit: str) -> Clock | None:
    if column in grid.times_of_day:
        return Clock(unwrapped_clock(grid.column(column), grid.path, grid.notes), "s", is_absolute=True)
    if name == TIME and unit and unit not in TIME_UNITS:
        raise DataError(f"{grid.path}: its time is in '{unit}'; use {', '.join(TIME_UNITS)}")
    if name in ("min", "mins", "minutes") and not unit and _is_rising(grid.column(column)):
        unit = "min"
    if unit not in TIME_UNITS and (unit or not _CLOCK_NAME.fullmatch(name)):
        return None
    values = unwrapped_clock(grid.column(column, name), grid.path, grid.notes)
    if "sampletimefine" in name:  # Xsens: microseconds on a DOT, and else ten-thousandths of a second
        tick_s = 1e-6 if typical_step(values.sample()) > 1000 else 1e-4
        return Clock(values.map(lambda ticks: ticks * tick_s), "s")
    if in_name := re.search(r"(?<![a-z])(milli|micro|nano|[mun]?)(s|secs?|seconds)(?![a-z])", name):
        unit = unit or name_and_unit(f"t ({in_name[0]})")[1]
    return _clock(values, unit)


def _clock(values: Lazy, unit: str) -> Clock:
    first = float(values.sample()[0])
    epoch_unit = next((each for power, each in _EPOCH_UNITS.items() if 1.2 < first / 10**power < 2.5), "")
    return Clock(values, unit or epoch_unit, is_absolute=bool(epoch_unit) and unit in ("", epoch_unit))


def _best_of_each_group(clocks: dict[int, Clock], signals: list[int]) -> dict[int, Clock]:
    """Chooses among times side by side: the finest, then one that files share. Keyed by the first column."""

    def merit(column: int) -> tuple[float, bool, bool]:
        clock = clocks[column]
        rises = np.diff(clock.values.sample()) > 0
        return round(float(rises.sum()) / max(len(rises), 1), 1), clock.is_absolute, bool(clock.unit)

    groups: dict[int, list[int]] = {}
    for column in clocks:
        groups.setdefault(sum(signal < column for signal in signals), []).append(column)
    return {group[0]: clocks[max(group, key=merit)] for group in groups.values()}


def _is_counter(values: Lazy) -> bool:
    sample = values.sample()
    return len(sample) > 3 and not (sample % 1).any() and bool(np.mean(np.diff(sample) == 1) > 0.8)


def _is_named_counter(grid: Grid, column: int, name: str) -> bool:
    """Whether a column is named as a counter and counts. One called "sample" may also be a signal."""
    if not (_COUNTER_NAME.fullmatch(name) or _PACKET_NUMBER.fullmatch(name)):
        return False
    steps = np.diff(grid.column(column).sample())
    return not (steps % 1).any() and int(np.sum(steps < 0)) <= len(steps) / 4


def _is_rising(values: Lazy) -> bool:
    steps = np.diff(values.sample())
    return bool((steps >= 0).all() and np.count_nonzero(steps) >= max(5, len(steps) / 50))


_STATED_RATE = re.compile(
    r"(?:(?:sampl\w*|update)[ _]*(?:rate|freq\w*)|^\W*(?:rate|fs|frequency))"
    r"[ _]*(?:[(\[]?hz[)\]]?)?[\s:=]*(\d+(?:[.,]\d+)?(?:e\+?\d+)?) ?(khz)?"
)
_STATED_UNIT = re.compile(r"\W*units?[\s:=]+(\S+)")
_STATED_LABELS = re.compile(r"\W*labels?\s*[:=]+(.+)")


def lines_of(grid: Grid) -> list[str]:
    """The header in lower case, with its cells joined again."""
    return [" ".join(" ".join(row).lower().split()) for row in grid.header]


def stated_rate_hz(lines: Sequence[str]) -> float | None:
    found = next(filter(None, map(_STATED_RATE.search, lines)), None)
    return found and (number_in(found[1]) or 0) * (1000 if found[2] else 1)


def read_plain_table(grid: Grid) -> list[Channel]:
    lines = lines_of(grid)
    found = next(filter(None, map(_STATED_UNIT.fullmatch, lines)), None)
    unit_of_all = unit_of(found[1]) if found and unit_of(found[1]) in EMG_UNITS else ""
    channels = channels_of(grid, headings_of(grid), stated_rate_hz(lines))
    return [replace(each, unit=each.unit or unit_of_all) for each in channels]


def headings_of(grid: Grid) -> list[Heading]:
    """Names the columns from the header's last row, or the one above a row of units, or else by number."""
    rows = [row for row in grid.header if _may_name_columns(row, grid.width)]
    rows = [row for row in rows if not is_comment(row[0])] or rows
    if not rows:
        found = next(filter(None, map(_STATED_LABELS.fullmatch, lines_of(grid))), None)
        labels = found[1].split() if found else []
        names = labels if len(labels) == grid.width else [f"ch{n + 1}" for n in range(grid.width)]
        return [heading_of(name) for name in names]
    if len(rows) > 1 and has_number(rows[-1]):  # the first samples, which must not pass for names
        line = grid.header_lines[grid.header.index(rows[-1])]
        raise DataError(f"{grid.path}, line {line}: has both numbers and text; correct it, or delete the row")
    units = [unit_of(cell) for cell in rows[-1][: grid.width]]
    if len(rows) > 1 and sum(map(is_unit, units)) > sum(map(bool, units)) / 2:
        # Shimmer has rows between the two that say the same for every column.
        names = max(
            reversed(rows[-4:-1]), key=lambda row: len(set(row[: grid.width])) > len(set(units)) / 2 + 0.5
        )
    else:
        names, units = rows[-1], [""] * grid.width
    grid.refuse_numbers_beyond(names)
    return [heading_of(name, unit) for name, unit in zip(names, units, strict=False)]


def _may_name_columns(row: list[str], width: int) -> bool:
    """Whether a row is neither a title, with one cell, nor a fact, with a colon or an equals sign."""
    is_fact = re.search(r"[:=]$" if filled_width(row) >= width > 1 else r"=|^\W*\w+( \S+){0,2}:", row[0])
    is_title = filled_width(row) == 1 < width
    return not (is_fact or is_title or (is_comment(row[0]) and (width == 1 or filled_width(row) != width)))
