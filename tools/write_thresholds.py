#!/usr/bin/env python3
"""Writes docs/thresholds.md: the clinical limits, with their values from the code.

`SECTIONS` names each limit by its folder and its constant, so a constant may move between a folder's files.
"""

import ast
import io
import re
import tokenize
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/thresholds.md"
INTRODUCTION = """\
# Clinical limits

<!-- tools/write_thresholds.py writes this page from the code. -->

These are the main limits that decide or withhold a grade or a score, judge a model, or mark a change.
**None has been validated on patients.** Each is the project's own choice, unless it names a source.
[grading.md](grading.md) has the rules that use them, each test's forces, and the limits that are settings.

The end of a name gives its unit: `S` is seconds, `DEG` degrees, `DPS` degrees a second, `N` newtons,
`MV` millivolts and `G` gravity. A `SHARE` is a part of 1."""

STRENGTH = "device/mmtbox/tasks/strength"
SIGNALS = "device/mmtbox/signals"
LAB = "laptop/mmtlab"

# Under each heading: a folder, and the names of constants in it or below it.
SECTIONS = {
    "Grades 0 and 1": {
        SIGNALS: "FIRING_RATIO ACTIVE_RATIO FLICKER_FLOOR_MV NOISY_REST_MV",
        STRENGTH: "MIN_FIRINGS FAINT_TRY_RATIO RESTLESS_RATIO LATEST_TRY_S CROSSTALK_SHARE VISIBLE_DEG",
    },
    "Grades 2 and 3": {
        SIGNALS: """SMALLEST_SHARE START_SLOPE_ERROR_DEG MAX_ASIDE_DEG MAX_TILT_DEG MIN_RISE_SHARE
            STRONG_SYNERGY_DEG""",
        STRENGTH: """FULL_SHARE RANGE_ERROR_DEG CLEAR_RATIO CLEAR_EXCESS_MV THROWN_DPS
            HELD_UP_S DROPPED_DPS FALL_RATIO
            FREE_FALL_DPS CARRYING_SHARE STAYS_UP_S PLACED_RATIO FAINT_RATIO FADED_SHARE
            SYNERGY_DEG NORMAL_SHARE HANDLING_DEG RIVAL_RATIO""",
    },
    "Grades above 3": {
        STRENGTH: """RESISTANCE_N LIGHT_OF_FLOOR_SHARE LIGHT_OF_OTHER_SIDE_SHARE FULL_OF_OTHER_SIDE_SHARE
            FULL_ALONE_RATIO OTHER_SIDE_DAYS PUSHED_FROM_SHARE GIVING_WAY_DEG RESISTING_RATIO
            GOOD_FROM_SCORE NORMAL_FROM_SCORE""",
    },
    "Signals that withhold a grade": {
        SIGNALS: """FLAT_RMS_MV RAIL_SHARE STRAIGHT_SHARE HUM_SHARE HUM_RMS_MV HUM_RATIO SWAY_RATIO
            PERIODIC_SHARE TRANSIENT_SHARE COPY_CORRELATION ALLOWED_DEG ALLOWED_SHARE GRAVITY_ERROR_G
            IMPOSSIBLE_DEG DRIFT_N DRIFT_SHARE""",
        STRENGTH: "CLEANING_SCORE_ERROR ALONE_RATIO",
    },
    "Measuring with no grade": {
        "device/mmtbox/tasks/measure": """SMALLEST_PUSH_N SHORTEST_PUSH_S LONGEST_PUSH_S BROKEN_DEG
            COUNTED_TRIALS DIFFERING_SHARE""",
    },
    "Fugl-Meyer and intent": {
        "device/mmtbox/tasks/fma": "SHORTEST_S LONGEST_S SLOWER_S SURE_PROBABILITY",
        "device/mmtbox/tasks/intent": "ONSET_RATIO DOUBT_S SURE_RATIO ALIKE_RATIO SURE_SCORE SURE_MARGIN",
    },
    "A change between exams": {
        f"{LAB}/tasks/strength": "DETECTABLE_GRADES",
        SIGNALS: "DETECTABLE_DEG DETECTABLE_SHARE",
        f"{LAB}/tasks/fma": "DETECTABLE_POINTS IMPORTANT_POINTS",
    },
    "Verdicts on a model or a study": {
        f"{LAB}/learning": "MOST_ALIKE",
        f"{LAB}/tasks/strength": """MIN_RIGHT MIN_JUDGED_PEOPLE SURE_SHARE SPARE_MARGIN MIN_SURE_PEOPLE
            MAX_LOSS MIN_PEOPLE MIN_KAPPA MIN_R2""",
        f"{LAB}/tasks/fma": "MIN_GROUPS GOOD_ACCURACY GOOD_RECALL",
        f"{LAB}/tasks/intent": "LEAST_RIGHT MOST_WRONG",
        f"{LAB}/study": "MOST_WITHHELD LEAST_RIGHT_ABOVE_THREE",
    },
}

