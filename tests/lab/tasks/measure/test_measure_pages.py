"""Measures on the laptop: corrections, pages, text, exports and reliability."""

import json
import shutil

import pandas as pd
import pytest

from helpers.browser import Browser
from helpers.cards import short_ids
from helpers.measured_limb import at_the_box
from helpers.pages import history_of, words_of
from mmtlab.archive.archive import Archive
from mmtlab.reporting.history import record_text


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Patient 1's elbows twice, with a break test between, and patient 2's left one twice."""
    card = tmp_path_factory.mktemp("measured") / "card"
    with at_the_box(card) as limb:
        limb.begin(test="elbow-flexion").push(50).push(40).press("up").arc(120).press("ok")
        for patient, side, peak_n in ((1, "right", 150), (1, "right", 160), (2, "left", 30), (2, "left", 34)):
            limb.begin(patient=patient, side=side, test="elbow-flexion").push(peak_n).press("ok")
        limb.begin(test="elbow-flexion").push(80).press("up", "up").push(120).press("ok")
    return card


@pytest.fixture
def card(measured, tmp_path):
    return shutil.copytree(measured, tmp_path / "card")


def test_the_summary_and_the_text_never_compare_make_with_break(card, lab, tmp_path):
    lines = [line[11:] for line in record_text(history_of(Archive(card))).splitlines()[1:-1]]
    assert [line.split(" Since ")[0] for line in lines] == [
        "Elbow flexion, left, seated: make test 80 N, 50% of the other side.",
        "Elbow flexion, right, seated: make test 160 N.",
        "Elbow flexion, left, seated: break test 120 N.",
        "Elbow flexion, left, seated: passive 0 deg to 120 deg.",
    ]
    assert lines[0].endswith("up 30 N.") and "Since" not in lines[2]
    assert lab("report", "--archive", card, "--patient", 1, "--out", tmp_path / "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text()
    assert "<strong>up 30 N</strong>" in page and "<strong>up 10 N</strong>" not in page
    assert "make test 50 N (best of 2, mean 45 N, 20% apart)" in words_of(page)
    assert page.count("<figure>") == 1


def test_corrections_reach_the_export(card, lab, tmp_path):
    correct = ("correct", short_ids(card)[0], "--archive", card, "--trial")
    assert lab(*correct, 1, "--kind", "Break")[0] == lab(*correct, 3, "--discard")[0] == 0
    status, _, err = lab(*correct, 2, "--kind", "passive")
    assert status and "is no answer for number 2" in err
    lab("export", "--archive", card, "--task", "measure", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "trials.csv")[:3]
    assert table[["kind", "counts"]].values.tolist() == [["break", True], ["make", True], ["passive", False]]
    assert [*table.series_best[:2], table.to_deg[2]] == pytest.approx([50, 40, 120], abs=0.5)


def test_reliability_is_of_each_kind_alone(card, lab):
    status, out, err = lab("agreement", "--archive", card)
    assert status == 0, err
    figures = json.loads(out)["reliability"]["retest"]["elbow-flexion"]
    assert list(figures) == ["make"]
    assert "invalid choice" not in lab("agreement", "--archive", card, "--test", "shoulder-ext-rotation")[2]
    assert (figures["make"]["arms"], figures["make"]["mean_change"]) == pytest.approx((3, 44 / 3), abs=0.2)


def test_the_browser_shows_each_kinds_course_and_corrects_a_trial(card):
    browser = Browser(card)
    words = browser.reads(browser.patient(1))
    assert "Elbow flexion, make test, left 80 N" in words and "0° to 120°" in words
    assert "make test, seated" in browser.follow("Larger charts")
    first = Archive(card).select("measure")[0]
    assert "Through the exam" in browser.reads(f"exams/{first.key}")
    corrected = browser.press("Save the correction", number="1", answer="break")
    assert "make test 40 N; break test 50 N" in corrected
