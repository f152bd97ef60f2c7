"""Excel's sheets, as tables like any other."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from mmtbox.core.errors import DataError, suggest
from mmtbox.formats.table import Table
from mmtbox.formats.text import read_bytes
from mmtlab.core.libraries import refused_as

WORKBOOK_MARK, OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_BYTES, MAX_UNPACKED_BYTES = 100_000_000, 1_000_000_000
ROWS_AT_A_TIME = 2000


def worksheets(path: Path, sheet_name: str | None = None) -> Iterator[Table]:
    content = io.BytesIO(read_bytes(path, MAX_BYTES, DataError))
    with _reading(path):
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(
                f"{path}: unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB; use a smaller file"
            )
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    wanted = (sheet_name or "").casefold().replace("_", " ").split()
    sheets = [s for s in book.worksheets if wanted in ([], s.title.casefold().replace("_", " ").split())]
    if not sheets:
        raise DataError(f"{path}: has no sheet '{sheet_name}'; {suggest(sheet_name or '', book.sheetnames)}")
    return (Table(path, _as_text(path, sheet), "\t") for sheet in sheets)


def _as_text(path: Path, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # many programs write them wrongly
    rows = sheet.values
    while True:
        with _reading(path):
            piece = [
                ["" if cell is None else " ".join(str(cell).split()) for cell in row]
                for row in islice(rows, ROWS_AT_A_TIME)
            ]
        if not piece:
            return
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(piece)
        yield text.getvalue()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    with (
        refused_as(f"{path}: is not an Excel workbook, or is damaged; save it as .xlsx or CSV"),
        warnings.catch_warnings(action="ignore"),  # about styles, which do not matter here
    ):
        yield
