"""A table in CSV or Excel, as people really save one: feature tables, indexes and score sheets."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import openpyxl

from mmtbox.core.errors import DataError, suggest
from mmtbox.formats.numeric_csv import MAX_TITLE_LINES, is_index
from mmtbox.formats.text import read_bytes, read_text

MAX_BYTES = 100_000_000
MAX_ROWS, MAX_COLUMNS = 20_000, 1000
DELIMITERS = ",;\t|"

WORKBOOK_MARK = b"PK\x03\x04"

_READ_ROWS = MAX_ROWS + MAX_TITLE_LINES + 1
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}

Rows = list[tuple[int, list[str]]]


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip("# ")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Every cell as trimmed text, by column. `lines` has each row's place in the file."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str

    def find(self, name: str) -> str | None:
        """The heading that `name` means, whatever its letter case."""
        if name in self.columns:
            return name
        return next((heading for heading in self.columns if _key(heading) == _key(name)), None)

    def heading(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise DataError(f"{self.path}: has no column '{name}'; {suggest(name, self.columns)}")
        return found

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def identities(self, name: str) -> list[str]:
        """Names of people or classes, each in its first spelling: "P1" is "p1", and "7" is "7.0"."""
        spellings: dict[str, str] = {}
        cells = (re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in self.columns[self.heading(name)])
        return [spellings.setdefault(" ".join(cell.casefold().split()), cell) for cell in cells]

    def numbers(self, name: str) -> list[float]:
        """NaN for a cell that is empty or is not a number."""
        return [self._number(row, cell) for row, cell in enumerate(self.columns[self.heading(name)])]

    def describe_cell(self, name: str, row: int, expected: str = "a number") -> str:
        heading = self.heading(name)
        cell = self.columns[heading][row]
        problem = "is empty" if not cell else f"has {cell[:30]!r}, which is not {expected}"
        return f"{self.place(row)}: column {heading} {problem}"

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
        """Going by the numbers that can be read only one way."""
        marks = Counter(
            found[1]
            for cells in self.columns.values()
            for cell in cells[:500]
            if (found := re.fullmatch(r"[-+−]?\d*([.,])\d+", cell)) and not _GROUPED[found[1]].fullmatch(cell)
        )
        return marks.most_common(1)[0][0] if marks else {";": ",", "": "."}.get(self.delimiter)


@dataclass(frozen=True)
class _Header:
    """A row that might be the header, with how many of its cells are wanted names, and how many are words."""

    reading: int
    row: int
    wanted: int
    words: int


def read_sheet(path: Path, wanted: Sequence[str], sheet_name: str | None = None) -> Sheet:
    """The table whose header row best matches the `wanted` names. Raises `DataError` if one is absent."""
    content = read_bytes(path, MAX_BYTES, DataError)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path}: is an old or locked Excel file; save it as .xlsx or CSV, with no password")
    is_workbook = content.startswith(WORKBOOK_MARK)
    if sheet_name and not is_workbook:
        raise DataError(f"{path}: is not an Excel file, so it has no sheets; leave out --sheet")
    readings = list(workbook_rows(path, content, sheet_name) if is_workbook else _delimited(path))
    keys = {_key(name) for name in wanted}

    def likeness(cells: list[str]) -> tuple[int, int]:
        return len(keys & set(map(_key, cells))), sum(bool(re.search(r"[^\W\de]", cell)) for cell in cells)

    headers = [
        _Header(order, index, *likeness(cells))
        for order, (_, rows) in enumerate(readings)
        for index, (_, cells) in enumerate(rows[:MAX_TITLE_LINES])
    ]
    if not headers:
        raise DataError(f"{path}: holds no table; save it again")
    found_most = max(header.wanted for header in headers)
    # Of several sheets with every wanted column, the first is meant, however wide the others are.
    complete = is_workbook and found_most == len(keys)

    def rank(header: _Header) -> tuple[int, ...]:
        first_sheet = -header.reading if complete else 0
        return header.wanted, first_sheet, header.words, -header.reading, -header.row

    best = max(headers, key=rank)
    delimiter, rows = readings[best.reading]
    sheet = _sheet(path, rows[best.row :], delimiter)
    for name in wanted:
        sheet.heading(name)
    return sheet


def _sheet(path: Path, rows: Rows, delimiter: str) -> Sheet:
    (header_line, headings), *body = rows
    body = [(line, cells) for line, cells in body if cells != headings and not _is_comment(cells)]
    if len(body) > MAX_ROWS or len(headings) > MAX_COLUMNS:
        raise DataError(f"{path}: is past the limit of {MAX_ROWS} rows and {MAX_COLUMNS} columns; use a part")
    if not body:
        raise DataError(f"{path}: has a header and no rows; save it again")
    kept = {index: name for index, name in enumerate(headings) if not is_index(index, name.lower())}
    for key, count in Counter(map(_key, kept.values())).items():
        if count > 1:
            raise DataError(f"{path}, line {header_line}: two columns are named '{key}'; rename one")
    for line, cells in body:
        if delimiter and any(cells[len(headings) :]):
            raise DataError(
                f"{path}, line {line}: has {len(cells)} values for {len(headings)} columns; "
                "mend the row, or separate with semicolons if the numbers have decimal commas"
            )
    columns = {name: [c[index] if index < len(c) else "" for _, c in body] for index, name in kept.items()}
    return Sheet(path, columns, [line for line, _ in body], delimiter)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[1:])


def _trimmed(cell: object) -> str:
    return "" if cell is None else unicodedata.normalize("NFKC", str(cell)).strip(" \t\n\u200b\ufeff")


def _delimited(path: Path) -> Iterator[tuple[str, Rows]]:
    text = read_text(path, MAX_BYTES, DataError)
    for delimiter in [each for each in DELIMITERS if each in text] or ",":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, [_trimmed(cell) for cell in cells]) for cells in reader)
        try:
            yield (
                delimiter,
                list(islice((row for row in rows if any(row[1])), _READ_ROWS)),
            )
        except csv.Error:
            raise DataError(f"{path}, line {reader.line_num}: a quote is never closed; mend it") from None


def workbook_rows(
    path: Path, content: bytes, sheet_name: str | None = None, limit: int | None = _READ_ROWS
) -> Iterator[tuple[str, Rows]]:
    """For each sheet: no delimiter, and its rows that are not empty."""
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > 10 * MAX_BYTES:
            raise DataError(f"{path}: unpacks to more than {MAX_BYTES // 10**5} MB; use a smaller file")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [s for s in book.worksheets if not sheet_name or _key(s.title) == _key(sheet_name)]
            if sheet_name and not sheets:
                raise DataError(
                    f"{path}: has no sheet '{sheet_name}'; {suggest(sheet_name, book.sheetnames)}"
                )
            for sheet in sheets:
                sheet.reset_dimensions()  # many programs write them wrongly
                rows = enumerate(([_trimmed(cell) for cell in cells] for cells in sheet.values), 1)
                yield "", list(islice((row for row in rows if any(row[1])), limit))
    except DataError:
        raise
    except Exception:  # openpyxl passes on whatever zip and XML raise
        raise DataError(f"{path}: is not an Excel workbook, or is damaged; save it as .xlsx or CSV") from None
