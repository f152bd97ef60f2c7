#!/usr/bin/env python3
"""Writes docs/thresholds.md from the comments above the box's constants."""

import ast
import io
import re
import tokenize
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "device/mmtbox"
PAGE = ROOT / "docs/thresholds.md"
FOLDER_ORDER = ("tasks/strength", "signals", "tasks", "drivers")
INTRODUCTION = """\
# Thresholds

<!-- tools/write_thresholds.py writes this page from the comments in the code. -->

These are the box's thresholds, limits and time constants, and none has been validated on patients.
The source "convention" means the project's own choice."""

_COMMENT = re.compile(r"(?P<meaning>.+\.) Source: (?P<source>.+)\.")
_ARITHMETIC = (ast.Tuple, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Load)


@dataclass(frozen=True)
class Constant:
    """A module-level name in upper case. `meaning` and `source` are empty unless its comment gives both."""

    name: str
    value: str
    is_numeric: bool
    has_own_line: bool
    meaning: str
    source: str


def is_numeric(value: ast.expr) -> bool:
    """Whether it is made of nothing but numbers, arithmetic and tuples."""
    return all(
        type(node.value) in (int, float) if isinstance(node, ast.Constant) else isinstance(node, _ARITHMETIC)
        for node in ast.walk(value)
    )


def comments_by_line(code: str) -> dict[int, str]:
    """Only those that have a line to themselves, and are not indented."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    return {
        token.start[0]: token.string.removeprefix("#").strip()
        for token in tokens
        if token.type == tokenize.COMMENT and token.start[1] == 0
    }


def comment_above(line: int, comments: dict[int, str]) -> str:
    first = line
    while first - 1 in comments:
        first -= 1
    return " ".join(comments[each] for each in range(first, line))


def unpacked(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple):
        values = value.elts if isinstance(value, ast.Tuple) else [value] * len(target.elts)
        for inner_target, inner_value in zip(target.elts, values, strict=False):
            yield from unpacked(inner_target, inner_value)


def constants_in(code: str) -> Iterator[Constant]:
    comments = comments_by_line(code)
    for node in ast.parse(code).body:
        if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
            continue
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        pairs = [pair for target in targets for pair in unpacked(target, node.value)]
        found = _COMMENT.fullmatch(comment_above(node.lineno, comments))
        meaning, source = (found["meaning"], found["source"]) if found else ("", "")
        for name, value in pairs:
            if name.isupper():
                text = " ".join((ast.get_source_segment(code, value) or "").split())
                yield Constant(name, text, is_numeric(value), len(pairs) == 1, meaning, source)


def box_constants() -> Iterator[tuple[Path, Constant]]:
    """Each with its file, relative to the package. The simulator's are left out."""
    for path in sorted(each.relative_to(PACKAGE) for each in PACKAGE.rglob("*.py")):
        if path.parts[0] != "sim":
            for constant in constants_in((PACKAGE / path).read_text(encoding="utf-8")):
                yield path, constant


def rank_of(folder: Path) -> tuple[int, Path]:
    ranks = (rank for rank, first in enumerate(FOLDER_ORDER) if folder.is_relative_to(first))
    return next(ranks, len(FOLDER_ORDER)), folder


def row_of(path: Path, constant: Constant) -> str:
    link = f"[`{constant.name}`](../{(PACKAGE / path).relative_to(ROOT).as_posix()})"
    cells = (link, f"`{constant.value}`", constant.meaning, constant.source)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def table_of(folder: Path, rows: list[str]) -> str:
    heading = f"## `{(PACKAGE.name / folder).as_posix()}`"
    return "\n".join([heading, "", "| Name | Value | Meaning | Source |", "|---|---|---|---|", *rows])


def page() -> str:
    rows: dict[Path, list[str]] = {}
    for path, constant in box_constants():
        if constant.source:
            rows.setdefault(path.parent, []).append(row_of(path, constant))
    tables = [table_of(folder, rows[folder]) for folder in sorted(rows, key=rank_of)]
    return "\n\n".join([INTRODUCTION, *tables]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
