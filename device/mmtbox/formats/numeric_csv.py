"""A CSV file of timed numbers, however a spreadsheet or a script wrote it."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.text import read_text

MAX_BYTES = 500_000_000
MAX_TITLE_LINES = 100
MAX_COLUMNS = 64
TIME = "time"

_MISSING = {"", "nan", "na", "n/a", "null", "none", "-"}
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_TIME_NAME = re.compile(r"(?:time|t|timestamp)(?:[ _-]?(s|sec|seconds|ms|us))?")
_NUMBER_START = re.compile(r"\s*[-+−(]?[.,]?\d")
_UNNAMED = re.compile(r"|unnamed: ?\d+")


@dataclass(frozen=True, eq=False)
class NumericTable:
    """Columns by lower-case name, the time column as `TIME`. A missing value is NaN."""

    path: Path
    columns: dict[str, Floats]
    units: dict[str, str]
    line_numbers: NDArray[np.intp]
    notes: list[str]
    row_word: str = "line"  # what `line_numbers` count

    def place(self, line_number: int) -> str:
        return f"{self.path}, {self.row_word} {line_number}"


@dataclass(frozen=True)
class Layout:
    """Where the table is in a file's lines. `headings` has each column's name and unit."""

    lines: list[str]
    delimiter: str
    headings: list[tuple[str, str]]
    kept: list[int]  # the columns that are not an index
    body: list[int]  # the lines that hold rows, counted from 0


def read_layout(path: Path) -> Layout:
    lines = read_text(path, MAX_BYTES, DataError).split("\n")
    header_index, delimiter, headings = _find_header(path, lines)
    kept = [column for column, (name, _) in enumerate(headings) if not is_index(column, name)]
    names = [headings[column][0] for column in kept]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise DataError(f"{path}, line {header_index + 1}: two columns are named '{repeated[0]}'; rename one")
    filler = f' \t"{delimiter}'
    body = [
        n for n in range(header_index + 1, len(lines)) if lines[n].strip(filler)[:2] not in ("", "#", "# ")
    ]
    return Layout(lines, delimiter, headings, kept, body)


def read_numeric_csv(path: Path) -> NumericTable:
    layout = read_layout(path)
    lines, delimiter, headings = layout.lines, layout.delimiter, layout.headings
    kept, numbers = layout.kept, layout.body
    names = [headings[column][0] for column in kept]
    if numbers and _is_units_row(cells := split_line(lines[numbers[0]], delimiter), len(headings)):
        numbers.pop(0)
        headings = [
            (name, unit_of(cell.strip(" ()[]-")) or unit)
            for (name, unit), cell in zip(headings, cells, strict=True)
        ]
    notes = []
    if (
        len(numbers) > 1
        and numbers[-1] == len(lines) - 1
        and _is_cut(lines[-1], lines[numbers[-2]], delimiter)
    ):
        notes.append(
            f"{path}, line {numbers.pop() + 1}: the file is cut short in this row, which is left out"
        )
    if not numbers:
        raise DataError(f"{path}: has a header and no samples; export the recording again")
    rows = [lines[n] for n in numbers]
    line_numbers = np.array(numbers) + 1
    for column in _remark_columns(rows, delimiter, kept):
        if headings[column][0] != TIME:
            notes.append(f"{path}: column {headings[column][0]} holds text, and is left out")
            kept.remove(column)
            names.remove(headings[column][0])
    values = _parse_quickly(rows, delimiter, len(headings))
    if values is None:
        parsed = _parse_cell_by_cell(path, rows, line_numbers, delimiter, headings, kept)
        values = np.fromiter(parsed, np.dtype((float, (len(kept),))), len(rows))
    else:
        values = values[:, kept]
    units = {headings[column][0]: headings[column][1] for column in kept}
    return NumericTable(path, dict(zip(names, values.T, strict=True)), units, line_numbers, notes)


def is_index(column: int, name: str) -> bool:
    """pandas adds an index column, and spreadsheets add empty ones. Further right, "index" is a finger."""
    return bool(_UNNAMED.fullmatch(name)) or (name == "index" and column == 0)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def name_and_unit(cell: str) -> tuple[str, str]:
    """A column's name and its unit, from "gx", "GX (rad/s)" or "time_ms"."""
    name, unit = unicodedata.normalize("NFKC", cell).strip(" \t#'\"\u200b").lower(), ""
    if bracketed := _BRACKETED_UNIT.fullmatch(name):
        name, unit = bracketed.groups()
    if time := _TIME_NAME.fullmatch(name):
        return TIME, unit or time[1] or ""
    return name, unit.replace(" ", "")


