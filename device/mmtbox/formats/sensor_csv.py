"""One sensor's file in a recording: a column of times, and a named column for each channel."""

from dataclasses import dataclass, field
from pathlib import Path

from mmtbox.core.errors import DataError
from mmtbox.formats.cells import TIME, is_comment, is_index, name_and_unit, number_in, read_table, unit_of
from mmtbox.formats.grid import Grid, filled_width
from mmtbox.formats.lazy import Lazy
from mmtbox.formats.text import OnBytes

# A sensor's file with more columns than this is refused. Source: convention.
MAX_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class Signals:
    """Columns of one length by lower-case name, the time column as `TIME`. A missing value is NaN."""

    path: Path
    columns: dict[str, Lazy]
    units: dict[str, str]  # empty where none is stated
    notes: list[str]
    lines: Lazy | None = None  # each row's, if it has one
    paths: dict[str, Path] = field(default_factory=dict)  # by column, where they come from several files
    is_foreign: bool = False  # Another instrument's file has no usual units to fall back on.

    def path_of(self, column: str) -> Path:
        return self.paths.get(column, self.path)

    def place(self, row: int) -> str:
        place = f"line {self.lines.at(row):.0f}" if self.lines else f"sample {row + 1}"
        return f"{self.path}, {place}"


def read_signals(path: Path, encoding: str | None, on_bytes: OnBytes) -> Signals:
    grid = Grid(read_table(path, encoding, on_bytes=on_bytes))
    headings = _headings(grid)
    grid.read()
    signals = Signals(path, {}, {}, grid.notes, grid.lines)
    for column, (name, unit) in headings.items():
        if column in grid.times_of_day:
            unit = "s"
        if name != TIME and (column in grid.times_of_day or _is_remark(grid, column)):
            signals.notes.append(f"{path}: column {name} holds text, and is left out")
            continue
        for cells, line in grid.first_short.items():
            if cells <= column:
                raise grid.table.too_wide(line, cells, grid.width)
        signals.columns[name], signals.units[name] = grid.column(column, name, is_whole=True), unit
    return signals


def _is_remark(grid: Grid, column: int) -> bool:
    if column not in grid.first_text or grid.has_numbers(column):
        return False
    return number_in(grid.first_text[column][1].strip("()")) is None  # an accountant's negative number


def _headings(grid: Grid) -> dict[int, tuple[str, str]]:
    """Finds each named column's name and unit."""
    rows = [[name_and_unit(cell) for cell in cells] for cells in grid.header]
    # The last, since a title may mention time too.
    found = [n for n, row in enumerate(rows) if TIME in dict(row) and filled_width(grid.header[n]) > 1]
    if not found:
        raise DataError(
            f"{grid.path}: no header row with time_s and a signal; add one that names each column"
        )
    index = found[-1]
    if filled_width(grid.header[index]) > MAX_COLUMNS:
        raise DataError(f"{grid.path}: has more than {MAX_COLUMNS} columns; keep only the signals")
    grid.width = max(grid.width, filled_width(grid.header[index]))
    grid.refuse_numbers_beyond(grid.header[index])
    headings = {column: each for column, each in enumerate(rows[index]) if not is_index(column, each[0])}
    names = [name for name, _ in headings.values()]
    if repeated := [name for name in names if names.count(name) > 1]:
        place = f"{grid.path}, line {grid.header_lines[index]}"
        raise DataError(f"{place}: two columns are named '{repeated[0]}'; rename one")
    below = [row for row in range(index + 1, len(rows)) if not is_comment(grid.header[row][0])]
    for row in below:
        cells = grid.header[row]
        if row != below[0] or any(cell[:1].isdigit() for cell in cells):
            place = f"{grid.path}, line {grid.header_lines[row]}"
            raise DataError(f"{place}: is neither units nor samples, or a row just below is not; mend it")
        headings = {n: (name, unit_of(cells[n]) or unit) for n, (name, unit) in headings.items()}
    return headings
