"""What a spreadsheet holds beside its data, and what a model must not learn from."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

from mmtbox.core.streams import Floats, Mask

_SUMMARY = re.compile(
    r"(.+ |sub-?)?(totals?|sum|mean|average|avg|median|st\.? ?dev|std|overall|gesamt|summe|mittelwert|moyenne"
    r"|promedio|totale|合计|总计|平均值?)( ?\(.*\))?:?"
)
_SUMMARY_OR_NAME = re.compile(r"min|max|sd|sem?|n|count|all|media")
_COUNTER_NAME = re.compile(r"(row|line|record|serial)?[ _]?(no\.?|nr\.?|number|#|id|n°|序号)|row")
_DATE_NAME = re.compile(r"date|datum|fecha|day|time|when|日期")
# The years 2000 to 2049: as a spreadsheet's days, as 20260131, and as seconds and milliseconds since 1970.
_DATES = ((36_526, 54_789), (20_000_101, 20_491_231), (9.4e8, 2.6e9), (9.4e11, 2.6e12))
_GRADE_NAME = re.compile(r"grade|mmt|mrc")
MIN_ROWS, LAST_ROWS = 10, 6
MOST_STRAYS = 0.2
LONGEST_SUMMARY = 200  # characters


def summary_rows(rows: Sequence[Sequence[str]], key_columns: Sequence[int]) -> dict[int, str]:
    """Finds each row that is headed Total, Mean or the like, and gives it with that word."""
    found = {}

    @cache
    def counts_in(column: int) -> Counter[str]:
        return Counter(cells[column] for cells in rows if column < len(cells))

    for row, cells in enumerate(rows):
        keys = [cells[column] for column in key_columns if column < len(cells)]
        for cell in [*keys, next(filter(None, cells))]:
            is_certain = len(cell) <= LONGEST_SUMMARY and _SUMMARY.fullmatch(cell.lower())
            is_last = row >= len(rows) - LAST_ROWS and _SUMMARY_OR_NAME.fullmatch(cell.lower())
            # A person called Max, or a ward called General Average, has other rows too.
            is_alone = (is_certain or is_last) and counts_in(cells.index(cell))[cell] == 1
            if is_alone or (is_certain and cell in keys):
                found[row] = cell
    has_certain = any(_SUMMARY.fullmatch(cell.lower()) for cell in found.values())
    return found if has_certain else {}


def bookkeeping(name: str, values: Floats) -> str | None:
    """Says what a column is, if it is "a row counter", "a date" or "REDCap's own"."""
    values, name = values[np.isfinite(values)], name.lower()
    if name.startswith("redcap_") or (name.endswith("_complete") and set(values) <= {0, 1, 2}):
        return "REDCap's own"
    is_whole, steps = not (values % 1).any(), np.diff(values)
    if is_whole and (_COUNTER_NAME.fullmatch(name) or _counts(values, steps)):
        return "a row counter"
    is_dated = any(low <= values.min() and values.max() <= high for low, high in _DATES)
    return "a date" if is_dated and (is_whole or _DATE_NAME.search(name)) else None


def _counts(values: Floats, steps: Floats) -> bool:
    """Whether the values count the rows: of the whole table, in any order, or of each person in turn."""
    if len(values) < MIN_ROWS:
        return False
    ordered = np.diff(np.sort(values))
    restarts = np.mean(steps == 1) > 0.6 and (values[1:][steps != 1] == values[0]).all()
    return bool(restarts or (ordered.all() and np.mean(ordered == 1) > 0.8))


def strays(values: Floats, times_the_range: float = 2.0) -> Mask:
    """Finds the few values that lie further from all the rest than so many times the rest's own range."""
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) < MIN_ROWS:
        return np.zeros(len(values), bool)
    spare = int(MOST_STRAYS * len(ordered))
    low, high = ordered[spare], ordered[-1 - spare]
    if low == high:  # the middle is of one value, so the nearest other gives the scale
        nearest = min(ordered[ordered != low], key=lambda value: abs(value - low), default=low)
        low, high = min(low, nearest), max(high, nearest)
    for value in sorted(ordered, key=lambda value: max(low - value, value - high)):
        if max(low - value, value - high) <= times_the_range * (high - low):
            low, high = min(low, value), max(high, value)
    return np.asarray((values < low) | (values > high))


def codes_for_missing(values: Floats) -> Mask:
    """Finds the values such as -999 that lie far from all the rest, however many they are."""
    is_code = np.isin(np.abs(values), (99, 999, 9999, 99_999))
    rest = values[~is_code & np.isfinite(values)]
    if len(rest) < MIN_ROWS:
        return np.zeros(len(values), bool)
    is_far = np.abs(values - np.median(rest)) > 3 * np.ptp(rest)
    return np.asarray(is_code & (is_far | (values < 0) & (rest.min() >= 0)))


def stray_labels(name: str, values: Floats) -> Mask:
    """Finds the few labels that are off the scale of grades, or else the strays."""
    off_scale = (values < 0) | (values > 5)
    is_grade = _GRADE_NAME.search(name.lower()) and off_scale.mean() <= MOST_STRAYS
    return codes_for_missing(values) | (off_scale if is_grade else strays(values))
