"""An index: a table with a row for each stretch of a recording."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from mmtbox.core.errors import DataError
from mmtbox.formats.cells import is_missing
from mmtbox.formats.recording import Recording, read_recording
from mmtlab.core.progress import counted
from mmtlab.tables.sheets import Sheet, read_sheet


@dataclass(frozen=True)
class Stretch:
    """The part of a recording that one row names. With no `span_s`, it is all of it."""

    row: int
    recording: Recording
    span_s: tuple[float, float] | None


def read_index(path: Path, filled: Sequence[str], encoding: str | None = None) -> Sheet:
    """Reads an index. Every row must have its recording, and a value in each `filled` column."""
    sheet = read_sheet(path, ["recording", *filled], encoding=encoding)
    for name in ("recording", *filled):
        require_filled(sheet, name)
    return sheet


def require_filled(sheet: Sheet, name: str) -> list[str]:
    """The column's identities. "none" may be a name, so only an empty cell or an error is missing."""
    values = sheet.identities(name)
    for row, value in enumerate(values):
        if is_missing(value) and value.lower() != "none":
            raise DataError(f"{sheet.describe_cell(name, row)}; fill it in, or delete the row")
    return values


def stretches(sheet: Sheet, notes: list[str], key: Sequence[str] = ()) -> Iterator[Stretch]:
    """Reads each row's recording. A row that repeats another, also in `key`, is left out."""
    notes += sheet.notes
    read = lru_cache(1)(read_recording)
    seen: dict[object, int] = {}
    spans = list(_spans(sheet))
    for row, cell in enumerate(counted(sheet.columns[sheet.heading("recording")], "Reading")):
        folder, span_s = _folder(sheet.path.parent, cell), spans[row]
        identity = (folder, span_s, *(sheet.columns[sheet.heading(name)][row] for name in key))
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
        yield Stretch(row, recording, span_s)


def _folder(base: Path, cell: str) -> Path:
    """Finds the folder that a cell names, starting from the index's own."""
    # Windows writes backslashes and does not mind letter case, and the cell has lost full-width forms.
    path = base
    for part in Path(cell.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            alike = [
                p.name
                for p in path.iterdir()
                if unicodedata.normalize("NFKC", p.name).casefold() == part.casefold()
            ]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path


def _spans(sheet: Sheet) -> Iterator[tuple[float, float] | None]:
    if not (sheet.find("start_s") or sheet.find("end_s")):
        yield from [None] * len(sheet.lines)
        return
    names = ("start_s", "end_s")
    for row, span_s in enumerate(zip(*map(sheet.numbers, names), strict=True)):
        unmarked = all(is_missing(sheet.columns[sheet.heading(name)][row]) for name in names)
        for name, value in zip(names, span_s, strict=True):
            if math.isnan(value) and not unmarked:
                raise DataError(f"{sheet.describe_cell(name, row)}; give both times in seconds, or neither")
        yield None if unmarked else (span_s[0], span_s[1])
