"""Excel's sheets, as tables like any other."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from mmtbox.core.errors import DataError, suggest
from mmtbox.formats.cells import Table
from mmtbox.formats.text import MAX_LINE_LENGTH, PIECE_BYTES, read_bytes
from mmtlab.core.libraries import refused_as

WORKBOOK_MARK, OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_BYTES, MAX_UNPACKED_BYTES = 100_000_000, 1_000_000_000
# openpyxl holds a sheet a row at a time, and any other part whole, at hundreds of bytes for each XML tag.
MAX_HELD_BYTES, MAX_HELD_TAGS, MAX_STYLE_TAGS = 20_000_000, 1_000_000, 200_000
_UNREAD = ("xl/media/", "xl/calcChain", "xl/pivotCache/")
_ROW_END = re.compile(rb"</(\w+:)?row>|<(\w+:)?row [^<>]*/>")
_HIDDEN_ROW = re.compile(rb'row [^<>]*hidden="(1|true)"')
MAX_LINES, MAX_CELLS = 1 << 20, 30_000_000  # of one sheet; the first is Excel's own limit
ROWS_AT_A_TIME = 100
_FIFTHS = (0, 0.2, 0.4, 0.6, 0.8, 1)
_DAMAGED = "is not an Excel workbook, or is damaged; save it as .xlsx or CSV"


def worksheets(path: Path, sheet_name: str | None = None) -> Iterator[Table]:
    """Opens a workbook, and gives the named sheet or else each in turn."""
    content = io.BytesIO(read_bytes(path, MAX_BYTES, DataError))
    with refused_as(f"{path}: {_DAMAGED}"):
        if _unpacks_too_far(zipfile.ZipFile(content)):
            raise DataError(f"{path}: unpacks to far more than a table needs; save the sheet as CSV")
        book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
    wanted = (sheet_name or "").casefold().replace("_", " ").split()
    sheets = [s for s in book.worksheets if wanted in ([], s.title.casefold().replace("_", " ").split())]
    if not sheets:
        raise DataError(f"{path}: has no sheet '{sheet_name}'; {suggest(sheet_name or '', book.sheetnames)}")
    for sheet in sheets:
        table = Table(path, _as_text(path, sheet), "\t")
        with refused_as(f"{path}: {_DAMAGED}"), sheet._get_source() as part:  # openpyxl tells only in memory
            if any(map(_HIDDEN_ROW.search, iter(partial(part.read, PIECE_BYTES), b""))):
                table.notes.append(f"{path}: has hidden rows, which are read too; delete any unwanted")
        yield table


def _unpacks_too_far(archive: zipfile.ZipFile) -> bool:
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        return True
    for name in [name for name in archive.namelist() if not name.startswith(_UNREAD)]:
        most_tags = MAX_STYLE_TAGS if name == "xl/styles.xml" else MAX_HELD_TAGS
        size = tags = 0
        with archive.open(name) as part:
            while piece := part.read(PIECE_BYTES):
                if name.startswith("xl/worksheets/") and _ROW_END.search(piece):
                    size = tags = 0
                size, tags = size + len(piece), tags + piece.count(b"<")
                if size > MAX_HELD_BYTES or tags > most_tags:
                    return True
    return False


def _shown(cell: Any) -> str:
    """Gives a cell's value as text. One that is formatted to show a grade such as 4/5 holds 0.8."""
    if cell.value in _FIFTHS and re.search(r"\?/[5?]", cell.number_format):
        return f"{5 * cell.value:.0f}/5"
    return "" if cell.value is None else str(cell.value)


def _as_text(path: Path, sheet: Any) -> Iterator[str]:
    """Gives a sheet in pieces, as text with tabs between the cells."""
    sheet.reset_dimensions()  # many programs write them wrongly
    rows, cells = enumerate(sheet.rows, 1), 0
    while True:
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        with refused_as(f"{path}: {_DAMAGED}"):
            for line, row in islice(rows, ROWS_AT_A_TIME):
                texts = list(map(_shown, row))
                cells += len(texts)
                if line > MAX_LINES or cells > MAX_CELLS or sum(map(len, texts)) > MAX_LINE_LENGTH:
                    raise DataError(
                        f"{path}, line {line}: is past the limit of {MAX_LINES} lines, {MAX_CELLS} cells "
                        f"or {MAX_LINE_LENGTH} characters in a row; copy the table to a new workbook"
                    )
                writer.writerow([cell and " ".join(cell.split()) for cell in texts])
        if not text.tell():
            return
        yield text.getvalue()
