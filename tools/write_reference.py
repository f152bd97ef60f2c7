#!/usr/bin/env python3
"""Rewrites the second half of docs/reference.md from the docstrings of the public names."""

import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mmtbox
from mmtbox import Result

PAGE = Path(__file__).parents[1] / "docs/reference.md"
MARK = "<!-- tools/write_reference.py writes the rest from the docstrings. -->"


def call_of(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature(parameters)}"


def as_markdown(docstring: str) -> str:
    unwrapped = re.sub(r"\n {8}", " ", docstring)
    listed = re.sub(r"^ {4}(.+?): ", r"- `\1`: ", unwrapped, flags=re.MULTILINE)
    return re.sub(r"^(\w+):$", r"\1:\n", listed, flags=re.MULTILINE)


def parts_of(kind: type) -> list[type]:
    """The class, and those of its bases that have no section of their own."""
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("mmtbox")]
    return [kind, *(base for base in bases if base.__name__ not in mmtbox.__all__)]


def members_of(kind: type) -> Iterator[str]:
    parts = parts_of(kind)
    own = {name: member for part in parts[::-1] for name, member in vars(part).items()}
    for name, member in own.items():
        is_inherited = any(hasattr(base, name) for base in kind.__mro__ if base not in parts)
        if name.startswith("_") or is_inherited or not inspect.getdoc(member):
            continue
        if isinstance(member, property | functools.cached_property):
            yield f"- `{name}`: {inspect.getdoc(member)}"
        elif inspect.isroutine(member):
            method = getattr(kind, name)
            yield f"- `{call_of(name, method)}`: {inspect.getdoc(method)}"


def section_of(name: str, thing: Any) -> str:
    heading = name if inspect.isclass(thing) else call_of(name, thing)
    parts = [f"## `{heading}`", as_markdown(inspect.getdoc(thing) or "")]
    if inspect.isclass(thing):
        if Result in thing.__mro__[1:]:
            parts += [as_markdown(inspect.getdoc(base) or "") for base in parts_of(thing)[1:]]
            parts.append("It also has all that a [`Result`](#result) has.")
        if members := "\n".join(members_of(thing)):
            parts += ["Methods and properties:", members]
    return "\n\n".join(parts)


def page() -> str:
    things = {name: getattr(mmtbox, name) for name in mmtbox.__all__ if name != "__version__"}
    functions_first = sorted(things.items(), key=lambda entry: inspect.isclass(entry[1]))
    sections = [section_of(name, thing) for name, thing in functions_first]
    return "\n\n".join([PAGE.read_text().partition(MARK)[0] + MARK, *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
