"""Tidy tables in CSV or Excel, written row by row. Text never becomes a formula."""

import codecs
import csv
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

from mmtbox.core.result import Row
from mmtbox.formats.cells import as_text
from mmtbox.formats.durable import replacing
from mmtlab.core.outputs import writing_to


def write_table(path: Path, rows: Callable[[], Iterable[Row]]) -> int:
    """Writes the rows, and returns their number. It goes through them twice, first for their columns."""
    columns: dict[str, None] = {}
    count = 0
    for row in rows():
        columns |= dict.fromkeys(row)
        count += 1

    def lines() -> Iterator[list[Any]]:
        yield list(columns)
        yield from ([row.get(column) for column in columns] for row in rows())

    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            (_write_excel if path.suffix.lower() == ".xlsx" else _write_csv)(file, lines())
    return count


def _write_csv(file: BinaryIO, lines: Iterable[list[Any]]) -> None:
    # Without the byte-order mark, Excel garbles all but Latin text.
    csv.writer(codecs.getwriter("utf-8-sig")(file)).writerows(
        [as_text(value) if isinstance(value, str) else value for value in line] for line in lines
    )


def _write_excel(file: BinaryIO, lines: Iterable[list[Any]]) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("mmtbox")
    sheet.freeze_panes = "A2"

    def text_cell(value: str) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        cell.data_type = "s"
        return cell

    for line in lines:
        sheet.append([text_cell(value) if value and isinstance(value, str) else value for value in line])
    book.save(file)
