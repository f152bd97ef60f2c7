"""A table of samples, also after Excel or pandas has saved it again: rows of headings, then numbers."""

import math
import re
import struct
import unicodedata
from collections.abc import Sequence
from itertools import islice, takewhile, zip_longest

import msgspec
import numpy as np

from mmtbox.core.errors import DataError, NoSamplesError
from mmtbox.core.streams import Floats
from mmtbox.formats.cells import TIME, Row, Table, is_comment, name_and_unit, number_in, time_of_day_s
from mmtbox.formats.lazy import Lazy, Spool

# A table's body begins at the first run of this many rows of data. Source: convention.
MIN_ROWS = 4
# A table with more columns than this is refused. Source: convention.
MAX_COLUMNS = 1000

DAY_S = 86_400

_NEXT_SECTION = {"Trajectories", "Model Outputs", "Joints", "Segments"}  # of a Vicon export
_WHOLE_OR_GROUPED = re.compile(r"-?(?:\d{1,3}|[1-9]\d?([.,])\d{3})")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    values = [time_of_day_s(cell) if ":" in cell else number_in(cell) for cell in filled]
    if values[0] is None and name_and_unit(filled[0])[0] == TIME:
        return False
    is_number = [value is not None and not math.isnan(value) for value in values]
    return is_number[0] or sum(is_number) > values.count(None) or None not in values


def filled_width(cells: Sequence[str]) -> int:
    return max((column for column, cell in enumerate(cells, 1) if cell.strip()), default=0)


