"""docs/thresholds.md says what the code says, and the box's thresholds have a meaning and a source."""

import re
import runpy
from pathlib import Path

import pytest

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


def constants_under(folder):
    for path in folder.rglob("*.py"):
        yield from SCRIPT["constants_in"](path.read_text(encoding="utf-8"))


def test_the_page_is_up_to_date():
    assert SCRIPT["page"]() == SCRIPT["PAGE"].read_text(encoding="utf-8"), "run tools/write_thresholds.py"


@pytest.mark.parametrize("folder", ["device/mmtbox", "laptop/mmtlab"])
def test_every_limit_for_a_change_between_exams_is_on_the_page(folder):
    names = {each.name for each in constants_under(ROOT / folder)}
    limits = {name for name in names if name.startswith("DETECTABLE_")}
    assert limits and limits <= set(re.findall(r"`(\w+)`", SCRIPT["PAGE"].read_text(encoding="utf-8")))


def test_a_row_has_the_value_the_meaning_and_the_source():
    row = SCRIPT["row_of"]("FLAT_MV", "here", list(SCRIPT["constants_in"](MADE_UP)))
    assert row == (
        "| `FLAT_MV` | 1e-4 | A channel is flat under this. "
        "The reason takes a second line. Source: Yan 2024. |"
    )


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("GONE_S", MADE_UP, "here has 0 constants named GONE_S"),
        ("FLAT_MV", MADE_UP * 2, "here has 2 constants named FLAT_MV"),
        ("NO_COMMENT_S", MADE_UP, "NO_COMMENT_S has no meaning"),
    ],
    ids=["gone", "twice", "unexplained"],
)
def test_a_limit_is_never_left_out_in_silence(name, code, message):
    with pytest.raises(LookupError, match=message):
        SCRIPT["row_of"](name, "here", list(SCRIPT["constants_in"](code)))


def test_a_name_that_two_files_use_is_taken_from_beside_the_others(tmp_path):
    (tmp_path / "table.py").write_text("MIN_PEOPLE = 2")
    (tmp_path / "verdict.py").write_text("MIN_PEOPLE, MIN_KAPPA = 10, 0.7")
    found = SCRIPT["constants_near"](["MIN_PEOPLE", "MIN_KAPPA"], tmp_path)
    assert [(each.name, each.value) for each in found] == [("MIN_PEOPLE", "10"), ("MIN_KAPPA", "0.7")]


def test_every_threshold_has_its_own_line_a_meaning_and_a_source():
    thresholds = [
        (folder.name, constant)
        for folder in (ROOT / "device/mmtbox").iterdir()
        if folder.name != "sim"
        for constant in constants_under(folder)
        if constant.source or (constant.is_numeric and THRESHOLD_NAME.fullmatch(constant.name))
        if constant.name not in PHYSICAL_CONSTANTS | REGISTER_VALUES
    ]
    assert len(thresholds) > 200
    assert [f"{folder}: {c.name}" for folder, c in thresholds if not (c.source and c.has_own_line)] == []


def test_the_parser_finds_meaning_and_source_and_notices_what_is_missing():
    found = {constant.name: constant for constant in SCRIPT["constants_in"](MADE_UP)}
    flat = found["FLAT_MV"]
    assert (flat.value, flat.source) == ("1e-4", "Yan 2024")
    assert flat.meaning == "A channel is flat under this. The reason takes a second line."
    unsourced = [name for name, each in found.items() if not each.source]
    assert unsourced == ["NO_COMMENT_S", "NO_SOURCE_HZ", "APART_S", "DERIVED_S"]
    assert [name for name, each in found.items() if not each.has_own_line] == ["LOW_G", "HIGH_G"]
    assert [name for name, each in found.items() if not each.is_numeric] == ["DERIVED_S"]
