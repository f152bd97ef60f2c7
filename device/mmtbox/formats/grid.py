"""A table of samples, also after Excel or pandas has saved it again: rows of headings, then numbers."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest
from pathlib import Path

import msgspec
import numpy as np

from mmtbox.core.errors import DataError, NoSamplesError
from mmtbox.core.streams import Floats
from mmtbox.formats.cells import (
    TIME,
    Row,
    Table,
    filled_width,
    has_number,
    is_comment,
    is_index,
    is_unit,
    name_and_unit,
    number_in,
    time_of_day_s,
    unit_of,
)
from mmtbox.formats.lazy import Lazy, Spool
from mmtbox.formats.text import OnBytes, text_pieces

# A table's body begins at the first run of this many rows of data. Source: convention.
MIN_ROWS = 4
# A table with more columns than this is refused. Source: convention.
MAX_COLUMNS = 1000
# A sensor's file with more columns than this is refused. Source: convention.
MAX_SENSOR_COLUMNS = 64

_WHOLE_OR_GROUPED = re.compile(r"-?(?:\d{1,3}|[1-9]\d?([.,])\d{3})")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    values = [time_of_day_s(cell) if ":" in cell else number_in(cell) for cell in filled]
    if values[0] is None and name_and_unit(filled[0])[0] == TIME:
        return False
    is_number = [value is not None and not math.isnan(value) for value in values]
    return is_number[0] or sum(is_number) > values.count(None) or None not in values


class Grid:
    """A table of samples. `header` has the rows above the numbers, and `columns` has NaN for any text."""

    def __init__(self, table: Table) -> None:
        self.path, self.table = table.path, table
        self.first_rows = _body_of([row for row in table.top if not is_comment(row[1][0])])
        if not self.first_rows:
            raise NoSamplesError(f"{self.path}: has no rows of numbers, so no samples; export it again")
        above = [cells for line, cells in table.top if line < self.first_rows[0][0]]
        headings = [cells for cells in above[-2:] if not is_comment(cells[0])]
        self.width = max(map(filled_width, headings + [cells for _, cells in self.first_rows]))
        if self.width > MAX_COLUMNS:
            raise DataError(f"{self.path}: has more than {MAX_COLUMNS} columns; export fewer channels")
        self.header = [[cell.strip() for cell in cells] + [""] * (self.width - len(cells)) for cells in above]
        self.first_text: dict[int, tuple[int, str]] = {}  # by column: the line and the cell
        self.times_of_day: set[int] = set()  # the columns that hold them
        self._refuse_grouped_digits()
        spool = Spool(self.width + 1)
        for first_line, text in table.batches(self.first_rows[0][0]):
            values = _plain_numbers(text.removesuffix("\n"), table.delimiter, self.width)
            if values is None:
                spool.append(self._parse_slowly(first_line, text))
            else:
                spool.append(np.vstack([values.T, np.arange(len(values)) + first_line]).T)
        *self.columns, self.lines = map(spool.column, range(self.width + 1))

    def headings(self) -> list[tuple[str, str]]:
        """Gives each column's name and unit: from the last row of names, and a row of units below it."""
        rows = [row for row in self.header if _may_name_columns(row, self.width)]
        rows = [row[: self.width] for row in rows if not is_comment(row[0])] or rows or [[""] * self.width]
        names, units = rows[-1], ["?" if all(name_and_unit(cell)) else unit_of(cell) for cell in rows[-1]]
        if len(rows) > 1 and has_number(names):  # the first samples, which must not pass for names
            line = self.table.top[len(self.header) - 1][0]
            raise DataError(f"{self.path}, line {line}: has both numbers and text; correct it, or delete it")
        if len(rows) > 1 and sum(map(is_unit, units)) > sum(map(bool, units)) / 2:
            # Shimmer has rows between the two that say the same for every column.
            names = max(rows[-2:-5:-1], key=lambda row: len(set(row)) > len(set(units)) / 2 + 0.5)
        else:
            units = [""] * len(names)
        for line, cells in self.first_rows:
            if any(names) and has_number(cells[filled_width(names) :]):
                raise self.table.too_wide(line, filled_width(cells), filled_width(names))
        headings = zip(map(name_and_unit, names), units, strict=True)
        return [(name, below if is_unit(below) else unit) for (name, unit), below in headings]

    def text_in(self, column: int, name: str) -> str:
        """Words the refusal of a column that has text in it. Empty if it has none."""
        line, cell = self.first_text.get(column, (0, ""))
        problem = f"{cell[:30]!r} in column {name} is not a number; correct it, or delete the row"
        return f"{self.path}, line {line}: {problem}" if line else ""

    def _refuse_grouped_digits(self) -> None:
        """Refuses marks of thousands: beside 998, 1,002 is a thousand that would be read as one."""
        lines = [line for line, _ in self.first_rows]
        for cells in zip(*(cells for _, cells in self.first_rows), strict=False):
            found = list(takewhile(bool, map(_WHOLE_OR_GROUPED.fullmatch, cells)))
            marks = [bool(each and each[1]) for each in found]
            if len(found) == len(cells) and any(marks) and any(len(cell) == 3 for cell in cells):
                row = marks.index(True)
                raise DataError(
                    f"{self.path}, line {lines[row]}: {cells[row]!r} seems to mark thousands; "
                    "save the numbers with no grouping"
                )

    def _parse_slowly(self, first_line: int, text: str) -> Floats:
        """Gives a batch's rows, each followed by its line's number."""
        found = [row for row in self.table.rows([(first_line, text)]) if not is_comment(row[1][0])]
        numbers, rows = [line for line, _ in found], [cells for _, cells in found]
        for line, cells in found:
            if len(cells) > self.width and has_number(cells[self.width :]):
                raise self.table.too_wide(line, filled_width(cells), self.width)
        values = np.full((len(rows), self.width), np.nan)
        for column, texts in enumerate(islice(zip_longest(*rows, fillvalue=""), self.width)):
            values[:, column] = self._numbers(column, texts, numbers)
        return np.column_stack([np.where(np.isinf(values), np.nan, values), numbers])

    def _numbers(self, column: int, cells: Sequence[str], lines: list[int]) -> Floats:
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            first = next(filter(None, cells))
            is_clock = column in self.times_of_day or time_of_day_s(first) is not None
        known = {cell: time_of_day_s(cell) if is_clock and cell else number_in(cell) for cell in set(cells)}
        values = [known[cell] for cell in cells]
        if None in values:
            row = values.index(None)
            self.first_text.setdefault(column, (lines[row], cells[row].strip()))
        if is_clock:
            self.times_of_day.add(column)
        return np.array(values, float)


