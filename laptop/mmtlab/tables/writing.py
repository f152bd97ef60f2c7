"""Tidy tables in CSV or Excel, written row by row. Text never becomes a formula."""

import codecs
import csv
import io
import pickle
import re
import tempfile
import traceback
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import xlsxwriter

from mmtbox.core.errors import DataError
from mmtbox.core.result import Row
from mmtbox.formats.cells import as_text
from mmtbox.formats.durable import replacing
from mmtlab.core.outputs import writing_to

EXCEL_ROWS = 2**20
_CONTROL_CHARACTER = re.compile(r"[\0-\10\13\14\16-\37]")  # which a sheet cannot hold


def write_table(path: Path, rows: Iterable[Row]) -> int:
    """Writes the rows, and returns their number. They wait on disk until all their columns are known."""
    columns: dict[str, None] = {}
    count = 0
    with writing_to(path), tempfile.TemporaryFile() as waiting:
        for row in rows:
            columns |= dict.fromkeys(row)
            pickle.dump(row, waiting)
            count += 1
        is_excel = path.suffix.lower() == ".xlsx"
        if is_excel and count >= EXCEL_ROWS:
            raise DataError(f"{path}: {count:,} rows are more than an Excel sheet holds; export as CSV")
        waiting.seek(0)
        kept = (pickle.load(waiting) for _ in range(count))
        lines = chain([list(columns)], ([row.get(column) for column in columns] for row in kept))
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            (_write_excel if is_excel else _write_csv)(file, lines)
    return count


def _write_csv(file: BinaryIO, lines: Iterable[list[Any]]) -> None:
    # Without the byte-order mark, Excel garbles all but Latin text.
    csv.writer(codecs.getwriter("utf-8-sig")(file)).writerows(
        [as_text(value) if isinstance(value, str) else value for value in line] for line in lines
    )


def _write_excel(file: BinaryIO, lines: Iterable[list[Any]]) -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        packed = io.BytesIO()  # XlsxWriter would leave the real file open if the disk filled up.
        book = xlsxwriter.Workbook(packed, {"constant_memory": True, "tmpdir": scratch})
        sheet = book.add_worksheet("mmtbox")
        sheet.freeze_panes(1, 0)
        for row, line in enumerate(lines):
            for column, value in enumerate(line):
                if value and isinstance(value, str):
                    sheet.write_string(row, column, _CONTROL_CHARACTER.sub("?", value))
                elif value is not None:
                    sheet.write(row, column, value)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            traceback.clear_frames(error.args[0].__traceback__)  # which closes its ZIP file while it can
            raise error.args[0] from None
    file.write(packed.getbuffer())
