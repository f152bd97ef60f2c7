"""A table in CSV or Excel, as people really save one: feature tables, indexes and score sheets."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from mmtbox.core.errors import DataError, NoSamplesError, suggest
from mmtbox.formats.cells import Batch, Row, Table, has_number, is_index, is_missing, is_unit, unit_of
from mmtbox.formats.text import opened, text_pieces
from mmtlab.tables.traps import summary_rows
from mmtlab.tables.workbook import MAX_BYTES, MAX_LINES, OLD_WORKBOOK_MARK, WORKBOOK_MARK, worksheets

MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 20_000, 1000, 4_000_000

_TRUE = ("true", "1", "yes", "wahr", "vrai")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip("# ")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Every cell as trimmed text, by column. `lines` has each row's place in the file."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str
    notes: list[str]

    def find(self, *names: str) -> str | None:
        """Gives the heading of the first of these names that has one, whatever its letter case."""
        return next((self._headings[key] for key in map(_key, names) if key in self._headings), None)

    @cached_property
    def _headings(self) -> dict[str, str]:
        return {_key(heading): heading for heading in self.columns}

    def heading(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise DataError(f"{self.path}: has no column '{name}'; {suggest(name, self.columns)}")
        return found

    def cells(self, name: str) -> list[str]:
        return self.columns[self.heading(name)]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def identities(self, name: str) -> list[str]:
        """Names of people or classes, each in its first spelling: "P1" is "p1", and "7" is "7.0"."""
        spellings: dict[str, str] = {}
        cells = (re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in self.cells(name))
        return [spellings.setdefault(" ".join(cell.casefold().split()), cell) for cell in cells]

    def numbers(self, name: str) -> list[float]:
        """A column's numbers, with NaN for a cell that is empty or holds text."""
        return [self._number(row, cell) for row, cell in enumerate(self.cells(name))]

    def texts(self, name: str) -> list[str]:
        """A column's cells, with "" for a missing value. All are "" if there is no such column."""
        cells = self.cells(name) if self.find(name) else [""] * len(self.lines)
        return ["" if is_missing(cell) else cell for cell in cells]

    def are_true(self, name: str) -> list[bool]:
        return [cell.lower() in _TRUE for cell in self.texts(name)]

    def describe_cell(self, name: str, row: int, expected: str = "a number") -> str:
        cell = self.cells(name)[row]
        problem = "is empty" if not cell else f"has {cell[:30]!r}, which is not {expected}"
        return f"{self.place(row)}: column {self.heading(name)} {problem}"

    def _number(self, row: int, cell: str) -> float:
        text = re.sub(r"(?<=\d)[ '](?=\d{3})", "", cell.replace("−", "-"))
        if "," in text and "." in text:
            text = text.replace(min(",.", key=text.rindex), "")
        elif "," in text or self._decimal_mark == ",":
            for mark, grouped in _GROUPED.items():
                if grouped.fullmatch(text) and mark != self._decimal_mark:
                    if self._decimal_mark is None:
                        raise DataError(
                            f"{self.place(row)}: the comma in {cell!r} could mark thousands or decimals; "
                            "save numbers with decimal points and no grouping"
                        )
                    text = text.replace(mark, "")
        text = text.replace(",", ".")
        return float(text) if _PLAIN_NUMBER.fullmatch(text) and math.isfinite(float(text)) else math.nan

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The table's decimal mark, going by the numbers that can be read only one way."""
        marks = Counter(
            found[1]
            for cells in self.columns.values()
            for cell in cells[:500]
            if (found := re.fullmatch(r"[-+−]?\d*([.,])\d+", cell)) and not _GROUPED[found[1]].fullmatch(cell)
        )
        return marks.most_common(1)[0][0] if marks else {";": ",", "": "."}.get(self.delimiter)


