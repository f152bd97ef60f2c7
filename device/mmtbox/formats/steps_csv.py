"""steps.csv: what the therapist asked for, and from when."""

import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import STEPS, Mark
from mmtbox.formats.durable import write_durably
from mmtbox.formats.numeric_csv import TIME, number_in, read_layout, split_line
from mmtbox.formats.units import TIME_UNITS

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
    layout = read_layout(path)
    names = [name for name, _ in layout.headings]
    if "step" not in names:
        raise DataError(f"{path}: has no column step; its header must be time_s,step")
    if len(layout.body) > MAX_STEPS:
        raise DataError(f"{path}: has more than {MAX_STEPS} rows; keep only those where the step changes")
    unit = layout.headings[names.index(TIME)][1] or "s"
    for index in layout.body:
        place, cells = f"{path}, line {index + 1}", split_line(layout.lines[index], layout.delimiter)
        if any(cell.strip() for cell in cells[len(names) :]):
            raise DataError(
                f"{place}: has {len(cells)} values for {len(names)} columns; "
                "mend the row, or separate with semicolons if the times have decimal commas"
            )
        row = dict(zip(names, (unicodedata.normalize("NFKC", cell) for cell in cells), strict=False))
        time, step = (row.get(name, "").strip(" \t'\"\u200b").lower() for name in (TIME, "step"))
        if index == layout.body[0] and time.strip("()[]") in TIME_UNITS:
            unit = time.strip("()[]")
            continue
        if unit not in TIME_UNITS:
            raise DataError(f"{path}: its times have the unit '{unit}'; use {', '.join(TIME_UNITS)}")
        try:
            yield place, number_in(time) * TIME_UNITS[unit], step
        except ValueError:
            raise DataError(f"{place}: {time[:30]!r} is not a time; give it in seconds") from None


def write_steps(steps: Iterable[Mark], path: Path) -> None:
    rows = "".join(f"{step.start_s:.6f},{step.action}\n" for step in steps)
    write_durably(path, f"time_s,step\n{rows}".encode())
