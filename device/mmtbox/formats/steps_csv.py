"""steps.csv: what the therapist asked for, and from when."""

import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import STEPS, Mark
from mmtbox.formats.cells import TIME, name_and_unit, number_in, unit_of
from mmtbox.formats.durable import write_durably
from mmtbox.formats.table import Table, is_comment, read_table
from mmtbox.formats.units import TIME_UNITS

# A file of steps with more rows than this is refused. Source: convention.
MAX_STEPS = 10_000


def read_steps(path: Path, span_s: tuple[float, float]) -> tuple[Mark, ...]:
    """Each lasts until the next. `span_s` is the recording's."""
    steps: list[Mark] = []
    for place, time_s, step in _rows(path):
        if step not in STEPS:
            raise DataError(f"{place}: {step[:30]!r} is not a step; {suggest(step, STEPS)}")
        if not span_s[0] - 0.05 <= time_s <= span_s[1] + 0.05:
            raise DataError(
                f"{place}: {time_s:g} s is outside the recording, which runs from {span_s[0]:g} to "
                f"{span_s[1]:.4g} s; put the steps on the samples' clock"
            )
        if steps and steps[-1] == Mark(time_s, step):
            continue
        if steps and time_s <= steps[-1].start_s:
            raise DataError(
                f"{place}: {time_s:g} s is not after {steps[-1].start_s:g} s; sort the rows by time"
            )
        steps.append(Mark(time_s, step))
    if not steps:
        raise DataError(f"{path}: has a header and no steps; add them, or delete the file")
    return tuple(steps)


def _rows(path: Path) -> Iterator[tuple[str, float, str]]:
    """Each row's place, its time in seconds, and its step as typed."""
    table = read_table(path)
    header_line, headings = _header(table)
    names = [name for name, _ in headings]
    rows = (row for row in table.rows() if row[0] > header_line and not is_comment(row[1][0]))
    if len(body := list(islice(rows, MAX_STEPS + 1))) > MAX_STEPS:
        raise DataError(f"{path}: has more than {MAX_STEPS} rows; keep only those where the step changes")
    unit = dict(headings)[TIME] or "s"
    for line, cells in body:
        if any(cell.strip() for cell in cells[len(names) :]):
            raise table.too_wide(line, len(cells), len(names))
        row = dict(zip(names, (unicodedata.normalize("NFKC", cell) for cell in cells), strict=False))
        time, step = (row.get(name, "").strip(" \t'\"\u200b").lower() for name in (TIME, "step"))
        if line == body[0][0] and unit_of(time) in TIME_UNITS:
            unit = unit_of(time)
            continue
        if unit not in TIME_UNITS:
            raise DataError(f"{path}: its times have the unit '{unit}'; use {', '.join(TIME_UNITS)}")
        if (number := number_in(time)) is None or not time:
            raise DataError(f"{path}, line {line}: {time[:30]!r} is not a time; give it in seconds")
        yield f"{path}, line {line}", number * TIME_UNITS[unit], step


def _header(table: Table) -> tuple[int, list[tuple[str, str]]]:
    for line, cells in table.top:
        headings = [name_and_unit(cell) for cell in cells]
        if dict(headings).keys() >= {TIME, "step"}:
            return line, headings
    raise DataError(f"{table.path}: has no column step, or no time; its header must be time_s,step")


def write_steps(steps: Iterable[Mark], path: Path) -> None:
    rows = "".join(f"{step.start_s:.6f},{step.action}\n" for step in steps)
    write_durably(path, f"time_s,step\n{rows}".encode())
