"""Feature tables as people save them, and as they get them wrong."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.models import SIGNAL
from mmtbox.core.errors import DataError
from mmtlab.tasks.strength.from_sheet import Columns, sheet_table
from mmtlab.tasks.strength.labels import parse_grade

pytestmark = pytest.mark.quick

CLEAN = """person,a,b,grade
Zoé,0.5,1200.25,4
Zoé,1.5,-3,4+
P2,2.125,4,4-
P2,3.5,5,3-
7,4.5,6,5
7,5.5,7e-3,2
"""
FRAME = pd.DataFrame([line.split(",") for line in CLEAN.split()[1:]], columns=["person", "a", "b", "grade"])


def read(path, content=None, **options):
    if content is not None:
        path = path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return sheet_table(
        path, Columns("grade", "person", ignored=options.pop("ignored", ())), SIGNAL, **options
    )


def assert_clean(table):
    assert table.rows.tolist() == [[0.5, 1200.25], [1.5, -3], [2.125, 4], [3.5, 5], [4.5, 6], [5.5, 0.007]]
    assert table.labels == pytest.approx([4, 13 / 3, 11 / 3, 8 / 3, 5, 2])
    assert table.grades.tolist() == [4, 4, 4, 2, 5, 2]
    assert table.people.tolist() == ["Zoé", "Zoé", "P2", "P2", "7", "7"]


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "latin-1": CLEAN.encode("latin-1"),
    "gbk title": ("肌力评定,表\n" + CLEAN).encode("gb18030"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace("1200.25", '"1,200.25"'),
    "grouped the other way": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "titles and blanks": "Ward 3, person and grade by date, May, June, July\n\n"
    + CLEAN.replace("\n", "\n,,,\n"),
    "case and spaces": CLEAN.replace("person,a,b,grade", " Person , A,B,GRADE ").replace("P2,3", "p2 ,3"),
    "typed grades": CLEAN.replace("4-", "4−")
    .replace("4+", "4+/5")
    .replace(",5\n", ",5/5\n")
    .replace("7,5", "7.0,5"),
    "pandas index": FRAME.to_csv(),
    "two files joined": CLEAN.replace("7,4.5", "person,a,b,grade\n7,4.5"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_every_way_of_saving_reads_the_same(tmp_path, kind):
    assert_clean(read(tmp_path, SAVED[kind]))


def test_excel_reads_the_same_from_whichever_sheet_has_the_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"about": ["notes"], "x": 1, "y": 2, "z": 3, "w": 4}).to_excel(book, sheet_name="Cover")
        FRAME.astype({"a": float, "b": float}).to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert_clean(read(tmp_path / "t.xlsx"))
    with pytest.raises(DataError, match="did you mean 'Data'"):
        read(tmp_path / "t.xlsx", sheet_name="dta")


def test_a_grade_that_excel_made_a_date_is_explained(tmp_path):
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.to_numpy().tolist(), ["7", 1, 2, datetime.date(2026, 4, 5)]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(DataError, match=r"line 8: .* turns 4/5 into a date"):
        read(tmp_path / "t.xlsx")


BAD = {
    "one person": (CLEAN.replace("P2", "7").replace("Zoé", "7"), "one person only"),
    "one grade": (
        "person,a,grade\n" + "".join(f"{n % 2},{n},4\n" for n in range(8)),
        r"one grade only \(4\)",
    ),
    "empty cell": (CLEAN.replace("3.5", ""), "line 5: column a is empty; .*--skip-bad-rows"),
    "text cell": (CLEAN.replace("3.5", "high"), "line 5: column a has 'high', which is not a number"),
    "infinite": (CLEAN.replace("3.5", "inf"), "line 5: column a"),
    "no person": (CLEAN.replace("P2,3", ",3"), "line 5: column person is empty"),
    "text grade": (CLEAN.replace("4+", "good"), "line 3: column grade has 'good'"),
    "trailing minus moved": (CLEAN.replace("4-", "-4"), "line 4: column grade has '-4'"),
    "misspelt": (CLEAN.replace("grade", "Grades"), "no column 'grade'; did you mean 'Grades'"),
    "same name": (CLEAN.replace(",b,", ",A,"), "two columns are named"),
    "too many values": (CLEAN.replace("3.5", "3,5"), "line 5: has 5 values for 4 columns"),
    "ambiguous comma": ('person,a,grade\n1,"1,234",4\n2,"2,500",3\n', "thousands or decimals"),
    "header only": ("person,a,grade\n", "no rows"),
    "no features": ("person,grade\n1,4\n2,3\n", "no column of varying numbers"),
    "too long": ("person,a,grade\n" + "1,2,3\n" * 20_001, "past the limit"),
    "old excel": (b"\xd0\xcf\x11\xe0 and so on", "save it as .xlsx"),
    "cut excel": (b"PK\x03\x04 and so on", "damaged"),
}


@pytest.mark.parametrize("kind", BAD)
def test_bad_input_is_named(tmp_path, kind):
    content, message = BAD[kind]
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_nothing_is_left_out_silently(tmp_path):
    frame = FRAME.assign(ward="east", gain=1000, visit=range(6))
    frame = pd.concat([frame, frame[:1], frame[1:2].assign(a="?")])
    table = read(tmp_path, frame.to_csv(index=False), skip_bad=True, ignored=("Visit",))
    assert_clean(table)
    notes = "\n".join(table.all_notes)
    for expected in (
        "1 left out: duplicate rows",
        "line 8: is a duplicate of line 2",
        "1 left out: rows with an empty or text cell",
        "line 9: column a has '?'",
        "column gain is constant",
        "column ward holds text",
    ):
        assert expected in notes


def test_labels_off_the_scale_are_plain_numbers(tmp_path):
    table = read(tmp_path, FRAME.assign(grade=np.arange(6) * 12.5).to_csv(index=False))
    assert (table.labels[-1], table.grades) == (62.5, None)


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("4 +", "4+"),
        ("4–", "4-"),
        ("4/5", "4"),
        ("4/5-", "4-"),
        ("4,0", "4"),
        ("5+", None),
        ("6", None),
        ("4+/5+", None),
    ],
)
def test_typed_grades(typed, label):
    assert parse_grade(typed) == label


@given(st.data())
def test_a_mangled_table_is_read_or_refused_in_one_line(tmp_path_factory, data):
    at, length = data.draw(st.integers(0, len(CLEAN))), data.draw(st.integers(0, 12))
    text = CLEAN[:at] + data.draw(st.text(',;"\n.-e0x\t ', max_size=6)) + CLEAN[at + length :]
    try:
        table = read(tmp_path_factory.mktemp("mangled"), text)
    except DataError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(table.rows).all()
        assert len(table.rows) == len(table.labels) == len(table.people)


def clinic(**more):
    rng = np.random.default_rng(0)
    columns = {"person": np.arange(24) // 2, "grade": np.arange(24) % 5 + 1, "a": rng.normal(size=24)}
    return pd.DataFrame(columns | more).astype(object)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("x", np.random.default_rng(0).permutation(24) + 100, "a row counter"),
        ("x", np.arange(24) % 6 + 1, "a row counter"),
        ("Nr.", np.arange(24) * 3, "a row counter"),
        ("seen", 45_000 + np.arange(24) * 7, "a date"),
        ("Visit date", 45_000 + np.arange(24) * 7.3, "a date"),
        ("seen", 20_260_101 + np.arange(24) // 2 * 100, "a date"),
    ],
)
def test_bookkeeping_is_no_feature(tmp_path, name, values, kind):
    table = read(tmp_path, clinic(**{name: values}, power=45_000.5 + np.arange(24) * 3).to_csv(index=False))
    assert table.features == ("a", "power")
    assert f"column {name} is {kind}, and is left out" in table.notes[0]


def test_summary_rows_are_no_people_but_max_is_one(tmp_path):
    frame = clinic()
    frame.loc[22:, "person"] = "Max"
    text = frame.to_csv(index=False) + "Mean,3,0.1\nSD,1.4,1\nGrand total,70,2\n"
    table = read(tmp_path, text)
    assert (len(table.people), table.people[-1]) == (24, "Max")
    assert [note.partition(", ")[2] for note in table.notes] == [
        f"line {line}: the {word} row is left out"
        for line, word in ((26, "Mean"), (27, "SD"), (28, "Grand total"))
    ]


@pytest.mark.parametrize(
    ("label", "scale", "stray"), [("grade", 1, 9), ("grade", 1, 99), ("y", 20, 999), ("y", 20, -999)]
)
def test_a_label_far_from_the_rest_is_named(tmp_path, label, scale, stray):
    frame = clinic(grade=(np.arange(24) % 5 + 1) * scale).rename(columns={"grade": label})
    frame.loc[4, label] = stray
    frame.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(DataError, match=f"line 6: column {label} has '{stray}'"):
        sheet_table(tmp_path / "t.csv", Columns(label, "person"), SIGNAL)
    assert len(sheet_table(tmp_path / "t.csv", Columns(label, "person"), SIGNAL, skip_bad=True).labels) == 23


def test_a_feature_far_from_the_rest_gets_a_note(tmp_path):
    frame = clinic()
    frame.loc[4, "a"] = -870
    assert "line 6: column a has '-870'" in read(tmp_path, frame.to_csv(index=False)).notes[0]


def test_a_code_for_missing_is_named_however_often_it_stands(tmp_path):
    frame = clinic()
    frame.loc[::3, "a"] = -999
    with pytest.raises(DataError, match=r"line 2: column a has '-999'.* a code for missing"):
        read(tmp_path, frame.to_csv(index=False))


def test_a_cell_that_shows_fifths_is_that_grade_and_a_hidden_row_gets_a_note(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["person", "a", "grade"],
        ["P1", 0.8, 0.8],
        ["P2", 0.3, 0.4],
        *(["P3", n + 0.5, 1] for n in range(4)),
    ):
        book.active.append(row)
    for cell in book.active["C"]:
        cell.number_format = "?/5"
    book.active.row_dimensions[3].hidden = True
    book.save(tmp_path / "t.xlsx")
    table = read(tmp_path / "t.xlsx")
    assert (table.labels[:3].tolist(), table.rows[:3, 0].tolist()) == ([4, 2, 5], [0.8, 0.3, 0.5])
    assert "has hidden rows" in table.notes[0]


def test_the_rows_of_redcaps_other_instruments_are_left_out(tmp_path):
    rows = "".join(f"P{n},,{60 + n},,,\nP{n},mmt,,{n}.5,{n},2\n" for n in range(6))
    table = read(tmp_path, f"person,redcap_repeat_instrument,age,a,grade,mmt_complete\n{rows}")
    assert (table.labels.tolist(), table.rows.tolist()) == ([*range(6)], [[n + 0.5] for n in range(6)])
    assert table.notes[0].endswith("only they fill: age")


def test_a_table_with_no_headings_is_refused_for_that(tmp_path):
    with pytest.raises(DataError, match="has no row of headings"):
        read(tmp_path, FRAME.to_csv(index=False, header=False))


def test_remarks_with_semicolons_do_not_change_the_delimiter(tmp_path):
    assert_clean(read(tmp_path, FRAME.assign(flags="demo;low").to_csv(index=False)))