def read_sheet(
    path: Path, wanted: Sequence[str], sheet_name: str | None = None, encoding: str | None = None
) -> Sheet:
    """Reads the table whose header best matches the `wanted` names. Raises `DataError` if one is absent."""
    with opened(path, MAX_BYTES, DataError) as file:
        head = file.read(4)
    if head == OLD_WORKBOOK_MARK:
        raise DataError(f"{path}: is an old or locked Excel file; save it as .xlsx or CSV, with no password")
    is_workbook = head == WORKBOOK_MARK
    if sheet_name and not is_workbook:
        raise DataError(f"{path}: is not an Excel file, so it has no sheets; leave out --sheet")
    keys = {_key(name) for name in wanted}

    def likeness(row: Row) -> tuple[int, int]:
        cells = _trimmed(row[1])
        wanted_count = len(keys & set(map(_key, cells))) * _may_be_headings(cells, keys)
        return wanted_count, sum(bool(re.search(r"[^\W\de]", cell)) for cell in cells)

    pieces = text_pieces(path, encoding, max_bytes=MAX_BYTES)
    tables = worksheets(path, sheet_name) if is_workbook else [Table(path, pieces)]
    headers = [(table, max(table.top, key=likeness)) for table in tables if table.top]
    if not headers:
        raise DataError(f"{path}: holds no table; save it again")
    # Of several sheets with every wanted column, the first is meant, however wide the others are.
    complete = (header for header in headers if likeness(header[1])[0] == len(keys))
    table, (header_line, cells) = next(complete, max(headers, key=lambda header: likeness(header[1])))
    if not _may_be_headings(_trimmed(cells), keys):
        raise DataError(f"{path}: has no row of headings; add one above the values that names each column")
    trimmed = ((line, _trimmed(cells)) for line, cells in table.rows(_within_limits(table)))
    rows = (row for row in trimmed if row[0] >= header_line and any(row[1]))
    sheet = _sheet(table, list(islice(rows, 2 * MAX_ROWS)), is_workbook, keys)
    for name in wanted:
        sheet.heading(name)
    return sheet


def _may_be_headings(cells: list[str], keys: set[str]) -> bool:
    """Whether a row has a wanted word, or else fewer numbers than words. Items may be headed by number."""
    words = [_key(cell) for cell in cells if cell and not has_number([cell])]
    return bool(keys.intersection(words)) or 2 * len(words) > sum(map(bool, cells))


def _within_limits(table: Table) -> Iterator[Batch]:
    """Passes the table's text on, and stops before it takes too much time or memory."""
    cells = length = 0
    for first_line, text in table.batches():
        # Excel may save empty cells as far as its last row, and those take no memory.
        rows = (line for line in text.split("\n") if line.strip(table.delimiter))
        cells += sum(line.count(table.delimiter) + 1 for line in rows)
        length += len(text)
        if first_line > MAX_LINES or cells > MAX_CELLS or length > MAX_BYTES:
            raise DataError(
                f"{table.path}: is past the limit of {MAX_LINES} lines, {MAX_CELLS} cells or "
                f"{MAX_BYTES // 10**6} MB of text; use a part"
            )
        yield first_line, text


def _sheet(table: Table, rows: list[Row], is_workbook: bool, keys: set[str]) -> Sheet:
    path, delimiter = table.path, "" if is_workbook else table.delimiter
    if not rows:
        raise DataError(f"{path}: holds no table; save it again")
    (header_line, headings), *body = rows
    body = [(line, cells) for line, cells in body if cells != headings and not _is_comment(cells)]
    if len(body) > MAX_ROWS or len(headings) > MAX_COLUMNS:
        raise DataError(f"{path}: is past the limit of {MAX_ROWS} rows and {MAX_COLUMNS} columns; use a part")
    keyed = [index for index, name in enumerate(headings) if _key(name) in keys]
    summaries = summary_rows([cells for _, cells in body], keyed)
    notes = [f"{path}, line {body[row][0]}: the {word} row is left out" for row, word in summaries.items()]
    body = [each for row, each in enumerate(body) if row not in summaries]
    if len(body) > 1 and _holds_units(body[0][1], [cells for _, cells in body[1:]]):
        notes.append(f"{path}, line {body.pop(0)[0]}: the row of units is left out")
    if not body:
        raise NoSamplesError(f"{path}: has a header and no rows; save it again")
    kept = {index: name for index, name in enumerate(headings) if not is_index(index, name.lower())}
    for key, count in Counter(map(_key, kept.values())).items():
        if count > 1:
            raise DataError(f"{path}, line {header_line}: two columns are named '{key}'; rename one")
    for line, cells in body:
        if delimiter and any(cells[len(headings) :]):
            raise table.too_wide(line, len(cells), len(headings))
    columns = {name: [c[index] if index < len(c) else "" for _, c in body] for index, name in kept.items()}
    return Sheet(path, columns, [line for line, _ in body], delimiter, table.notes + notes)


def _holds_units(cells: list[str], below: list[list[str]]) -> bool:
    """Whether this is a row of units: it has no number, and a unit above a column of numbers."""
    if has_number(cells):
        return False
    units = [column for column, cell in enumerate(cells) if not is_missing(cell) and is_unit(unit_of(cell))]
    return any(
        sum(has_number(row[column : column + 1]) for row in below) > len(below) / 2 for column in units
    )


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[1:])


def _trimmed(cells: Sequence[str]) -> list[str]:
    plain = (unicodedata.normalize("NFKC", cell).replace("\n", " ") for cell in cells)
    return [cell.strip(" \t\u200b\ufeff") for cell in plain]
