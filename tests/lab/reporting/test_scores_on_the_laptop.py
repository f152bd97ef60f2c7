"""The scores in the summary, the text, the trends, the export and the reliability figures."""

import csv
import json

import pytest

from helpers.cards import exam_files
from helpers.pages import history_of, words_of
from helpers.written_exams import CardWriter, study
from mmtlab.archive.archive import Archive
from mmtlab.reporting.history import record_text


@pytest.fixture
def ward(tmp_path):
    ward = CardWriter(tmp_path / "box")
    for day, labels in ((0, ("2+", "1", "0")), (7, ("4", "3", "3-"))):
        for test, label in zip(("hip-flexion", "knee-extension", "ankle-dorsiflexion"), labels, strict=True):
            ward.test(day, label, test=test)
    return ward


def text_of(ward):
    return record_text(history_of(Archive(ward.folder)))


def test_a_score_reaches_the_text_and_the_page_which_call_no_leg_an_arm(lab, ward, tmp_path):
    assert (
        "2026-03-09 Motricity leg, left: 59 of 100, added up from MRC grades. Was 24 on 2026-03-02."
        in text_of(ward)
    )
    lab("report", "--archive", ward.folder, "--patient", 7, "--out", tmp_path / "page.html")
    page = words_of((tmp_path / "page.html").read_text())
    for words in (
        "leg 59 of 100, on 2026-03-09. Was 24",
        "one day's MRC grades",
        "from each day's MRC grades",
    ):
        assert words in page
    assert "arm" not in page.lower().replace(".", " ").split()


def test_an_at_least_leaves_a_later_day_with_no_total(ward):
    for test in ("hip-flexion", "knee-extension", "ankle-dorsiflexion"):
        ward.test(9, "3", test=test, at_least=test == "knee-extension")
    assert '2026-03-11 Motricity leg, left: no total, since a grade is only "at least".' in text_of(ward)


def test_a_score_follows_corrections_into_the_export(lab, tmp_path):
    box = tmp_path / "box"
    with study(box) as exams:
        for test, grade in (("shoulder-abduction", "4"), ("finger-extension", "2+"), ("elbow-flexion", "5")):
            exams.add(7, grade, test=test, mode="grade")

    def exported():
        assert lab("export", "--archive", box, "--per", "exam", "--out", tmp_path / "t.csv")[0] == 0
        with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
            return [row["safe"] for row in csv.DictReader(file)]

    assert exported() == ["6", "6", ""]
    fingers = exam_files(box)[1].name
    lab("correct", fingers, "--archive", box, "--result", "5")
    assert exported() == ["9", "9", ""]
    lab("correct", fingers, "--archive", box, "--side", "right")
    assert exported() == ["", "", ""]


def test_reliability_compares_the_totals_of_two_examiners(lab, tmp_path):
    with study(tmp_path / "box") as exams:
        for patient, grades in enumerate((("2+ 2+", "2+ 3+"), ("4 3+", "4 4"), ("4 5", "5 5")), 1):
            for examiner, both in enumerate(grades, 1):
                for test, grade in zip(("shoulder-abduction", "finger-extension"), both.split(), strict=True):
                    exams.add(patient, grade, blind=grade, test=test, examiner=examiner)
    assert lab("agreement", "--archive", tmp_path / "box", "--out", tmp_path / "out")[0] == 0
    figures = json.loads(next((tmp_path / "out").glob("*.json")).read_text())["reliability"]
    (total,) = figures["between_examiners"]["safe"].values()
    assert (total["arms"], total["mean_change"], figures["retest"]) == (3, 1, {})
    assert "SAFE Total" in words_of((tmp_path / "out/report.html").read_text())
