"""A table or a workbook that is far too large is refused in one line, before it fills the memory."""

import random
import time
import zipfile

import openpyxl
import pytest

from mmtbox.core.errors import DataError
from mmtbox.formats.cells import MAX_SAMPLED_LENGTH, Table
from mmtlab.tables import sheets, workbook
from mmtlab.tables.sheets import read_sheet

pytestmark = pytest.mark.quick


SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize(
    ("repeated", "times", "words"),
    [
        ("x", 600_000, "a line of over 250000 characters"),
        ("1,", 30_000, "line 3: has 30001 values for 2 columns"),
        ("\n", 1_500_000, "past the limit of 1048576 lines"),
    ],
)
def test_an_oversized_csv_is_refused(tmp_path, repeated, times, words):
    (path := tmp_path / "t.csv").write_text("patient,a\n7,1\n" + repeated * times + "\n8,2\n")
    with pytest.raises(DataError, match=rf"t\.csv.*{words}"):
        read_sheet(path, ["patient"])


def test_the_cells_of_a_table_are_limited_but_not_those_of_empty_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 10)
    (path := tmp_path / "t.csv").write_text("patient,a\n" + "7,1\n" * 4 + ",\n" * 50)
    assert read_sheet(path, ["patient"]).lines == [2, 3, 4, 5]
    path.write_text("patient,a\n" + "7,1\n" * 5)
    with pytest.raises(DataError, match="10 cells"):
        read_sheet(path, ["patient"])


def test_reading_ahead_stops_early_in_long_lines(tmp_path):
    pieces = iter(["1," + "2" * 100_000 + "\n"] * 100)
    assert len(Table(tmp_path, pieces, ",").top) == MAX_SAMPLED_LENGTH // 100_000


def test_many_totals_and_a_long_cell_take_no_long_search(tmp_path):
    rows = "".join(f"ward {n} total,7,1\n" for n in range(19_000))
    (path := tmp_path / "t.csv").write_text(f"w,patient,a\n{rows}{'sum (' * 25_000},8,{'1' * 40_000}x\n")
    started_s = time.process_time()
    assert len(read_sheet(path, ["patient"]).numbers("a")) == 1
    assert time.process_time() - started_s < 5


def changed_workbook(folder, part, before, added):
    book = openpyxl.Workbook()
    book.active.append(["patient"])
    book.active.append([7])
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as changed,
    ):
        for name in plain.namelist():
            content = plain.read(name).decode()
            changed.writestr(name, content.replace(before, added + before) if name == part else content)
    return folder / "t.xlsx"


def text_row(length):
    letters = random.Random(0).randbytes(length // 2).hex()
    return f'<row><c t="inlineStr"><is><t>{letters}</t></is></c></row>'


WORKBOOKS = {
    "styles": ("xl/styles.xml", "</cellXfs>", '<xf numFmtId="0"/>' * 250_000, "unpacks to far more"),
    "cells of one row": (SHEET, "</sheetData>", f"<row>{'<c/>' * 1_100_000}</row>", "unpacks to far more"),
    "row number": (SHEET, "</sheetData>", '<row r="2000000"><c><v>8</v></c></row>', "line 1048577: is past"),
    "column number": (SHEET, "</sheetData>", '<row><c r="ZZZZZ3"><v>8</v></c></row>', "is damaged"),
    "long cell": (SHEET, "</sheetData>", text_row(300_000), "line 3: is past the limit"),
    "nesting": (SHEET, "</sheetData>", "<row>" * 100_000, "is damaged"),
}


@pytest.mark.parametrize("name", WORKBOOKS)
def test_an_oversized_workbook_is_refused(tmp_path, name):
    *change, words = WORKBOOKS[name]
    with pytest.raises(DataError, match=rf"t\.xlsx.*{words}"):
        list(next(workbook.worksheets(changed_workbook(tmp_path, *change))).rows())


def test_a_sheet_of_many_rows_is_not_taken_for_one_that_is_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "PIECE_BYTES", 1000)
    monkeypatch.setattr(workbook, "MAX_HELD_TAGS", 1000)
    path = changed_workbook(tmp_path, SHEET, "</sheetData>", "<row><c><v>8</v></c></row>" * 2000)
    assert read_sheet(path, ["patient"]).numbers("patient") == [7] + [8] * 2000


@pytest.mark.parametrize(
    ("module", "limit", "value", "words"),
    [
        (workbook, "MAX_HELD_BYTES", 1000, "unpacks to far more"),
        (workbook, "MAX_UNPACKED_BYTES", 1000, "unpacks to far more"),
        (workbook, "MAX_CELLS", 2, "line 3: is past the limit"),
        (sheets, "MAX_BYTES", 90_000, "MB of text"),
    ],
)
def test_each_limit_on_a_workbook_holds(tmp_path, monkeypatch, module, limit, value, words):
    path = changed_workbook(tmp_path, SHEET, "</sheetData>", text_row(100_000))
    assert read_sheet(path, ["patient"]).lines == [2, 3]
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(DataError, match=words):
        read_sheet(path, ["patient"])
