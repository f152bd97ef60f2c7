"""An index: a table with a row for each stretch of a recording."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from mmtbox.core.errors import DataError
from mmtbox.formats.cells import is_missing
from mmtbox.formats.recording import Recording, read_recording
from mmtlab.core.progress import counted
from mmtlab.tables.sheets import Sheet, read_sheet

Span = tuple[float, float]  # from and to, in seconds


def read_index(path: Path, filled: Sequence[str], encoding: str | None = None) -> Sheet:
    """Reads an index. Every row must have its recording, and a value in each `filled` column."""
    sheet = read_sheet(path, ["recording", *filled], encoding=encoding)
    for name in ("recording", *filled):
        require_filled(sheet, name)
    return sheet


def require_filled(sheet: Sheet, name: str) -> list[str]:
    """Gives a column's identities, and refuses a missing one. "none" may be a name, so it is allowed."""
    values = sheet.identities(name)
    for row, value in enumerate(values):
        if is_missing(value) and value.lower() != "none":
            raise DataError(f"{sheet.describe_cell(name, row)}; fill it in, or delete the row")
    return values


def stretches(
    sheet: Sheet, notes: list[str], key: Sequence[str] = ()
) -> Iterator[tuple[int, Recording, Span | None]]:
    """Gives each row with its recording and span. One that repeats another, also in `key`, is left out."""
    notes += sheet.notes
    read = lru_cache(1)(read_recording)
    seen: dict[object, int] = {}
    spans = list(_spans(sheet)) if sheet.find("start_s", "end_s") else [None for _ in sheet.lines]
    for row, cell in enumerate(counted(sheet.cells("recording"), "Reading")):
        folder, span_s = _folder(sheet.path.parent, cell), spans[row]
        identity = (folder, span_s, *(sheet.cells(name)[row] for name in key))
        if (first := seen.setdefault(identity, row)) != row:
            notes.append(f"{sheet.place(row)}: repeats line {sheet.lines[first]}, and is left out")
            continue
        try:
            recording = read(folder)
        except DataError as error:
            raise DataError(f"{sheet.place(row)}: {error}") from None
        notes.extend(note for note in recording.notes if note not in notes)
        first_s, last_s = recording.span_s
        if span_s and not first_s - 0.05 <= span_s[0] < span_s[1] <= last_s + 0.05:
            raise DataError(
                f"{sheet.place(row)}: {span_s[0]:g} to {span_s[1]:g} s is not a part of that recording, "
                f"which runs from {first_s:g} to {last_s:.4g} s; correct start_s and end_s"
            )
        yield row, recording, span_s


def _folder(base: Path, cell: str) -> Path:
    """Finds the folder that a cell names, starting from the index's own."""
    # Windows writes backslashes and does not mind letter case, and the cell has lost full-width forms.
    path = base
    for part in Path(cell.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            names = (each.name for each in path.iterdir())
            alike = [n for n in names if unicodedata.normalize("NFKC", n).casefold() == part.casefold()]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path


def _spans(sheet: Sheet) -> Iterator[Span | None]:
    """Gives each row's span, or None where it means the whole recording."""
    names = ("start_s", "end_s")
    for row, span_s in enumerate(zip(*map(sheet.numbers, names), strict=True)):
        unmarked = all(is_missing(sheet.cells(name)[row]) for name in names)
        for name, value in zip(names, span_s, strict=True):
            if math.isnan(value) and not unmarked:
                raise DataError(f"{sheet.describe_cell(name, row)}; give both times in seconds, or neither")
        yield None if unmarked else (span_s[0], span_s[1])
