"""Instruments with a header of their own, and serial logs. Each reader gives None for another's file."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, chain
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import EMG, Floats, Mask
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.formats.cells import TIME, filled_width, name_and_unit, names_no_muscle, number_in, unit_of
from mmtbox.formats.grid import Grid
from mmtbox.formats.lazy import Lazy
from mmtbox.formats.units import EMG_UNITS, TIME_UNITS
from mmtlab.core.libraries import refused_as
from mmtlab.importing.channels import TIME_OF_DAY, Channel

JUDGED_LINES = 200

# A line of a serial log. The Arduino monitor puts an arrow after its time, and CoolTerm a tab.
_STAMPED = re.compile(r"\s*(?:(?:[\d/-]+ )?(\d\d?:\d\d:\d\d(?:[.,]\d+)?)(?: ?->|\t(?=[^\t]*,[^\t]*$)))?(.*)")
_VALUE = re.compile(r"(?<![\w.^])([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)(?![\d.]*\s*[:=])")
_LABEL = re.compile(r"([^\W\d][\w ()\[\]/^°]*)\"?\s*[:=]+\s*$")

_RATE = re.compile(r"([\d.,]+) ?hz", re.IGNORECASE)
_STATED_RATE = re.compile(
    r"(?:(?:sampl\w*|update|output)[ _]*(?:rate|freq\w*)|^\W*(?:rate|fs|frequency))"
    r"[ _]*(?:[(\[]?hz[)\]]?)?[\s:=]*(\d+(?:[.,]\d+)?(?:e\+?\d+)?) ?(khz)?"
)
_EMGWORKS_LABEL = re.compile(
    r"label: .+ sampling frequency: (\S+) number of points: (\d+) .*?unit: (\S*) ?domain unit.*"
)
_QUANTITY = re.compile(r"[±+-]?([\d.,]+(?:e[-+]?\d+)?) ?(\S*)", re.IGNORECASE)
# Supply in mV over gain, from PLUX's transfer functions.
_PLUX_SPANS_MV = {"bitalino_rev": 3300 / 1009, "bitalino": 3.3, "biosignalsplux": 3.0}


def table_alone(pieces: Iterator[str], notes: list[str]) -> Iterator[str]:
    """Leaves out pandas's numbers for rows and columns, and what follows the devices in a Vicon export."""
    first = next(pieces, "")
    is_numbered, is_vicon = re.match(r",0(,1|\n)", first), re.search(r"\bDevices\W*\n", first[:500])
    for piece in chain([first], pieces):
        text = re.sub(r"(?m)^\d*,", "", piece) if is_numbered else piece
        if is_vicon and (found := re.search(r"(?m)^\W*(Trajectories|Model|Joints|Segments)", text)):
            notes.append(f"{found[1]} and all after it are left out")
            yield text[: found.start()]
            return
        yield text


def _parts(line: str) -> tuple[str, tuple[str, ...], list[str]]:
    """Splits a log's line into its time, the words before each number, and the numbers."""
    stamp, text = _STAMPED.findall(line)[0]
    parts = _VALUE.split(text)
    return stamp.replace(",", "."), tuple(words.strip() for words in parts[:-1:2]), parts[1::2]


def serial_as_table(pieces: Iterator[str]) -> Iterator[str]:
    """Turns a serial log into CSV, with a garbled line as a lost sample. Other text is unchanged."""
    first = next(pieces)
    texts = list(filter(str.strip, first.split("\n", JUDGED_LINES)[:JUDGED_LINES]))
    lines = [_parts(text) for text in texts]
    counts = Counter(words for _, words, _ in lines if words)
    # A sample may take several lines, each with words of its own.
    layouts = [words for words, count in counts.items() if count > max(2, max(counts.values()) / 2)]
    labels = ["".join(_LABEL.findall(each)).strip() for words in layouts for each in words]
    is_stamped = bool(lines and lines[-1][0] and (lines[0][0] or "->" in texts[-1]))
    is_labelled = sum(map(bool, labels)) > len(labels) / 2 and not re.search(r":\w\w:", texts[-1])
    if not (is_stamped or is_labelled) or sum(map(counts.__getitem__, layouts)) <= len(lines) / 2:
        yield from chain([first], pieces)
        return
    begins = [words for _, words, _ in lines].index(layouts[0])
    above = re.split(r"\s*[,;\t|]\s*", _STAMPED.findall(texts[begins - 1])[0][1].strip())
    names = above if begins and not is_labelled and len(above) == len(labels) > 1 else labels
    yield ",".join(f'"{name}"' for name in [TIME] * is_stamped + names) + "\n"
    row: dict[tuple[str, ...], list[str]] = {}
    for piece in chain([first[first.index(texts[begins]) :]], pieces):
        table = []
        for stamp, words, numbers in map(_parts, filter(str.strip, piece.split("\n"))):
            row[words] = numbers
            if words == layouts[-1] or len(layouts) == 1:
                cells = (cell for each in layouts for cell in row.get(each, ["nan"] * len(each)))
                table.append(",".join([*[stamp] * is_stamped, *cells]) + "\n")
                row = {}
        yield "".join(table)


