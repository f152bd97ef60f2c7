"""Splitting a text table into cells, and reading each: a heading, a unit, a number or a time of day."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from mmtbox.core.errors import DataError

TIME = "time"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_MISSING = {"", "nan", "na", "n/a", "null", "none", "-"}
# pandas adds a number to a repeated heading.
_LAST_BRACKET = re.compile(r"(.*?)\s*[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]](?:\.\d+)?")
_LAST_WORD = re.compile(
    r"(.+?)[ _,/]+([muμn]?v|(?<=[xyz].)m?g|m[_/p]?s\^?2|dps|(?:deg|rad)[_/]?s|kgf?|lb[fs]?|(?<=force.)n)"
)
_UNIT = re.compile(
    r"[kmun]?[vs]|min|m?g|kgf|lbf|(da|k)?n|.*/.*|deg\w?|rad|%.*|[mc]?m|n\.?m+|[un]?t|gauss"
    r"|k?hz|[hk]?pa|k?ohm|no_units|local\w*"
)
_TIME_NAME = re.compile(
    r"(?:time|t|time ?stamp|zeit|tiempo|temps|tempo|tijd|tid|czas|время|时间|時間)"
    r"(?:[ _,/-]*([mμun]?s(?:ecs?|econds)?|min|minutes))?"
)
_UNIT_SPELLINGS = {
    r"[\s^*()·⋅]": "",
    "micro|â?μ": "u",
    "milli": "m",
    "nano": "n",
    "volts?": "v",
    "seconds?|secs?|sek": "s",
    "minutes?|mins": "min",
    "degrees?|°|^o(?=/)": "deg",
    "radians?": "rad",
    "dps|deg_s": "deg/s",
    "rad_?s": "rad/s",
    "m[_p]?s2": "m/s2",
    r"/s/s|\.?s[-−]2": "/s2",
    r"\.?s[-−]1": "/s",
    "^k(g|p)$": "kgf",
    "^lbs?$": "lbf",
    "newtons?": "n",
}
_TIME_OF_DAY = re.compile(
    r"\s*(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_]+)?"
    r"(?:(\d\d?):|(?=\d+:\d+[.,]))(\d\d?):(\d\d?(?:[.,]\d+)?)(?::(\d{1,3}))?"
    r" ?([AP]M)?(?:Z|[+-]\d\d:?\d\d)?\s*"
)
_NO_MUSCLE = re.compile(
    r"(?<![^\W\d_])(?:force|kraft|fuerza|torque|moment|load|pressure|angle|gonio\w*|trig|triggers?|sync\w*|markers?"
    r"|events?|stim|ttl|digital|button|switch|ecg|ekg|eeg|eog|eda|gsr|ppg|resp\w*|mag[xyz]?|magnet\w*|quat\w*"
    r"|temp|temperature|batt\w*|status|counter|packet|bend)(?![^\W\d_])"
)


def name_and_unit(cell: str) -> tuple[str, str]:
    """Splits a heading, such as "GX (rad/s)" or "time_ms", into name and unit. "EMG (left)" is all name."""
    name = " ".join(unicodedata.normalize("NFKC", cell[:500]).lower().split()).strip(" #%'\"\u200b")
    found = _LAST_BRACKET.fullmatch(name) or _LAST_WORD.fullmatch(name)
    stem, unit = (found[1], unit_of(found[2])) if found else (name, "")
    if time := _TIME_NAME.fullmatch(stem):
        return TIME, unit or unit_of(time[1] or "")
    if re.fullmatch(r"|counts?|adc|raw|lsb|bits?|a\.?u\.?", unit):
        return stem, ""
    return (stem, unit) if is_unit(unit) else (name, "")


def is_unit(unit: str) -> bool:
    return bool(_UNIT.fullmatch(unit))


def unit_of(text: str) -> str:
    """Gives a unit in one spelling: "µV" and "microvolts" are both "uv"."""
    unit = unicodedata.normalize("NFKC", text).lower().strip(" []-")
    for pattern, spelling in _UNIT_SPELLINGS.items():
        unit = re.sub(pattern, spelling, unit)
    return unit


def is_index(column: int, name: str) -> bool:
    """Whether a column is pandas's index or a spreadsheet's empty one. Further right, "index" is a finger."""
    return bool(re.fullmatch(r"|unnamed: ?\d+", name)) or (name == "index" and column == 0)


def names_no_muscle(name: str) -> bool:
    """Whether it names something else that labs record beside sEMG."""
    return bool(_NO_MUSCLE.search(name.lower()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or cell.strip().startswith("#")  # a spreadsheet's error


def number_in(cell: str) -> float | None:
    """Reads a cell as a number: NaN if it is empty, and None if it is text."""
    try:
        return float(unicodedata.normalize("NFKC", cell).replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if is_missing(cell) else None


def has_number(cells: Sequence[str]) -> bool:
    return any(value is not None and not math.isnan(value) for value in map(number_in, cells))


def filled_width(cells: Sequence[str]) -> int:
    return max((column for column, cell in enumerate(cells, 1) if cell.strip()), default=0)


def time_of_day_s(cell: str) -> float | None:
    """Reads a time such as "10:00:00.25", with or without date or hour. A third colon precedes ms."""
    if not (found := _TIME_OF_DAY.fullmatch(cell)):
        return None
    hours, minutes, seconds, milliseconds, half = found.groups("")
    hour = int(hours or 0) % 12 + 12 * (half == "PM") if half else int(hours or 0)
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".")) + int(milliseconds or 0) / 1000


def as_text(cell: str) -> str:
    """Puts an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.startswith(FORMULA_STARTS) else cell