def _may_name_columns(row: list[str], width: int) -> bool:
    """Whether a row is neither a title, with one cell, nor a fact, with a colon or an equals sign."""
    is_fact = re.search(r"[:=]$" if filled_width(row) >= width > 1 else r"=|^\W*\w+( \S+){0,2}:", row[0])
    is_title = filled_width(row) == 1 < width
    return not (is_fact or is_title or (is_comment(row[0]) and (width == 1 or filled_width(row) != width)))


def _plain_numbers(text: str, delimiter: str, width: int) -> Floats | None:
    """Parses lines that each hold `width` plain numbers. None if any line does not.

    They are read as one JSON list, which msgspec does five times as fast as NumPy reads text.
    """
    content, mark = text.encode(), delimiter.encode()
    if mark != b",":
        content = content.replace(b",", b".").replace(mark, b",")
    if content.endswith(b","):
        content = content[:-1].replace(b",\n", b"\n")
    skeleton, row = content.translate(None, b"0123456789+-.eE ") + b"\n", b"," * (width - 1) + b"\n"
    if skeleton != row * (len(skeleton) // width):
        return None
    try:
        numbers = msgspec.json.decode(b"[%b]" % content.replace(b"\n", b","), type=list[float])
    except msgspec.DecodeError:
        return None
    return np.frombuffer(struct.Struct(f"{len(numbers)}d").pack(*numbers)).reshape(-1, width)


def _body_of(rows: list[Row]) -> list[Row]:
    """Drops the rows above the numbers. A title may hold numbers, but then it is short or names follow."""
    kinds = [_is_data(cells) for _, cells in rows]
    if rows and (numbers := [cell.strip() for cell in rows[0][1] if has_number([cell])])[1:]:
        # Headings that only number the columns are no sample.
        kinds[0] &= not any(numbers == [str(n + start) for n in range(len(numbers))] for start in (0, 1))
    for first in range(len(rows)):
        widths = [filled_width(cells) for _, cells in rows[first : first + MIN_ROWS]]
        is_title = first == 0 and widths[0] == 1 < min(widths[1:], default=0)
        if all(kinds[first : first + MIN_ROWS]) and not is_title:
            return rows[first:]
    return []


@dataclass(frozen=True, eq=False)
class Signals:
    """One sensor's columns by lower-case name, the time column as `TIME`. A missing value is NaN."""

    path: Path
    columns: dict[str, Lazy]
    units: dict[str, str]  # empty where none is stated
    notes: list[str]
    lines: Lazy | None = None  # each row's, if it has one

    def place(self, row: int) -> str:
        place = f"line {self.lines.at(row):.0f}" if self.lines else f"sample {row + 1}"
        return f"{self.path}, {place}"


def read_signals(path: Path, encoding: str | None, on_bytes: OnBytes) -> Signals:
    """Reads one sensor's file in a recording: a column of times, and a named column for each channel."""
    grid = Grid(Table(path, text_pieces(path, encoding, on_bytes)))
    signals, headings = Signals(path, {}, {}, [], grid.lines), grid.headings()
    if TIME not in dict(headings) or len(headings) < 2:
        raise DataError(f"{path}: no header row with time_s and a signal; add one that names each column")
    if len(headings) > MAX_SENSOR_COLUMNS:
        raise DataError(f"{path}: has more than {MAX_SENSOR_COLUMNS} columns; keep only the signals")
    for column, ((name, unit), values) in enumerate(zip(headings, grid.columns, strict=False)):
        _, text = grid.first_text.get(column, (0, "0"))
        is_remark = number_in(text.strip("()")) is None and not len(values.sample())  # (1) is a minus one
        if name in signals.columns:
            raise DataError(f"{path}: two columns are named '{name}'; rename one")
        if name != TIME and (column in grid.times_of_day or is_remark):
            signals.notes.append(f"{path}: column {name} holds text, and is left out")
        elif not is_index(column, name):
            if problem := grid.text_in(column, name):
                raise DataError(problem)
            signals.columns[name], signals.units[name] = values, "s" if column in grid.times_of_day else unit
    return signals
