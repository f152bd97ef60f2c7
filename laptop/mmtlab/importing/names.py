"""Matching what the user typed to a file's own names."""

import re
from collections.abc import Sequence

from mmtbox.core.errors import DataError, suggest

NO_SENSOR = "none"


def slug_of(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def pick(typed: str, names: Sequence[str], what: str) -> int:
    """By its whole name, or by a part that only one has."""
    wanted, slugs = slug_of(typed), [slug_of(name) for name in names]
    for fits in (wanted.__eq__, lambda slug: f"_{wanted}_" in f"_{slug}_", lambda slug: wanted in slug):
        if len(found := [index for index, slug in enumerate(slugs) if wanted and fits(slug)]) == 1:
            return found[0]
        if found:
            raise DataError(
                f"{typed!r} fits several {what}s; choose from {', '.join(names[i] for i in found)}"
            )
    raise DataError(f"has no {what} {typed!r}; {suggest(typed, names)}")
