"""An instrument's text export, also after Excel or pandas has saved it again: header rows, then numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.streams import Floats
from mmtbox.formats.numeric_csv import MAX_BYTES, MAX_TITLE_LINES, is_missing
from mmtbox.formats.text import read_text
from mmtlab.tables.sheets import MAX_COLUMNS, WORKBOOK_MARK, Rows, workbook_rows

MIN_ROWS = 4

Row = tuple[int, list[str]]


def number(cell: str) -> float | None:
    """NaN for an empty cell, and None for text."""
    try:
        return float(cell)
    except ValueError:
        try:
            return float(cell.replace(",", ".").replace("−", "-"))
        except ValueError:
            return math.nan if is_missing(cell) else None


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if not filled or filled[0].lstrip().startswith("# "):
        return False
    is_number = [number(cell) is not None for cell in filled]
    return is_number[0] or sum(is_number) > len(is_number) / 2


class Grid:
    """`header` has the rows above the numbers, each padded to `width`."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path = path
        if content.startswith(WORKBOOK_MARK):
            rows: Iterator[Row] = iter(next(workbook_rows(path, content, limit=None))[1])
        else:
            rows = _text_rows(path)
        top = list(islice(rows, MAX_TITLE_LINES + 2))
        if _has_pandas_index(top):
            top, rows = [(n, cells[1:]) for n, cells in top], ((n, cells[1:]) for n, cells in rows)
        top = [row for row in top if any(map(str.strip, row[1]))]
        if top and [cell.strip() for cell in top[0][1]] == [str(n) for n in range(max(2, len(top[0][1])))]:
            del top[0]  # the column numbers that pandas writes when it has no names
        # A title row may hold numbers too, but then a row of names follows it.
        kinds = [_is_data(cells) for _, cells in top]
        first = next(
            (row for row in range(len(top)) if kinds[row : row + MIN_ROWS] == [True] * MIN_ROWS), None
        )
        if first is None:
            raise DataError(
                f"{path}: has no rows of numbers; give an instrument's export, or name it with --format"
            )
        self.width = max(len(cells) for _, cells in top[max(0, first - 3) : first + 2])
        if self.width > MAX_COLUMNS:
            raise DataError(f"{path}: has more than {MAX_COLUMNS} columns; export fewer channels")
        self.header = [
            [unicodedata.normalize("NFKC", cell).strip() for cell in cells] + [""] * (self.width - len(cells))
            for _, cells in top[:first]
        ]
        self._first_text: dict[int, tuple[int, str]] = {}
        self._values: Any = np.fromiter(
            self._parsed(chain(top[first:], rows)), np.dtype((float, (self.width,)))
        )

    def is_text(self, column: int) -> bool:
        """Or empty: either way it holds no signal."""
        return not np.isfinite(self._values[:, column]).any()

    def column(self, column: int) -> Floats:
        """Up to its last number, since columns at lower rates end sooner."""
        if column >= self.width or self.is_text(column):
            raise DataError(f"{self.path}: column {column + 1} has no samples; export the recording again")
        if column in self._first_text:
            line, cell = self._first_text[column]
            raise DataError(
                f"{self.path}, line {line}: {cell[:30]!r} is not a number; correct it, or delete the row"
            )
        values: Floats = self._values[:, column]
        return values[: np.flatnonzero(np.isfinite(values))[-1] + 1]

    def _parsed(self, rows: Iterator[Row]) -> Iterator[list[float]]:
        for line, cells in rows:
            if not any(map(str.strip, cells)) or cells[0].startswith("# "):
                continue
            if any(number(cell) is not None and cell.strip() for cell in cells[self.width :]):
                raise DataError(
                    f"{self.path}, line {line}: has {len(cells)} values for {self.width} columns; mend it"
                )
            values = [math.nan] * self.width
            for column, cell in enumerate(cells[: self.width]):
                if (value := number(cell)) is None:
                    self._first_text.setdefault(column, (line, cell.strip()))
                else:
                    values[column] = value
            yield values


def _has_pandas_index(top: Rows) -> bool:
    firsts = [cells[0].strip() for _, cells in top[:12]]
    return len(firsts) > 2 and firsts == ["", *map(str, range(len(firsts) - 1))]


def _text_rows(path: Path) -> Iterator[Row]:
    lines = read_text(path, MAX_BYTES, DataError).split("\n")
    filled = list(islice(filter(str.strip, lines), MAX_TITLE_LINES + 20))
    sample = [re.sub(r'"[^"]*"', "", line) for line in filled[-min(20, len(filled) // 2 + 1) :]]
    delimiter = next((mark for mark in "\t;|," if all(mark in line for line in sample[:-1] or sample)), " ")
    for index, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if '"' not in line:
            yield index, line.split(delimiter.strip(" ") or None)
            continue
        try:
            yield (
                index,
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=not line.startswith("#"))),
            )
        except csv.Error:
            raise DataError(
                f"{path}, line {index}: has a cell too long to be a value; export it again"
            ) from None
