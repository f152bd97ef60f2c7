"""Filling templates. Every value is escaped, so users' text stays text."""

from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any

import jinja2

from mmtbox.core.dates import Moment
from mmtbox.core.errors import plural
from mmtbox.core.version import VERSION
from mmtbox.formats.durable import replacing
from mmtlab.core.outputs import writing_to
from mmtlab.pages.sketches import places_in_time, round_up, ticks

UNDEFINED = "–"


def _number(value: float | None, spec: str = ".2f") -> str:
    if value is None:
        return UNDEFINED
    return format(value, f"z{spec}" if spec[0] == "." else spec).replace("-", "−")


def _span(ends: list[float | None], spec: str = ".2f") -> str:
    return UNDEFINED if None in ends else " to ".join(_number(end, spec) for end in ends)


def _estimate(figures: Mapping[str, Any], key: str, spec: str = ".2f") -> str:
    return f"{_number(figures[key], spec)} ({_span(figures['ci95'][key], spec)})"


def _p_value(p: float | None) -> str:
    return "< 0.001" if p is not None and p < 0.001 else f"= {_number(p, '.3f')}"


def _day(when: Moment | date) -> str:
    """Such as "3 Dec 2026", with a question mark if nothing had set the box's clock."""
    if isinstance(when, Moment):
        return _day(when.day) + ("" if when.is_trusted else "?")
    return f"{when.day}\N{NO-BREAK SPACE}{when:%b}\N{NO-BREAK SPACE}{when.year}"


def _ago(moment: datetime) -> str:
    local = moment.astimezone()
    days = (date.today() - local.date()).days
    if days in (0, 1):
        return f"{'yesterday' if days else 'today'} at {local:%H:%M}"
    return f"{days} days ago" if days > 0 else f"on {_day(local)}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("mmtlab.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {"number": _number, "span": _span, "estimate": _estimate, "p_value": _p_value}
_TEMPLATES.filters |= {"day": _day, "ago": _ago, "plural": plural}
_TEMPLATES.filters |= {"places_in_time": places_in_time, "round_up": round_up, "ticks": ticks}
_TEMPLATES.filters["sentence"] = lambda text: text[:1].upper() + text[1:]  # `capitalize` would spoil a unit


def write_page(path: Path, template: str, **values: Any) -> None:
    """Writes a page piece by piece, so that values may be generators and a long one takes no more memory."""
    with writing_to(path), replacing(path) as file:
        _TEMPLATES.get_template(template).stream(version=VERSION, **values).dump(file, "utf-8")


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(version=VERSION, **values)
