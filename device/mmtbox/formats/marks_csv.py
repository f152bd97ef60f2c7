"""steps.csv and answers.csv: what was asked for in a muscle test, and what the therapist answered."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from mmtbox.core.errors import DataError, suggest
from mmtbox.core.streams import ANSWERS, STEPS, Answer, Mark
from mmtbox.formats.cells import TIME, name_and_unit, number_in, unit_of
from mmtbox.formats.durable import write_durably
from mmtbox.formats.table import Table, is_comment, read_table
from mmtbox.formats.units import TIME_UNITS

# A file of steps or answers with more rows than this is refused. Source: convention.
MAX_ROWS = 10_000


def read_steps(path: Path, span_s: tuple[float, float], encoding: str | None = None) -> tuple[Mark, ...]:
    """Reads the steps, each of which lasts until the next. `span_s` is the recording's."""
    steps: list[Mark] = []
    for place, time_s, (step,) in _rows(read_table(path, encoding), ("step",)):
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


def read_answers(path: Path, encoding: str | None = None) -> tuple[Answer, ...]:
    """Reads the answers, in order of time. Of two answers at one time, the lower row counts."""
    answers = []
    for place, time_s, typed in _rows(read_table(path, encoding), ("question", "answer")):
        question, answer = (re.sub(r"[\s-]+", "_", each) for each in typed)
        if question not in ANSWERS:
            raise DataError(f"{place}: {typed[0][:30]!r} is not a question; {suggest(question, ANSWERS)}")
        if answer not in ANSWERS[question]:
            hint = suggest(answer, ANSWERS[question])
            raise DataError(f"{place}: {typed[1][:30]!r} is no answer to {question}; {hint}")
        if not math.isfinite(time_s):
            raise DataError(f"{place}: {time_s:g} is not a time; give it in seconds")
        answers.append(Answer(time_s, question, value=answer, place=place))
    return tuple(sorted(answers, key=lambda each: each.start_s))


def _rows(table: Table, columns: tuple[str, ...]) -> Iterator[tuple[str, float, list[str]]]:
    """Each row's place, its time in seconds, and its words in these columns."""
    path = table.path
    header_line, headings = _header(table, columns)
    names = [name for name, _ in headings]
    rows = (row for row in table.rows() if row[0] > header_line and not is_comment(row[1][0]))
    if len(body := list(islice(rows, MAX_ROWS + 1))) > MAX_ROWS:
        raise DataError(f"{path}: has more than {MAX_ROWS} rows; keep only those of one exam")
    unit = dict(headings)[TIME] or "s"
    for line, cells in body:
        if any(cell.strip() for cell in cells[len(names) :]):
            raise table.too_wide(line, len(cells), len(names))
        row = dict(zip(names, (unicodedata.normalize("NFKC", cell) for cell in cells), strict=False))
        time, *words = (row.get(name, "").strip(" \t'\"\u200b").lower() for name in (TIME, *columns))
        if line == body[0][0] and unit_of(time) in TIME_UNITS:
            unit = unit_of(time)
            continue
        if unit not in TIME_UNITS:
            raise DataError(f"{path}: its times have the unit '{unit}'; use {', '.join(TIME_UNITS)}")
        if (number := number_in(time)) is None or not time:
            raise DataError(f"{path}, line {line}: {time[:30]!r} is not a time; give it in seconds")
        yield f"{path}, line {line}", number * TIME_UNITS[unit], words


def _header(table: Table, columns: tuple[str, ...]) -> tuple[int, list[tuple[str, str]]]:
    for line, cells in table.top:
        headings = [name_and_unit(cell) for cell in cells]
        if dict(headings).keys() >= {TIME, *columns}:
            return line, headings
    wanted = ",".join(columns)
    raise DataError(
        f"{table.path}: has no column {' or '.join(columns)}, or no time; its header must be time_s,{wanted}"
    )


def write_steps(steps: Iterable[Mark], path: Path) -> None:
    rows = "".join(f"{step.start_s:.6f},{step.action}\n" for step in steps)
    write_durably(path, f"time_s,step\n{rows}".encode())


def write_answers(answers: Iterable[Mark], path: Path) -> None:
    rows = "".join(f"{each.start_s:.6f},{each.action},{each.value}\n" for each in answers)
    write_durably(path, f"time_s,question,answer\n{rows}".encode())
