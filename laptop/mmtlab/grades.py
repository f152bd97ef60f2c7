"""MMT grades as people type them, and as numbers."""

import re
import unicodedata

_TYPED = re.compile(r"([0-5])(?:[.,]0+)?([-+]?)(?:/5([-+]?))?")
_DASHES = dict.fromkeys(map(ord, "−–—‐"), "-") | {ord("\u2044"): "/"}
_SIGNS = {"": 0.0, "+": 1 / 3, "-": -1 / 3}


def parse_grade(text: str) -> str | None:
    """ "4-" from "4−", "4 -" or "4-/5". None if it is not a grade."""
    typed = _TYPED.fullmatch("".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split()))
    label = typed and "".join(typed.groups(""))
    return label if label and len(label) <= 2 and label not in ("0-", "5+") else None


def grade_value(label: str) -> float:
    """A plus or a minus is a third of a grade."""
    return int(label[0]) + _SIGNS[label[1:]]


def whole_grade(label: str) -> int:
    """As the box counts: 3- falls short of full range against gravity, so it is a 2."""
    return 2 if label == "3-" else int(label[0])