# A meaning comes from the comment above the constant, of the form "Meaning. Source: where from."
# These have no such comment, or one that cannot be understood apart from its neighbours.
MEANINGS = {
    "STRAIGHT_SHARE": "A channel is patched when more than this share of its samples lie on straight lines.",
    "PERIODIC_SHARE": "A channel is periodic when it correlates with its own past by more than this.",
    "DETECTABLE_GRADES": "A change of this many grades is marked. Therapists often differ by less.",
    "DETECTABLE_POINTS": "A change of this many Fugl-Meyer points is marked. "
    "Source: 6.8 in the first six weeks, doi:10.1177/15459683231186985.",
    "IMPORTANT_POINTS": "A change of this many is important in the subacute phase. "
    "Source: doi:10.1310/tsr18s01-599.",
    "MOST_ALIKE": "There is too little data if over this share of the labels are the same.",
    "MIN_PEOPLE": "A study, or a model from a plain table, needs this many people.",
    "MIN_KAPPA": "For a good study or table's model, kappa's 95% interval starts at this or higher. "
    "Source: the least that therapists have shown among themselves after stroke, "
    "Gregson 2000, Age and Ageing 29:223.",
    "MAX_LOSS": "A good strength model gets at most this share fewer pushes right than the model in use.",
    "MIN_R2": "Such a model also needs the 95% interval of R² to start at this, on unseen people.",
    "MIN_GROUPS": "A Fugl-Meyer model needs this many people.",
    "GOOD_ACCURACY": "A good Fugl-Meyer model gets this share of the scores right.",
    "GOOD_RECALL": "It also has this mean recall.",
    "LEAST_RIGHT": "A good intent model's first answer is right in this share of trials, "
    "and its recall is as high.",
    "MOST_WRONG": "Its first answer is wrong in at most this share.",
    "MOST_WITHHELD": "In a good study, the box gives no grade in at most this share of the exams.",
    "LEAST_RIGHT_ABOVE_THREE": "It also matches this share of the therapist's 4s and 5s.",
}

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


def constants_near(names: list[str], folder: Path) -> list[Constant]:
    """The constants of each file that alone holds one of the names.

    So a name that two files use is taken from the file that also holds others of the list.
    """
    files = [list(constants_in(path.read_text(encoding="utf-8"))) for path in folder.rglob("*.py")]
    counts = Counter(constant.name for file in files for constant in file)
    unique = {name for name in names if counts[name] == 1}
    return [constant for file in files if unique & {each.name for each in file} for constant in file]


def row_of(name: str, folder: str, constants: list[Constant]) -> str:
    """Raises `LookupError` unless exactly one of the constants has this name, and it has a meaning."""
    found = [constant for constant in constants if constant.name == name]
    if len(found) != 1:
        raise LookupError(f"{folder} has {len(found)} constants named {name}; correct SECTIONS")
    constant = found[0]
    meaning = MEANINGS.get(name, constant.meaning)
    if not meaning:
        raise LookupError(f"{name} has no meaning; write 'Meaning. Source: where from.' above it")
    if constant.source not in ("", "convention"):
        meaning += f" Source: {constant.source}."
    return f"| `{name}` | {constant.value} | {meaning} |"


def table_of(heading: str, names_by_folder: dict[str, str]) -> str:
    lines = [f"## {heading}", "", "| Name | Value | Meaning |", "|---|---|---|"]
    for folder, names in names_by_folder.items():
        constants = constants_near(names.split(), ROOT / folder)
        lines += [row_of(name, folder, constants) for name in names.split()]
    return "\n".join(lines)


def page() -> str:
    return "\n\n".join([INTRODUCTION, *(table_of(*section) for section in SECTIONS.items())]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