def unit_of(text: str) -> str:
    """A unit that stands alone, spelt as it would be from a heading."""
    return name_and_unit(f"x ({text})")[1]


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[tuple[str, str]]]:
    for delimiters in (",;\t|", " "):
        for index in reversed(range(min(len(lines), MAX_TITLE_LINES))):  # a title may mention time too
            for delimiter in delimiters:
                headings = [name_and_unit(cell) for cell in split_line(lines[index][:10_000], delimiter)]
                if sum(bool(name) for name, _ in headings) > 1 and TIME in (name for name, _ in headings):
                    if len(headings) > MAX_COLUMNS:
                        raise DataError(f"{path}: has more than {MAX_COLUMNS} columns; keep only the signals")
                    return index, delimiter, headings
    raise DataError(f"{path}: no header row with time_s and a signal; add one that names each column")


def number_in(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))


def _is_words(cell: str) -> bool:
    return not _NUMBER_START.match(cell) and not is_missing(cell)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or cell.strip().startswith("#")  # a spreadsheet's error


def _is_units_row(cells: list[str], width: int) -> bool:
    return len(cells) == width and any(map(_is_words, cells)) and not any(map(_NUMBER_START.match, cells))


def _remark_columns(rows: list[str], delimiter: str, columns: list[int]) -> list[int]:
    """Columns with words and no number, going by rows from all through the file."""
    sampled = [split_line(row, delimiter) for row in rows[:: len(rows) // 500 + 1]]
    by_column = {column: [cells[column] for cells in sampled if column < len(cells)] for column in columns}
    return [
        column
        for column, cells in by_column.items()
        if not any(map(_NUMBER_START.match, cells)) and any(map(_is_words, cells))
    ]


def _is_cut(last: str, previous: str, delimiter: str) -> bool:
    """Whether a final row with no line ending has lost cells, or stops inside a number."""
    cells, expected = split_line(last, delimiter), split_line(previous, delimiter)
    return len(cells) < len(expected) or (bool(expected[-1].strip()) and not cells[-1].strip()[-1:].isdigit())


def _parse_quickly(rows: list[str], delimiter: str, width: int) -> Floats | None:
    plain = rows if delimiter == "," else [row.replace(",", ".") for row in rows]
    try:
        values = np.loadtxt(plain, delimiter=delimiter.strip(" ") or None, ndmin=2, comments=None)
    except ValueError:
        return None
    return values if values.shape[1] == width else None


def _parse_cell_by_cell(
    path: Path,
    rows: list[str],
    line_numbers: NDArray[np.intp],
    delimiter: str,
    headings: list[tuple[str, str]],
    kept: list[int],
) -> Iterator[list[float]]:
    for row, line in zip(rows, line_numbers.tolist(), strict=True):
        cells = split_line(row, delimiter)
        if len(cells) <= kept[-1] or any(cell.strip() for cell in cells[len(headings) :]):
            raise DataError(
                f"{path}, line {line}: has {len(cells)} values for {len(headings)} columns; "
                "mend the row, or separate with semicolons if the numbers have decimal commas"
            )
        numbers = []
        for column in kept:
            cell = cells[column].strip()
            try:
                missing = is_missing(cell)
                numbers.append(math.nan if missing else number_in(cell))
            except ValueError:
                raise DataError(
                    f"{path}, line {line}: {cell[:30]!r} in column {headings[column][0]} is not a number; "
                    "correct it, or delete the row"
                ) from None
        yield numbers
