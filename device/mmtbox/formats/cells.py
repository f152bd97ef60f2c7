"""Splitting a text table into cells, and reading each: a heading, a unit, a number or a time of day."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile
from pathlib import Path

from mmtbox.core.errors import DataError
from mmtbox.formats.text import OnBytes, text_pieces

TIME = "time"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_MISSING = {"", "nan", "na", "n/a", "null", "none", "-"}
_LAST_BRACKET = re.compile(r"(.*?)\s*[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_SIDE = re.compile("l|r|lt|rt|li|re|left|right|links|rechts|左|右")
_TIME_NAME = re.compile(
    r"(?:time|t|time ?stamp|zeit|tiempo|temps|tempo|tijd|tid|czas|время|时间|時間)"
    r"(?:[ _,/-]*([mμun]?s(?:ecs?|econds)?|min|minutes))?"
)
_UNNAMED = re.compile(r"|unnamed: ?\d+")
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
    "dps": "deg/s",
    r"/s/s|\.?s[-−]2": "/s2",
    r"\.?s[-−]1": "/s",
}
_TIME_OF_DAY = re.compile(
    r"\s*(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_]+)?"
    r"(?:(\d\d?):|(?=\d+:\d+[.,]))(\d\d?):(\d\d?(?:[.,]\d+)?)(?::(\d{1,3}))?"
    r" ?([AP]M)?(?:Z|[+-]\d\d:?\d\d)?\s*"
)
_NO_MUSCLE = re.compile(
    r"(?<![^\W\d_])(?:force|kraft|fuerza|torque|moment|load|pressure|angle|gonio\w*|trig\w*|sync\w*|markers?"
    r"|events?|stim|ttl|digital|button|switch|ecg|ekg|eeg|eog|eda|gsr|ppg|resp\w*|mag[xyz]?|magnet\w*|quat\w*"
    r"|temp|temperature|batt\w*|status|counter|uncal|bend)(?![^\W\d_])"
)


def name_and_unit(cell: str) -> tuple[str, str]:
    """Splits a heading, such as "gx", "GX (rad/s)" or "time_ms", into its name and unit."""
    words = unicodedata.normalize("NFKC", cell[:500]).lower().split()
    name, unit = " ".join(words).strip(" #%'\"\u200b"), ""
    if (bracketed := _LAST_BRACKET.fullmatch(name)) and not _SIDE.fullmatch(bracketed[2].strip()):
        name, unit = bracketed.groups()
    if time := _TIME_NAME.fullmatch(name):
        return TIME, unit_of(unit or time[1] or "")
    return name, unit_of(unit)


def unit_of(text: str) -> str:
    """Gives a unit in one spelling: "µV" and "microvolts" are both "uv"."""
    unit = unicodedata.normalize("NFKC", text).lower().strip(" []-")
    for pattern, spelling in _UNIT_SPELLINGS.items():
        unit = re.sub(pattern, spelling, unit)
    return unit


def is_index(column: int, name: str) -> bool:
    """Whether a column is pandas's index or a spreadsheet's empty one. Further right, "index" is a finger."""
    return bool(_UNNAMED.fullmatch(name)) or (name == "index" and column == 0)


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


# A table's file larger than this is refused. Source: convention.
MAX_BYTES = 50 * 10**9
# This many lines of titles and comments are allowed for above a table's data. Source: convention.
MAX_TITLE_LINES = 300
# One row may span this many lines, where quoted cells hold line breaks. Source: convention.
MAX_LINES_IN_A_ROW = 1000
# This many more rows are read ahead, to find the delimiter and the layout. Source: convention.
SAMPLED_ROWS = 40
# Reading ahead stops after this many characters, however few the rows. Source: convention.
MAX_SAMPLED_LENGTH = 4_000_000
# A row with more cells than this is refused. Excel has 16,384 columns. Source: convention.
MAX_CELLS_IN_A_ROW = 20_000

Row = tuple[int, list[str]]  # its line's number, and its cells
Batch = tuple[int, str]  # the first line's number, and some whole lines

_COMMENT = re.compile(r'[\s"]*(//|%|#(?!N/?[AV]|[A-Z/0]+[!?]|#))')  # a spreadsheet's errors also begin with #
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"[^"]*$')
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


class Table:
    """A file's rows, to be gone through once. `top` has the first rows, titles and comments included."""

    def __init__(self, path: Path, pieces: Iterable[str], delimiter: str = "") -> None:
        self.path = path
        self._unread = _numbered(pieces)
        self._head: list[Batch] = []
        wanted = MAX_TITLE_LINES + SAMPLED_ROWS
        for first_line, text in self._unread:
            self._head.append((first_line, text))
            length = sum(len(text) for _, text in self._head)
            if first_line + text.count("\n") >= 4 * wanted or length > MAX_SAMPLED_LENGTH:
                break
        records = list(islice(_records(self._head), wanted))
        stated = _STATED_DELIMITER.fullmatch(records[0][1]) if records else None
        texts = [text for _, text in records]
        if stated and any(stated[1] in text for text in texts[1:]):
            delimiter = delimiter or stated[1]
        self.delimiter = delimiter or _guess_delimiter(texts)
        self.top = [(line, self.split(line, text)) for line, text in records]

    def batches(self, from_line: int = 1) -> Iterator[Batch]:
        """Gives whole lines in batches. Each ends with a line break, unless the file stops inside a line."""
        for first_line, text in chain(self._head, self._unread):
            skipped = max(0, from_line - first_line)
            for wanted in text.split("\n", skipped)[skipped:]:
                yield first_line + skipped, wanted

    def rows(self, batches: Iterable[Batch] | None = None) -> Iterator[Row]:
        """Gives the rows that are not empty."""
        rows = ((line, self.split(line, text)) for line, text in _records(batches or self.batches()))
        return (row for row in rows if "".join(row[1]).strip())

    def split(self, line: int, text: str) -> list[str]:
        if text.count(self.delimiter) > MAX_CELLS_IN_A_ROW:
            raise DataError(f"{self.path}, line {line}: has more than {MAX_CELLS_IN_A_ROW} cells; mend it")
        if '"' not in text:
            return text.split(self.delimiter.strip(" ") or None)
        try:
            return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=text[0] != "#"))
        except csv.Error:
            raise DataError(f"{self.path}, line {line}: has a cell too long to be a value; mend it") from None

    def too_wide(self, line: int, values: int, columns: int) -> DataError:
        return DataError(
            f"{self.path}, line {line}: has {values} values for {columns} columns; "
            "mend the row, or separate with semicolons if the numbers have decimal commas"
        )