class Grid:
    """A table of samples. `header` has the rows above the numbers, and `first_rows` the first below."""

    def __init__(self, table: Table) -> None:
        self.path, self.table = table.path, table
        self._skipped = int(_has_pandas_index(table.top))
        top = [(line, cells[self._skipped :]) for line, cells in table.top]
        top = [row for row in top if filled_width(row[1])]
        if top and [cell.strip() for cell in top[0][1]] == [str(n) for n in range(max(2, len(top[0][1])))]:
            del top[0]  # the column numbers that pandas writes when it has no names
        self.first_rows = _body_of([row for row in top if not is_comment(row[1][0])])
        above = [row for row in top if not self.first_rows or row[0] < self.first_rows[0][0]]
        headings = [cells for _, cells in above[-2:] if not is_comment(cells[0])]
        self.width = max(map(filled_width, headings + [cells for _, cells in self.first_rows]), default=0)
        if self.width > MAX_COLUMNS:
            raise DataError(f"{self.path}: has more than {MAX_COLUMNS} columns; export fewer channels")
        self.header_lines = [line for line, _ in above]
        self.header = [
            [unicodedata.normalize("NFKC", cell).strip() for cell in cells] + [""] * (self.width - len(cells))
            for _, cells in above
        ]
        self.notes: list[str] = []
        self.first_text: dict[int, tuple[int, str]] = {}  # by column: the line and the cell
        self.text_columns: list[str] = []  # the names of those that were left out for holding text
        self.first_short: dict[int, int] = {}  # by its number of cells: the first line with too few
        self.times_of_day: dict[int, float] = {}  # by column: the latest
        self._has_ended = False

    def read(self) -> None:
        """Goes through the file, after the header has been judged."""
        if not self.first_rows:
            raise NoSamplesError(f"{self.path}: has no rows of numbers, so no samples; export it again")
        self._refuse_grouped_digits()
        self._lengths, self._spool = np.zeros(self.width, int), Spool(self.width + 1)
        for first_line, text in self.table.batches(self.first_rows[0][0]):
            self._keep(self._parse(first_line, text))
            if self._has_ended:
                break

    @property
    def lines(self) -> Lazy:
        """Each row's line in the file."""
        return self._spool.column(self.width)

    def has_numbers(self, column: int) -> bool:
        return column < self.width and bool(self._lengths[column])

    def column(self, column: int, name: str = "", is_whole: bool = False) -> Lazy:
        """Gives a column up to its last number, since those at lower rates end sooner; or else whole."""
        if column in self.first_text:
            line, cell = self.first_text[column]
            raise DataError(
                f"{self.path}, line {line}: {cell[:30]!r}{name and ' in column '}{name} is not a number; "
                "correct it, or delete the row"
            )
        if not (is_whole or self.has_numbers(column)):
            raise DataError(f"{self.path}: column {column + 1} has no samples; export the recording again")
        values = self.column_of_numbers(column)
        return values if is_whole else values.part(0, int(self._lengths[column]))

    def column_of_numbers(self, column: int) -> Lazy:
        """Gives a whole column, with NaN for any text."""
        return self._spool.column(column)

    def refuse_numbers_beyond(self, headings: Sequence[str]) -> None:
        width = filled_width(headings)
        for line, cells in self.first_rows:
            if has_number(cells[width:]):
                raise self.table.too_wide(line, filled_width(cells), width)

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

    def _is_cut(self, first_line: int, lines: list[str]) -> bool:
        """Whether a final row with no line ending has lost cells, or stops inside a number."""
        expected, cells = (self.table.split(first_line, line) or [""] for line in lines[-2:])
        stops_early = expected[-1].strip()[-1:].isdigit() and not cells[-1].strip()[-1:].isdigit()
        return has_number(expected[len(cells) :]) or stops_early

    def _parse(self, first_line: int, text: str) -> Floats:
        whole, _, last = text.rpartition("\n")
        if last and whole and self._is_cut(first_line, [whole.rpartition("\n")[2], last]):
            line = first_line + text.count("\n")
            self.notes.append(
                f"{self.path}, line {line}: the file is cut short in this row, which is left out"
            )
        elif last:
            whole = text
        values = _plain_numbers(whole, self.table.delimiter, self._skipped + self.width)
        if values is None:
            return self._parse_slowly(first_line, whole)
        return np.vstack([values.T[self._skipped :], np.arange(len(values)) + first_line]).T

    def _parse_slowly(self, first_line: int, text: str) -> Floats:
        numbers, rows = [], []
        for line, cells in self.table.rows([(first_line, text)]):
            del cells[: self._skipped]
            if not "".join(cells).strip() or is_comment(cells[0]):
                continue
            if cells[0] in _NEXT_SECTION:
                self.notes.append(f"{self.path}, line {line}: {cells[0]} and all after it are left out")
                self._has_ended = True
                break
            if len(cells) < self.width:
                self.first_short.setdefault(len(cells), line)
            elif has_number(cells[self.width :]):
                raise self.table.too_wide(line, filled_width(cells), self.width)
            numbers.append(line)
            rows.append(cells)
        values = np.full((len(rows), self.width), np.nan)
        for column, texts in enumerate(islice(zip_longest(*rows, fillvalue=""), self.width)):
            values[:, column] = self._numbers(column, texts, numbers)
        return np.column_stack([values, numbers])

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
        numbers = np.array(values, float)
        if is_clock and (is_known := np.isfinite(numbers)).any():
            earlier_s = self.times_of_day.get(column, numbers[is_known][0])
            numbers[is_known] = np.unwrap([earlier_s, *numbers[is_known]], period=DAY_S)[1:]  # past midnight
            self.times_of_day[column] = numbers[is_known][-1]
        return numbers

    def _keep(self, rows: Floats) -> None:
        self._spool.append(rows)
        if np.isfinite(rows[-1:]).all() and len(rows):
            self._lengths[:] = self._spool.length
        elif len(rows):
            is_number = np.isfinite(rows[::-1, :-1])
            lengths = self._spool.length - is_number.argmax(axis=0)
            self._lengths = np.where(is_number.any(axis=0), lengths, self._lengths)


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


def has_number(cells: Sequence[str]) -> bool:
    return any(value is not None and not math.isnan(value) for value in map(number_in, cells))


def _body_of(rows: list[Row]) -> list[Row]:
    """Drops the rows above the numbers. A title may hold numbers, but then it is short or names follow."""
    kinds = [_is_data(cells) for _, cells in rows]
    for first in range(len(rows)):
        widths = [filled_width(cells) for _, cells in rows[first : first + MIN_ROWS]]
        is_title = first == 0 and widths[0] == 1 < min(widths[1:], default=0)
        if all(kinds[first : first + MIN_ROWS]) and not is_title:
            return rows[first:]
    return []


def _has_pandas_index(top: list[Row]) -> bool:
    firsts = [cells[0].strip() for _, cells in top[:12]]
    return len(firsts) > 2 and firsts == ["", *map(str, range(len(firsts) - 1))]
