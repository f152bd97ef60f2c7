"""Delsys Trigno Discover, Noraxon, OpenSignals and plain CSV. Each reader gives None for another's file."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.numeric_csv import TIME, is_index, name_and_unit, unit_of
from mmtbox.formats.units import EMG_UNITS, TIME_UNITS
from mmtlab.importing.channel import Channel
from mmtlab.importing.grid import Grid, number

_RATE = re.compile(r"([\d.,]+) ?hz", re.IGNORECASE)
_PANDAS_COPY = re.compile(r"(?<=[)\]])\.\d+$")  # as it renames a repeated heading
_COUNTER_NAME = re.compile(r"(sub ?)?frames?|samples?( ?(index|number))?|n|seq|activity|markers?|sync")
_SUFFIX_UNIT = re.compile(rf"(.+)[ _,]({'|'.join(EMG_UNITS)})")
# Supply in mV and gain, from PLUX's transfer functions.
_PLUX_EMG = {"bitalino_rev": (3300, 1009), "bitalino": (3300, 1000), "biosignalsplux": (3000, 1000)}


def delsys(grid: Grid) -> list[Channel] | None:
    """Each column runs at its own rate from the top, so a row is not a moment."""
    rates_row = next(
        (i for i, row in enumerate(grid.header) if i and _RATE.fullmatch(next(filter(None, row)))), None
    )
    if rates_row is None or not any("(" in cell for cell in grid.header[rates_row - 1]):
        return None
    has_sensors = rates_row > 2 and grid.header[rates_row - 2][0].lower().startswith("sensor mode")
    named = grid.header[rates_row - 3] if has_sensors else [""] * grid.width
    sensors: Iterator[str] = accumulate(named, lambda earlier, cell: cell or earlier)
    channels, times_s = [], None
    for column, (sensor, heading, rate) in enumerate(
        zip(sensors, grid.header[rates_row - 1], grid.header[rates_row], strict=False)
    ):
        name, unit = name_and_unit(_PANDAS_COPY.sub("", heading))
        if name.endswith("time series"):
            times_s = grid.column(column)
        elif stated := _RATE.fullmatch(rate):
            channels.append(
                Channel(
                    name=name,
                    unit=unit,
                    values=grid.column(column),
                    rate_hz=number(stated[1]),
                    times_s=times_s,
                    sensor=re.sub(r"\s*\(\d+\)$", "", sensor),
                    is_emg=name.startswith("emg") and unit in EMG_UNITS,
                )
            )
            times_s = None
    return channels


def noraxon(grid: Grid) -> list[Channel] | None:
    """A row of keys and a row of values, then a plain table of one signal or of many."""
    rows = [[cell.lower() for cell in row] for row in grid.header]
    keys = next((i for i, row in enumerate(rows[:-2]) if {"type", "frequency"} <= set(row)), None)
    if keys is None:
        return None
    facts = dict(zip(rows[keys], grid.header[keys + 1], strict=False))
    rate_hz, count = (number(facts.get(key) or "?") for key in ("frequency", "count"))
    device = re.compile(r"^(noraxon|ultium|desk|mini|dts)[^-]*-\s*", re.IGNORECASE)
    channels = []
    for channel in _columns(grid, grid.header[-1], None):
        name = channel.name
        if facts["type"].lower().startswith("signal"):
            name = f"{facts.get('name', '')} {name.removeprefix('value')}".strip() or grid.path.stem
        unit = channel.unit or unit_of(facts.get("units", ""))
        promised = int(count) if count and np.isfinite(count) else None
        channels.append(
            replace(channel, name=device.sub("", name), unit=unit, rate_hz=rate_hz, promised=promised)
        )
    return channels


def opensignals(grid: Grid) -> list[Channel] | None:
    if not any("opensignals text file" in " ".join(row).lower() for row in grid.header):
        return None
    try:
        text = next(line for row in grid.header if "{" in (line := ",".join(row)))
        devices = json.JSONDecoder().raw_decode(text[text.index("{") :])[0]
        channels: list[Channel] = []
        first = 0
        for address, device in sorted(devices.items(), key=lambda item: item[1].get("position", 0)):
            channels += _plux_channels(grid, first, device, address if len(devices) > 1 else "")
            first += len(device["column"])
    except DataError:
        raise
    except (StopIteration, AttributeError, LookupError, TypeError, ValueError, ZeroDivisionError):
        raise DataError(
            f"{grid.path}: its OpenSignals header is damaged; use the file as it was saved"
        ) from None
    return channels


def _plux_channels(grid: Grid, first: int, device: dict[str, Any], sensor: str) -> Iterator[Channel]:
    rate_hz, count = float(device["sampling rate"]), len(device["sensor"])
    sequence = grid.column(first)
    steps = np.diff(sequence) % (
        16 if np.nanmax(sequence) < 16 else 2**16
    )  # it wraps, and skips lost samples
    times_s = np.concatenate([[0], np.maximum(np.nan_to_num(steps), 1).cumsum()]) / rate_hz
    supply_mv, gain = _PLUX_EMG.get(device["device"].lower(), _PLUX_EMG["biosignalsplux"])
    described = zip(device["sensor"], device["label"], device["resolution"][-count:], strict=True)
    for column, (kind, label, bits) in enumerate(described, first + len(device["column"]) - count):
        values, is_emg = grid.column(column), kind.upper().startswith("EMG")
        if is_emg and not device.get("convertedValues"):
            if np.nanmax(values % 1) or np.nanmin(values) < 0 or np.nanmax(values) >= 2**bits:
                raise DataError(
                    f"{grid.path}: {label} is not in {bits}-bit counts; use the file as it was saved"
                )
            values = (values / 2**bits - 0.5) * supply_mv / gain
        unit = "mv" if is_emg else ""
        yield Channel(
            name=label,
            values=values,
            unit=unit,
            rate_hz=rate_hz,
            times_s=times_s,
            sensor=sensor,
            is_emg=is_emg,
        )


def plain(grid: Grid) -> list[Channel]:
    """Names in the last header row, or in the one before a row of units."""
    if not grid.header:
        return list(_columns(grid, [f"ch{n + 1}" for n in range(grid.width)], None))
    last = [unit_of(cell.strip("()[] ")) for cell in grid.header[-1]]
    if len(grid.header) > 1 and any(unit in EMG_UNITS or unit in TIME_UNITS or unit == "g" for unit in last):
        return list(_columns(grid, grid.header[-2], last))
    return list(_columns(grid, grid.header[-1], None))


def _columns(grid: Grid, headings: list[str], units: list[str] | None) -> Iterator[Channel]:
    """A time column serves those to its right, up to the next one."""
    named = [name_and_unit(_PANDAS_COPY.sub("", heading)) for heading in headings[: grid.width]]
    named = [(name, (units and units[column]) or unit) for column, (name, unit) in enumerate(named)]
    clocks = {
        column: _seconds(grid, column, unit)
        for column, (name, unit) in enumerate(named)
        if (name == TIME or (name == "x" and unit in TIME_UNITS)) and not grid.is_text(column)
    }
    times_s = next(iter(clocks.values()), None)
    for column, (name, unit) in enumerate(named):
        if column in clocks:
            times_s = clocks[column]
        elif not (is_index(column, name) or _COUNTER_NAME.fullmatch(name) or grid.is_text(column)):
            if not unit and (suffixed := _SUFFIX_UNIT.fullmatch(name)):
                name, unit = suffixed.groups()
            yield Channel(name=name, unit=unit, values=grid.column(column), times_s=times_s)


def _seconds(grid: Grid, column: int, unit: str) -> Floats:
    if unit and unit not in TIME_UNITS:
        raise DataError(f"{grid.path}: its time is in '{unit}'; use {', '.join(TIME_UNITS)}")
    return grid.column(column) * TIME_UNITS.get(unit, 1.0)
