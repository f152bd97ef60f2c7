"""Instruments with a header of their own, and serial logs. Each reader gives None for another's file."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.drivers.text_board import parse_line
from mmtbox.formats.cells import TIME, number_in, unit_of
from mmtbox.formats.grid import Grid, filled_width
from mmtbox.formats.units import EMG_UNITS, TIME_UNITS
from mmtlab.importing.channel import Channel, Clock
from mmtlab.importing.plain_text import channels_of, heading_of, headings_of, lines_of, stated_rate_hz
from mmtlab.importing.timing import unwrapped_counter

_STAMPED = re.compile(r"\s*(\d\d?:\d\d:\d\d[.,]\d+) ?-> ?(.*)")
_LABEL = re.compile(r"([A-Za-z][\w ]*?)\s*[:=]\s*[-+]?\d[\d.]*")
JUDGED_LINES = 200


def as_table(pieces: Iterator[str]) -> Iterator[str]:
    """Turns a serial log into CSV, with a garbled line as a lost sample. Other text is unchanged."""
    first = next(pieces)
    lines = [_split(line) for line in first.split("\n", JUDGED_LINES)[:JUDGED_LINES] if line.strip()]
    rows = [(stamp, text) for stamp, text in lines if parse_line(text.encode())]
    layouts = Counter(
        (bool(stamp), tuple(_LABEL.findall(text)), len(parse_line(text.encode()))) for stamp, text in rows
    )
    (is_stamped, labels, width), count = layouts.most_common(1)[0] if layouts else ((False, (), 0), 0)
    if count <= len(lines) / 2 or not (is_stamped or labels):
        yield from chain([first], pieces)
        return
    above = [text for _, text in lines[: lines.index(rows[0])]]
    headings: list[Sequence[str]] = [labels]
    if above and re.match(r"[A-Za-z].*[,\t]", above[-1]):
        headings.append(re.split(r"\s*[,;\t]\s*|\s+(?![(\[])", above[-1].strip()))
    names = next((each for each in headings if len(each) == width), [f"ch{n + 1}" for n in range(width)])
    yield ",".join(["time"] * is_stamped + [name.strip() for name in names]) + "\n"
    has_begun = False
    for piece in chain([first], pieces):
        table = []
        for stamp, text in map(_split, filter(str.strip, piece.split("\n"))):
            values = parse_line(text.encode())
            is_whole = len(values) == width and bool(stamp) == is_stamped
            has_begun |= is_whole  # A banner or a broken first line is no sample.
            if has_begun and text.strip():
                cells = map(repr, values) if is_whole else ["nan"] * width
                table.append(",".join([stamp.replace(",", ".")] * is_stamped + list(cells)) + "\n")
        yield "".join(table)


def _split(line: str) -> tuple[str, str]:
    """Splits a line into its time, which may be empty, and the rest."""
    found = _STAMPED.fullmatch(line)
    return (found[1], found[2]) if found else ("", line)


_RATE = re.compile(r"([\d.,]+) ?hz", re.IGNORECASE)
_EMGWORKS_LABEL = re.compile(
    r"label: (.+) sampling frequency: (\S+) number of points: (\d+) .*?unit: (\S*) ?domain unit.*"
)
_QUANTITY = re.compile(r"[±+-]?([\d.,]+(?:e[-+]?\d+)?) ?(\S*)", re.IGNORECASE)
_BIOPAC_PERIOD = re.compile(r"([\d.,]+) ?(m?sec)/sample")
# Supply in mV and gain, from PLUX's transfer functions.
_PLUX_EMG = {"bitalino_rev": (3300, 1009), "bitalino": (3300, 1000), "biosignalsplux": (3000, 1000)}


def _carried_right(cells: list[str]) -> Iterator[str]:
    """Repeats each cell in the empty ones after it, as where one name heads several columns."""
    return accumulate(cells, lambda earlier, cell: cell or earlier)


def delsys(grid: Grid) -> list[Channel] | None:
    """Reads Trigno Discover's CSV. Each column runs at its own rate, so a row is not a moment."""
    rates_rows = (i for i, row in enumerate(grid.header) if i and _RATE.fullmatch(next(filter(None, row))))
    rates_row = next(rates_rows, None)
    if rates_row is None or not any("(" in cell for cell in grid.header[rates_row - 1]):
        return None
    has_sensors = rates_row > 2 and grid.header[rates_row - 2][0].lower().startswith("sensor mode")
    named = grid.header[rates_row - 3] if has_sensors else [""] * grid.width
    channels, clock = [], None
    described = zip(_carried_right(named), grid.header[rates_row - 1], grid.header[rates_row], strict=False)
    for column, (sensor, heading, rate) in enumerate(described):
        name, unit = heading_of(heading)
        if name.endswith("time series"):
            clock = Clock(grid.column(column), "s")
        elif stated := _RATE.fullmatch(rate):
            channels.append(
                Channel(
                    path=grid.path,
                    name=name,
                    unit=unit,
                    values=grid.column(column),
                    rate_hz=number_in(stated[1]),
                    clock=clock,
                    sensor=re.sub(r"\s*\(\d+\)$", "", sensor),
                    is_emg=name.startswith("emg") and unit in EMG_UNITS,
                )
            )
            clock = None
    return channels