def channels_of(grid: Grid, headings: Iterable[tuple[str, str]], rate_hz: float = 0) -> list[Channel]:
    """Makes a channel of each column, up to its last number, since those at lower rates end sooner."""
    channels = []
    for column, (values, (name, unit)) in enumerate(zip(grid.columns, headings, strict=False)):
        if column in grid.first_text and re.fullmatch(r"(device|sensor)[ _]?(name|id)?|address|mac", name):
            cells = Counter("".join(row[column : column + 1]).strip() for _, row in grid.first_rows)
            if (devices := sorted(cell for cell, count in cells.items() if cell and count > 2))[1:]:
                raise DataError(f"{grid.path}: mixes the rows of {' and '.join(devices[:2])}; split the file")
        name, unit = name or f"column {column + 1}", TIME_OF_DAY if column in grid.times_of_day else unit
        values = values.part(0, _length(values, np.isfinite))
        channels.append(Channel(grid.path, name, values, unit, rate_hz, fault=grid.text_in(column, name)))
    return channels


def _length(values: Lazy, is_sample: Callable[[Floats], Mask]) -> int:
    starts = reversed(range(0, len(values), 4096))
    found = (start + np.flatnonzero(is_sample(values[start : start + 4096])) for start in starts)
    return next((int(rows[-1]) + 1 for rows in found if len(rows)), 0)


def _positive(text: str) -> float:
    """Reads a number in a header. It is 0 unless it is above zero."""
    return number if 0 < (number := number_in(text) or 0) < np.inf else 0


def _lines_of(grid: Grid) -> list[str]:
    """Gives the header in lower case, with its cells joined again."""
    return [" ".join(" ".join(row).lower().split()) for row in grid.header]


def _carried_right(cells: list[str]) -> Iterator[str]:
    """Repeats each cell in the empty ones after it, as where one name heads several columns."""
    return accumulate(cells, lambda earlier, cell: cell or earlier)


def csv(grid: Grid) -> list[Channel]:
    """Reads any table with a column for each channel. Lines above it may state a rate, a unit or names."""
    lines, headings = _lines_of(grid), grid.headings()
    rate = next(filter(None, map(_STATED_RATE.search, lines)), None)
    facts = dict(re.findall(r"^\W*(?:measure )?(unit|label)s?[ :=]+(.+)", "\n".join(lines), re.MULTILINE))
    if len(labels := facts.get("label", "").split()) == grid.width and not headings[0][0]:
        headings = list(map(name_and_unit, labels))
    if (unit_of_all := unit_of(facts.get("unit", ""))) in EMG_UNITS:
        headings = [(name, unit or unit_of_all * (name != TIME)) for name, unit in headings]
    if headings[0][0] in ("", "unnamed: 0") and any(name for name, _ in headings):  # as pandas leaves it
        headings[0] = ("index", "")
    channels = channels_of(grid, headings, _positive(rate[1]) * (1000 if rate[2] else 1) if rate else 0)
    if (sensor := grid.path.stem.lower()) not in SENSORS or headings[0] != (TIME, "s"):
        return channels
    muscles = [each for each in channels if sensor == EMG and not names_no_muscle(each.name)]
    return [replace(each, is_of_a_recording=True, is_emg=each in muscles) for each in channels]


