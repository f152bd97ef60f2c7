"""What one cell of a table says: a heading, a unit, a number or a time of day."""

import math
import re
import unicodedata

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
    """A column's name and its unit, from "gx", "GX (rad/s)" or "time_ms"."""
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
    """pandas adds an index column, and spreadsheets add empty ones. Further right, "index" is a finger."""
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