def read_table(
    path: Path,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    on_bytes: OnBytes = lambda count: None,
) -> Table:
    return Table(path, text_pieces(path, max_bytes, encoding, on_bytes))


def _numbered(pieces: Iterable[str]) -> Iterator[Batch]:
    first_line = 1
    for piece in pieces:
        yield first_line, piece
        first_line += piece.count("\n")


def _records(batches: Iterable[Batch]) -> Iterator[tuple[int, str]]:
    """Gives the lines that are not blank, joined where a quoted cell holds a line break."""
    for first_line, batch in batches:
        lines, index = batch.split("\n"), 0
        while index < len(lines):
            text, count = lines[index], 1
            if text.count('"') % 2 and _OPEN_QUOTE.search(text.replace('""', "")):
                following = enumerate(lines[index + 1 : index + MAX_LINES_IN_A_ROW], 2)
                count = next((count for count, line in following if line.count('"') % 2), 1)
                text = " ".join(lines[index : index + count])
            if text.strip():
                yield first_line + index, text
            index += count


def _guess_delimiter(texts: Sequence[str]) -> str:
    """Finds the delimiter from the last rows, since titles may hold anything."""
    rows = [re.sub(r'"[^"]*"', "_", text) for text in texts if text.strip(" \t,;|") and not is_comment(text)]
    body = [row.strip(" ") for row in rows[-min(SAMPLED_ROWS // 2, len(rows) // 2 + 1) :]]

    def is_in_most(pattern: str) -> bool:
        return sum(bool(re.search(pattern, row)) for row in body) > len(body) / 2

    def last_rows(fits: Callable[[str], bool]) -> int:
        return len(list(takewhile(fits, reversed(rows))))

    commas = body[-1].count(",") if body else 0
    with_those_commas = last_rows(lambda row: row.count(",") == commas) if commas else 0
    for mark in "\t;|":
        # In a file of commas, a column of remarks may hold this mark. The headings then do not.
        is_in_remarks = with_those_commas > last_rows(lambda row: mark in row) > 0  # noqa: B023
        if is_in_most(f"[^,][{mark}]|^[{mark}]") and not is_in_remarks:
            return mark
    if is_in_most(rf"^{_NUMBER}( +{_NUMBER})+$"):
        return " "
    if is_in_most(","):
        return "\t" if _is_one_column(rows) else ","
    if is_in_most(r"\S \S") and is_in_most(r"(^| )\d"):
        return " "
    return max("\t;,", key=lambda mark: sum(mark in row for row in rows if not _is_one_column(rows)))


def _is_one_column(rows: Sequence[str]) -> bool:
    """Whether rows such as "0,25" are single numbers with a decimal comma, and not pairs."""
    numbers = list(takewhile(re.compile(r"-?\d+(,\d+)?([eE][-+]?\d+)?").fullmatch, reversed(rows)))
    if len(numbers) < 2:
        return False
    if any(re.search(r",0\d|^-0,", number) for number in numbers):
        return True
    has_one_heading = len(numbers) < len(rows) and "," not in rows[-len(numbers) - 1]
    wholes = [number.partition(",")[0] for number in numbers]
    return has_one_heading and len(set(wholes)) < len(wholes)  # a time or a counter does not repeat