def noraxon(grid: Grid) -> list[Channel] | None:
    """Reads Noraxon's CSV: a row of keys, a row of values, then a plain table of one signal or many."""
    rows = [[cell.lower() for cell in row] for row in grid.header]
    keys = next((i for i, row in enumerate(rows[:-2]) if {"type", "frequency"} <= set(row)), None)
    if keys is None:
        return None
    facts = dict(zip(rows[keys], grid.header[keys + 1], strict=False))
    rate_hz, count = (number_in(facts.get(key) or "?") for key in ("frequency", "count"))
    device = re.compile(r"^(noraxon|ultium|desk|mini|dts)[^-]*-\s*", re.IGNORECASE)
    channels = []
    for channel in channels_of(grid, [heading_of(cell) for cell in grid.header[-1][: grid.width]]):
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
    """Reads the text of PLUX's OpenSignals, whose header describes each device in JSON."""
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
    counter = unwrapped_counter(grid.column(first))
    described = zip(device["sensor"], device["label"], device["resolution"][-count:], strict=True)
    for column, (kind, label, bits) in enumerate(described, first + len(device["column"]) - count):
        channel = Channel(
            path=grid.path,
            name=label,
            values=grid.column(column),
            rate_hz=rate_hz,
            counter=counter,
            sensor=sensor,
            is_emg=kind.upper().startswith("EMG"),
        )
        if device.get("convertedValues") and channel.is_emg:
            channel = replace(channel, unit="mv")
        elif channel.is_emg:
            channel = _plux_in_mv(channel, device["device"], bits)
        elif kind.upper() == "RAW":  # as any sensor is called until the user names it
            note = f"{grid.path}: {label} is marked RAW, and is converted as PLUX's sEMG sensor would be"
            channel = replace(_plux_in_mv(channel, device["device"], bits), is_emg=None, note=note)
        yield channel


def _plux_in_mv(channel: Channel, device: str, bits: int) -> Channel:
    supply_mv, gain = _PLUX_EMG.get(device.lower(), _PLUX_EMG["biosignalsplux"])
    counts = channel.values.sample()
    if (counts % 1).any() or counts.min() < 0 or counts.max() >= 2**bits:
        raise DataError(
            f"{channel.path}: {channel.name} is not in {bits}-bit counts; use the file as it was saved"
        )
    values = channel.values.map(lambda counts: (counts / 2**bits - 0.5) * supply_mv / gain)
    return replace(channel, values=values, unit="mv")


def emgworks(grid: Grid) -> list[Channel] | None:
    """Reads EMGworks' CSV: a line on each signal, then its times and values. Zeros pad the shorter."""
    labels = list(filter(None, map(_EMGWORKS_LABEL.fullmatch, lines_of(grid))))
    if not grid.header or (not labels and grid.header[-1][0].lower() != "x[s]"):
        return None
    channels = channels_of(grid, headings_of(grid))
    if not labels:
        return [_without_padding(channel) for channel in channels]
    if len(labels) != len(channels):
        raise DataError(f"{grid.path}: has {len(labels)} labels for {len(channels)} signals; export it again")
    return [
        replace(
            channel,
            values=channel.values.part(0, int(label[3])),
            rate_hz=number_in(label[2]),
            promised=int(label[3]),
            unit=channel.unit or unit_of(label[4]),
        )
        for channel, label in zip(channels, labels, strict=True)
    ]


def _without_padding(channel: Channel) -> Channel:
    pieces = channel.clock.values.pieces() if channel.clock else ()
    ends = [first + int(np.flatnonzero(piece)[-1]) + 1 for first, piece in pieces if piece.any()]
    return replace(channel, values=channel.values.part(0, max(ends, default=len(channel.values))))


