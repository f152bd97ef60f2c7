"""docs/thresholds.md: every threshold has a meaning and a source, and the page says what the code says."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(ROOT / "tools/write_thresholds.py")
THRESHOLD_NAME = re.compile(
    r"_?(MIN|MAX)_.+"
    r"|.+_(S|MS|HZ|DEG|DPS|MV|G|N|NM|M|S2|KG|RATIOS?|SHARES?|CORRELATION|COSINE|PROBABILITY|TOLERANCE|SAMPLES)"
)
PHYSICAL_CONSTANTS = {"GRAVITY_M_S2", "DAY_S"}
REGISTER_VALUES = {"AT_80_HZ", "LOW_PASS_42_HZ"}  # named after the frequency that they select

MADE_UP = """
# A channel is flat under this. The reason takes
# a second line. Source: Yan 2024.
FLAT_MV = 1e-4
NO_COMMENT_S = 2 * 60
# This gives no source.
NO_SOURCE_HZ: tuple[float, float] = (-1.0, 2.0)
# This is not directly above. Source: convention.

APART_S = 1.0  # This is beside it. Source: convention.
# These share a line. Source: convention.
LOW_G, HIGH_G = 1, 2
DERIVED_S = 2 * APART_S
lower_case_s = 1
"""


def test_the_page_is_up_to_date():
    assert SCRIPT["page"]() == SCRIPT["PAGE"].read_text(encoding="utf-8"), "run tools/write_thresholds.py"


def test_every_threshold_has_its_own_line_a_meaning_and_a_source():
    thresholds = [
        (path, constant)
        for path, constant in SCRIPT["box_constants"]()
        if constant.source or (constant.is_numeric and THRESHOLD_NAME.fullmatch(constant.name))
        if constant.name not in PHYSICAL_CONSTANTS | REGISTER_VALUES
    ]
    assert len(thresholds) > 200
    assert [f"{path}: {c.name}" for path, c in thresholds if not (c.source and c.has_own_line)] == []


def test_the_parser_finds_meaning_and_source_and_notices_what_is_missing():
    found = {constant.name: constant for constant in SCRIPT["constants_in"](MADE_UP)}
    flat = found["FLAT_MV"]
    assert (flat.value, flat.source) == ("1e-4", "Yan 2024")
    assert flat.meaning == "A channel is flat under this. The reason takes a second line."
    unsourced = [name for name, each in found.items() if not each.source]
    assert unsourced == ["NO_COMMENT_S", "NO_SOURCE_HZ", "APART_S", "DERIVED_S"]
    assert [name for name, each in found.items() if not each.has_own_line] == ["LOW_G", "HIGH_G"]
    assert [name for name, each in found.items() if not each.is_numeric] == ["DERIVED_S"]
