"""Tables whose rows differ in their columns, and what stops one from being written."""

import errno
import zipfile

import openpyxl
import pytest

from mmtbox.core.errors import ConfigError, DataError
from mmtlab.tables import writing
from mmtlab.tables.writing import write_table

pytestmark = pytest.mark.quick


def test_rows_are_taken_once_and_text_stays_text(tmp_path):
    rows = iter(
        [{"note": "=1+1", "grade": 3}, {"kept": True, "note": "{=A1}\a"}, {"note": "http://a.example"}]
    )
    assert write_table(tmp_path / "a.xlsx", rows) == 3
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert list(sheet.values) == [
        ("note", "grade", "kept"),
        ("=1+1", 3, None),
        ("{=A1}?", None, True),
        ("http://a.example", None, None),
    ]
    assert {(cell.data_type, cell.hyperlink) for cell in sheet["A"]} == {("s", None)}


def test_rows_that_a_sheet_cannot_hold_are_refused_and_not_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "EXCEL_ROWS", 3)
    with pytest.raises(DataError, match="3 rows are more than"):
        write_table(tmp_path / "a.xlsx", [{"grade": 1}] * 3)
    assert write_table(tmp_path / "a.csv", [{"grade": 1}] * 3) == 3


def test_a_full_disk_gets_its_cause_and_leaves_no_half_of_a_workbook(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(zipfile.ZipFile, "write", refuse)
    with pytest.raises(ConfigError, match="No space left on device"):
        write_table(tmp_path / "a.xlsx", [{"grade": 1}])
    assert not list(tmp_path.iterdir())