# A table's layout is told from this many rows, which include its titles and comments. Source: convention.
TOP_ROWS = 340
# Reading ahead for those rows stops after this many characters. Source: convention.
MAX_SAMPLED_LENGTH = 4_000_000

Row = tuple[int, list[str]]  # its line's number, and its cells
Batch = tuple[int, str]  # the first line's number, and some whole lines

_COMMENT = re.compile(r'[\s"]*(//|%|#(?!N/?[AV]|[A-Z/0]+[!?]|#))')  # a spreadsheet's errors also begin with #
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_END = "\0"  # follows the last line, so that a quote that is never closed takes it in


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


class Table:
    """A file's rows, to be gone through once. `top` has the first rows, titles and comments included."""

    def __init__(self, path: Path, pieces: Iterable[str], delimiter: str = "") -> None:
        self.path, self._unread, self._head = path, iter(pieces), ""
        self.notes: list[str] = []
        for piece in self._unread:
            self._head += piece
            if self._head.count("\n") >= 4 * TOP_ROWS or len(self._head) > MAX_SAMPLED_LENGTH:
                break
        self.delimiter = delimiter or _guess_delimiter(self._head.split("\n"))
        self.top = list(islice(self.rows([(1, self._head)]), TOP_ROWS))

    def batches(self, line: int = 1) -> Iterator[Batch]:
        """Gives whole lines in batches, from this one on, which must be among the top rows."""
        for text in chain(self._head.split("\n", line - 1)[-1:], self._unread):
            yield line, text
            line += text.count("\n")

    def rows(self, batches: Iterable[Batch] | None = None) -> Iterator[Row]:
        """Gives the rows that are not empty."""
        batches = iter(batches or self.batches())
        first_line, text = next(batches)
        lines = chain.from_iterable(map(io.StringIO, chain([text], (each for _, each in batches), [_END])))
        reader, line = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), first_line
        with suppress(csv.Error):  # a cell of over 131,072 characters
            for cells in reader:
                if cells == [_END]:
                    return
                if (joined := "".join(cells)).endswith(_END):
                    break
                if joined.strip():
                    yield line, cells
                line = first_line + reader.line_num
        raise DataError(f"{self.path}, line {line}: has an open quote, or a very long cell; mend it")

    def too_wide(self, line: int, values: int, columns: int) -> DataError:
        return DataError(
            f"{self.path}, line {line}: has {values} values for {columns} columns; "
            "mend the row, or separate with semicolons if the numbers have decimal commas"
        )


def _guess_delimiter(lines: Sequence[str]) -> str:
    """Finds the mark that the most rows have equally often. Titles and remarks may hold any."""
    filled = islice((line for line in lines if line.strip(" \t,;|")), TOP_ROWS)
    rows = [re.sub(r'"[^"]*"', "_", line).strip(" ") for line in filled if not is_comment(line)]
    body = rows[len(rows) * 3 // 4 :]
    if body and all(re.fullmatch(rf"{_NUMBER}( +{_NUMBER})+", row) for row in body):
        return " "
    if all(re.fullmatch(_NUMBER, row) for row in body) and any(re.search(r",0\d|^-0,", row) for row in rows):
        return "\t"  # one column, with decimal commas

    def rows_alike(mark: str) -> int:
        counts = Counter(row.count(mark) for row in rows if mark in row)
        return max(counts.values(), default=0) * (sum(mark in row for row in body) > len(body) / 2)

    return max("\t;|,", key=rows_alike) if any(map(rows_alike, "\t;|,")) or " " not in "".join(body) else " "