def delsys(grid: Grid) -> list[Channel] | None:
    """Reads Trigno Discover's CSV. Each column runs at its own rate, so a row is not a moment."""
    rows = grid.header
    at = next((n for n, row in enumerate(rows) if n and _RATE.fullmatch(next(filter(None, row), ""))), None)
    if at is None or not any("(" in cell for cell in rows[at - 1]):
        return None
    has_sensors = at > 2 and rows[at - 2][0].lower().startswith("sensor mode")
    sensors = _carried_right(rows[at - 3] if has_sensors else [""] * grid.width)
    channels = channels_of(grid, list(map(name_and_unit, rows[at - 1])))
    return [
        replace(
            channel,
            name=re.sub(r"\s*\(\d+\)$|$", " ", sensor, count=1).lstrip() + channel.name,
            rate_hz=_positive(rate.lower().removesuffix("hz")),
            is_emg=channel.name.startswith("emg") and channel.unit in EMG_UNITS,
        )
        for channel, sensor, rate in zip(channels, sensors, rows[at], strict=False)
    ]


def noraxon(grid: Grid) -> list[Channel] | None:
    """Reads Noraxon's CSV: a row of keys, a row of values, then a plain table of one signal or many."""
    rows = [[cell.lower() for cell in row] for row in grid.header]
    keys = next((n for n, row in enumerate(rows[:-2]) if {"type", "frequency"} <= set(row)), None)
    if keys is None:
        return None
    facts, headings = dict(zip(rows[keys], rows[keys + 1], strict=False)), []
    for name, unit in map(name_and_unit, rows[-1]):
        if name != TIME and facts["type"].startswith("signal"):
            name = f"{facts.get('name', '')} {name.removeprefix('value')}".strip()
        name = re.sub(r"^(noraxon|ultium|desk|mini|dts)[^-]*-\s*", "", name)
        headings.append((name, unit or unit_of(facts.get("time_units" if name == TIME else "units", ""))))
    promised = int(facts["count"]) if facts.get("count", "").isdecimal() else 0
    channels = channels_of(grid, headings, _positive(facts.get("frequency", "")))
    return [replace(channel, promised=promised) for channel in channels]


def opensignals(grid: Grid) -> list[Channel] | None:
    """Reads the text of PLUX's OpenSignals, whose header describes each device in JSON."""
    if not any("opensignals text file" in line for line in _lines_of(grid)):
        return None
    with refused_as(f"{grid.path}: its OpenSignals header is damaged; use the file as it was saved"):
        text = next(line for row in grid.header if "{" in (line := ",".join(row)))
        devices = json.JSONDecoder().raw_decode(text[text.index("{") :])[0].values()
        columns, channels = iter(channels_of(grid, [("", "")] * grid.width)), []
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            count, rate_hz = len(device["sensor"]), _positive(str(device["sampling rate"]))
            for name in device["column"][:-count] + device["label"]:
                channels.append(replace(next(columns), name=name.lower(), rate_hz=rate_hz, is_emg=False))
            for at, kind in enumerate(map(str.upper, device["sensor"]), -count):
                if kind.startswith(("EMG", "RAW")):
                    channels[at] = _plux_emg(channels[at], device, 2 ** device["resolution"][at], kind)
        return channels


def _plux_emg(channel: Channel, device: dict[str, Any], levels: int, kind: str) -> Channel:
    """Converts an sEMG sensor's counts. Any sensor is called RAW until the user names it."""
    if device.get("convertedValues") and kind != "RAW":
        return replace(channel, is_emg=True, unit="mv")
    if ((counts := channel.values.sample()) % 1).any() or counts.min() < 0 or counts.max() >= levels:
        raise DataError(f"{channel.path}: {channel.name} is not in counts; use the file as it was saved")
    span_mv = _PLUX_SPANS_MV.get(device["device"].lower(), _PLUX_SPANS_MV["biosignalsplux"])
    values = channel.values.map(lambda counts: (counts / levels - 0.5) * span_mv)
    note = f"{channel.path}: {channel.name} is marked RAW, and is converted as PLUX's sEMG sensor would be"
    is_raw = kind == "RAW"
    return replace(channel, values=values, unit="mv", is_emg=None if is_raw else True, note=note * is_raw)


def emgworks(grid: Grid) -> list[Channel] | None:
    """Reads EMGworks' CSV: a line on each signal, then its times and values. Zeros pad the shorter."""
    if not grid.header or grid.header[-1][0].lower() != "x[s]":
        return None
    labels = filter(None, map(_EMGWORKS_LABEL.fullmatch, _lines_of(grid)))
    channels, length = [], 0
    for channel in channels_of(grid, grid.headings()):
        if channel.unit == "s":
            length = _length(channel.values, lambda times_s: times_s > 0)
        elif label := next(labels, None):
            unit = channel.unit or unit_of(label[3])
            channel = replace(channel, rate_hz=_positive(label[1]), promised=int(label[2]), unit=unit)
        channels.append(replace(channel, values=channel.values.part(0, length)))
    return channels