def labchart(grid: Grid) -> list[Channel] | None:
    """Reads LabChart's text: rows of "Key=" and a value for each channel. Its times may be left out."""
    facts = {row[0].lower(): row[1 : filled_width(row)] for row in grid.header if row[0].endswith("=")}
    if not facts.get("interval=") or not (titles := facts.get("channeltitle=")):
        return None
    if any(cell.lower() == "interval=" for _, cell in grid.first_text.values()):
        raise DataError(
            f"{grid.path}: holds several blocks; select one in LabChart, and export the selection"
        )
    interval = _QUANTITY.fullmatch(facts["interval="][0])
    interval_s = (number_in(interval[1]) or 0) * TIME_UNITS.get(unit_of(interval[2]), 0) if interval else 0
    ranges = [_QUANTITY.fullmatch(cell) for cell in facts.get("range=", ())]
    units = dict(enumerate(found[2] if found else "" for found in ranges))
    units |= {column: unit for column, unit in enumerate(facts.get("unitname=", ())) if unit.strip("*")}
    before = max((n + 1 for n in range(grid.width) if grid.has_numbers(n)), default=0) - len(titles)
    headings = [(TIME, "s")] + [("date", "")] * (before - 1) if before > 0 else []
    headings += [heading_of(title, unit_of(units.get(column, ""))) for column, title in enumerate(titles)]
    return channels_of(grid, headings, 1 / interval_s if interval_s else None)


def openbci(grid: Grid) -> list[Channel] | None:
    """Reads OpenBCI's text, which is in microvolts. Its early versions name no columns."""
    lines = lines_of(grid)
    if not any(line.startswith("%openbci") for line in lines):
        return None
    headings = headings_of(grid)
    if lines[-1].startswith("%"):
        stated = re.search(r"number of channels = (\d+)", " ".join(lines))
        count = int(stated[1]) if stated else grid.width - 4 - len(grid.times_of_day)
        names = ["sample index", *(f"exg channel {n}" for n in range(count))]
        headings = [(name, "") for name in names + [f"other {n}" for n in range(grid.width - len(names))]]
    return [
        replace(each, unit="uv", is_emg=True) if each.name.startswith("exg") else replace(each, is_emg=False)
        for each in channels_of(grid, headings, stated_rate_hz(lines))
    ]


def vicon(grid: Grid) -> list[Channel] | None:
    """Reads Vicon's CSV: "Devices", the rate, the devices' names, the channels' names and their units."""
    lines = lines_of(grid)
    if "devices" not in lines[:-3] or not (rate_hz := number_in(lines[lines.index("devices") + 1])):
        return None
    headings = [heading_of(name, unit_of(unit)) for name, unit in zip(*grid.header[-2:], strict=False)]
    repeated = {name for name, count in Counter(name for name, _ in headings).items() if count > 1}
    named = [
        (f"{device.lower()} {name}" if name in repeated else name, unit)
        for device, (name, unit) in zip(_carried_right(grid.header[-3]), headings, strict=False)
    ]
    channels = channels_of(grid, named[: grid.width], rate_hz)
    return [replace(channel, counter=None) for channel in channels]  # frames are the cameras'


def biopac(grid: Grid) -> list[Channel] | None:
    """Reads BIOPAC's text: the period, then each channel's name and unit. Row one may count samples."""
    lines = lines_of(grid)
    at = next((row for row, line in enumerate(lines) if _BIOPAC_PERIOD.fullmatch(line)), None)
    if at is None:
        return None
    columns = [column for column, cell in enumerate(grid.header[-1]) if re.fullmatch(r"ch\d+", cell.lower())]
    number, unit = _BIOPAC_PERIOD.findall(lines[at])[0]
    period_s = (number_in(number) or 0) * TIME_UNITS[unit_of(unit)]
    described = lines[at + 2 : -1]
    if not (period_s and columns) or len(described) != 2 * len(columns):
        raise DataError(
            f"{grid.path}: its BIOPAC header lacks the period, or a name or unit; export it again"
        )
    counts = [grid.column(column).at(0) for column in columns]
    has_counts = all(count.is_integer() for count in counts) and max(counts) >= len(grid.lines) - 1
    return [
        Channel(
            path=grid.path,
            name=f"{grid.header[-1][column].lower()} {name}",
            unit=unit_of(unit),
            values=grid.column(column).part(int(has_counts), len(grid.lines)),
            rate_hz=1 / period_s,
            promised=int(count) if has_counts else None,
        )
        for column, count, name, unit in zip(columns, counts, described[::2], described[1::2], strict=True)
    ]
