"""MMT grades as people type them."""

import re
import unicodedata

_TYPED = re.compile(r"([0-5])(?:[.,]0+)?([-+]?)(?:/5([-+]?))?")
_DASHES = dict.fromkeys(map(ord, "−–—‐"), "-") | {ord("\u2044"): "/"}


def parse_grade(text: str) -> str | None:
    """ "4-" from "4−", "4 -" or "4-/5". None if it is not a grade."""
    typed = _TYPED.fullmatch("".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split()))
    if not typed:
        return None
    label = "".join(typed.groups(""))
    return label if len(label) <= 2 and label not in ("0-", "5+") else None
