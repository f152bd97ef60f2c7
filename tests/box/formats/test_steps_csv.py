"""steps.csv, as people save it."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmtbox import MmtError
from mmtbox.formats.recording import read_steps

pytestmark = pytest.mark.quick


CLEAN = "time_s,step\n3.5,passive\n11,active\n"


def read(tmp_path, content):
    (tmp_path / "steps.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(step.start_s, step.action) for step in read_steps(tmp_path / "steps.csv", (0, 20))]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("肩关节测试\n\n" + CLEAN).encode("gbk"),
        "Épaule\nTime (s);Step;Note\n3,5; Passive ;raide\n;;\n11;ACTIVE;".encode("latin-1"),
        'step,time_ms\n"passive",3500\nactive,11000\nactive,11000',
        ",time,step\n,ms,\n0,3500,passive\n1,11000,active",
    ],
)
def test_a_file_as_users_save_it_reads_like_a_clean_one(tmp_path, content):
    assert read(tmp_path, content) == [(3.5, "passive"), (11, "active")]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "15,resistd", "line 4: 'resistd' is not a step; did you mean 'resisted'"),
        (CLEAN + "15,", "line 4: '' is not a step"),
        (CLEAN + "9,rest", "line 4: 9 s is not after 11 s"),
        (CLEAN + "21,rest", "line 4: 21 s is outside the recording"),
        (CLEAN + "nan,rest", "line 4: 'nan' is not a time"),
        (CLEAN + "soon,rest", "line 4: 'soon' is not a time"),
        (CLEAN + "12,5,rest", "line 4: has 3 values for 2 columns"),
        ("time_s,phase\n3,active", "has no column step"),
        ("time (h),step\n0.1,active", "unit 'h'"),
        ("time_s,step\n", "no steps"),
        (CLEAN + "11,active\n" * 10_000, "more than 10000 rows"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_gets_one_line_with_the_place(tmp_path, content, words):
    with pytest.raises(MmtError, match=re.escape(words)):
        read(tmp_path, content)


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6))
def test_any_damage_gives_steps_in_order_or_one_line(tmp_path_factory, at, junk):
    try:
        steps = read(tmp_path_factory.mktemp("steps"), CLEAN.encode()[:at] + junk + CLEAN.encode()[at:])
    except MmtError as error:
        assert "steps.csv" in str(error)
    else:
        assert steps == sorted(steps)