def labchart(grid: Grid) -> list[Channel] | None:
    """Reads LabChart's text: rows of "Key=" and a value for each channel. Its times may be left out."""
    facts = {row[0].lower(): row[1 : filled_width(row)] for row in grid.header if row[0].endswith("=")}
    if not facts.get("interval=") or not (titles := facts.get("channeltitle=")):
        return None
    if any(cell.lower() == "interval=" for _, cell in grid.first_text.values()):
        raise DataError(f"{grid.path}: holds several blocks; select one in LabChart, and export that")
    units = dict(enumerate(_QUANTITY.sub(r"\2", cell) for cell in facts.get("range=", ())))
    units |= {column: unit for column, unit in enumerate(facts.get("unitname=", ())) if unit.strip("*")}
    width = max((n for n, each in enumerate(grid.columns, 1) if len(each.sample())), default=0)
    before = width - len(titles)
    headings = [(TIME, "s")] + [("date", "")] * (before - 1) if before > 0 else []
    headings += [(title.lower(), unit_of(units.get(column, ""))) for column, title in enumerate(titles)]
    return channels_of(grid, headings, _rate_hz(facts["interval="][0]))


def _rate_hz(period: str) -> float:
    """Gives the rate for a period such as "0.5 msec", or 0."""
    found = _QUANTITY.fullmatch(period)
    period_s = _positive(found[1]) * TIME_UNITS.get(unit_of(found[2]), 0) if found else 0
    return 1 / period_s if period_s else 0


def openbci(grid: Grid) -> list[Channel] | None:
    """Reads OpenBCI's text, which is in microvolts. Its early versions name no columns."""
    lines = _lines_of(grid)
    if not any(line.startswith("%openbci") for line in lines):
        return None
    channels = csv(grid)
    if lines[-1].startswith("%"):
        stated = re.search(r"number of channels = (\d+)", " ".join(lines))
        count = int(stated[1]) if stated else grid.width - 4 - len(grid.times_of_day)
        names = ["sample index", *(f"exg channel {n}" for n in range(count))]
        channels[: count + 1] = channels_of(grid, [(name, "") for name in names], channels[0].rate_hz)
    exg = [each for each in channels if each.name.startswith("exg")]
    return [replace(each, unit="uv" if each in exg else each.unit, is_emg=each in exg) for each in channels]


def vicon(grid: Grid) -> list[Channel] | None:
    """Reads Vicon's CSV: "Devices", the rate, the devices' names, the channels' names and their units."""
    lines = _lines_of(grid)
    if "devices" not in lines[:-3] or not (rate_hz := _positive(lines[lines.index("devices") + 1])):
        return None
    devices, names, units = grid.header[-3:]
    headings = [
        ((f"{device} {name}" if names.count(name) > 1 else name).lower(), unit_of(unit))
        for device, name, unit in zip(_carried_right(devices), names, units, strict=False)
    ]
    return channels_of(grid, [("camera frame", ""), *headings[1:]], rate_hz)


def biopac(grid: Grid) -> list[Channel] | None:
    """Reads BIOPAC's text: the period, then each channel's name and unit. Row one may count samples."""
    lines = _lines_of(grid)
    if (at := next((n for n, line in enumerate(lines) if line.endswith("sec/sample")), None)) is None:
        return None
    channels = channels_of(grid, list(map(name_and_unit, grid.header[-1])), _rate_hz(lines[at].split("/")[0]))
    signals = [channel for channel in channels if re.fullmatch(r"ch\d+", channel.name)]
    if not signals or len(described := lines[at + 2 : -1]) != 2 * len(signals):
        raise DataError(f"{grid.path}: its BIOPAC header lacks a name or a unit; export it again")
    counts = [channel.values.at(0) for channel in signals]
    has_counts = all(count.is_integer() for count in counts) and max(counts) >= len(grid.lines) - 1
    return [
        replace(each, name="rounded stamps", is_emg=False) for each in channels if each not in signals
    ] + [
        replace(
            channel,
            name=f"{channel.name} {name}",
            unit=unit_of(unit),
            values=channel.values.part(has_counts, len(grid.lines)),
            promised=int(count) * has_counts,
        )
        for channel, count, name, unit in zip(signals, counts, described[::2], described[1::2], strict=True)
    ]
