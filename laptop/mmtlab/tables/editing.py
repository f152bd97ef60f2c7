"""Taking rows out of a user's own table, and leaving all else in the file as it is."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from mmtbox.core.errors import DataError, NoSamplesError
from mmtbox.formats.durable import PARTIAL, patiently, write_durably
from mmtlab.tables.sheets import read_sheet

_ROW = re.compile(rb'(<(?:\w+:)?row\b[^>]*\br="(\d+)"[^>]*(?<!/)>)(.*?)(</(?:\w+:)?row>)', re.DOTALL)
_VALUE = re.compile(rb'<((?:\w+:)?(?:v|is))\b[^>/]*>.*?</\1>| t="(?:s|str|inlineStr|b|d|e|n)"', re.DOTALL)


def remove_rows(path: Path, column: str, names: Collection[str]) -> None:
    """Removes the rows that have one of `names` in `column`.

    Saving a workbook through a library would lose its charts and more. So the file's own text is edited, and
    the result is read back. Raises `DataError` unless just those rows are gone.
    """
    rows = _rows(path, column)
    if not (lines := {line for line, row in rows.items() if row[0] in map(str.casefold, names)}):
        return None
    expected, content = [row for line, row in rows.items() if line not in lines], path.read_bytes()
    draft = path.with_name(f".{path.name}{PARTIAL}")
    try:
        for edited in (_without_cells if zipfile.is_zipfile(path) else _without_lines)(content, lines):
            draft.write_bytes(edited)
            with suppress(DataError):
                if list(_rows(draft, column).values()) == expected:
                    return write_durably(path, edited)
    finally:
        patiently(draft.unlink, missing_ok=True)
    raise DataError(f"{path}, line {min(lines)}: this row cannot be removed here; delete it yourself")


def _rows(path: Path, column: str) -> dict[int, tuple[str, ...]]:
    """Reads the rows by their line, each headed by its name in `column`."""
    try:
        sheet = read_sheet(path, [column])
    except NoSamplesError:
        return {}
    names = (name.casefold() for name in sheet.identities(column))
    return dict(zip(sheet.lines, zip(names, *sheet.columns.values(), strict=True), strict=True))


def _without_lines(content: bytes, lines: Collection[int]) -> Iterator[bytes]:
    """Gives the text without those lines, once for each width that a line's end can have."""
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "latin-1"):
        with suppress(UnicodeError):
            texts = io.StringIO(content.decode(encoding), newline="").readlines()
            yield "".join(text for line, text in enumerate(texts, 1) if line not in lines).encode(encoding)


def _without_cells(content: bytes, lines: Collection[int]) -> Iterator[bytes]:
    """Gives the workbook with those rows emptied, once for each sheet. They stay, so no formula shifts."""

    def emptied(row: re.Match[bytes]) -> bytes:
        return row[1] + _VALUE.sub(b"", row[3]) + row[4] if int(row[2]) in lines else row[0]

    with zipfile.ZipFile(io.BytesIO(content)) as book:
        for sheet in (name for name in book.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            edited = io.BytesIO()
            with zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as copy:
                for name in book.namelist():
                    part = book.read(name)
                    copy.writestr(name, _ROW.sub(emptied, part) if name == sheet else part)
            yield edited.getvalue()
