"""An exam's page, correcting it, and moving it."""

import re

import pytest

from helpers.boxes_and_laptops import FIRST_DAY
from helpers.browser import Browser
from helpers.pages import words_of
from helpers.written_exams import CardWriter
from mmtbox.core.causes import Cause
from mmtbox.core.dates import Moment
from mmtbox.core.faults import Fault
from mmtbox.core.live_exam import Subject
from mmtbox.sim import example_exams
from mmtbox.store.recorder import Origin
from mmtlab.archive.archive import Archive


def the_exam(folder):
    return f"exams/{next(iter(Archive(folder).record.exams))}"


@pytest.fixture
def exam(box, laptop, browser):
    name, _ = box.take(7, "2"), box.take(8, "5")
    laptop("pull", box)
    browser.get(f"exams/{name.key}")
    return name


def test_one_chart_has_the_angle_the_force_and_the_semg_and_research_words_are_folded(tmp_path):
    (tmp_path / "exams").mkdir()
    subject = Subject(3, "left", test="shoulder-flexion", patient_id="1" * 32)
    origin = Origin(number=1, simulated=True, box="0" * 12)
    example_exams._write(tmp_path / "exams", origin, subject, "4", Moment(FIRST_DAY, "network"))
    page, archive = Browser(tmp_path).get(the_exam(tmp_path)).text, Archive(tmp_path)
    passive, _, push = archive.open(archive.select()[0]).exam.repetitions
    lanes = re.findall(
        r'aria-label="(\w+)[^"]* from 0 to ([\d.]+).*?<path class="line0" d="(.*?)"', page, re.DOTALL
    )
    peaks = {
        title: float(top) * (49 - min(map(float, re.findall(r",([\d.]+)", path)))) / 48
        for title, top, path in lanes
    }
    assert list(peaks) == ["Angle", "Force", "Muscle"]
    assert peaks["Angle"] == pytest.approx(passive.range_deg, abs=3)
    assert peaks["Force"] == pytest.approx(push.peak_force_n, rel=0.03)
    start, width = map(float, re.findall(r'<rect x="([\d.]+)%" width="([\d.]+)%', page)[2])
    x, _ = min(re.findall(r"(\d+),([\d.]+)", lanes[1][2]), key=lambda point: float(point[1]))
    assert start < int(x) / 10 < start + width
    seen = words_of(re.sub('<details class="card research">.*?</details>', "", page, flags=re.DOTALL))
    assert "1 Passive 2 Lift 3 Push" in seen
    assert ("blind" in page, re.findall("blind|reference", seen)) == (True, [])


@pytest.mark.parametrize(
    ("label", "flag", "words"),
    [
        ("3", "pain", "The patient had pain"),
        ("3", "synergy", "moved in a synergy"),
        ("3", "drifts", "drifted out of"),
        ("3", "leans", "The trunk leant"),
        ("3", "vouched", "settled that the patient did it alone"),
        ("1", "vouched", "settled whether the muscle contracted"),
        ("3", "no_score", f"could not be scored ({Fault(Cause.LOST_SAMPLES)})"),
    ],
)
def test_a_flag_is_said_in_plain_words(box, laptop, browser, label, flag, words):
    findings = {"flags": (flag,), "score_fault": Fault(Cause.LOST_SAMPLES), "trunk_lean_deg": 20}
    name = box.take(7, label, findings=findings)
    laptop("pull", box)
    assert words in browser.reads(f"exams/{name.key}").partition("Steps")[0]


def test_a_double_click_corrects_once(laptop, browser, exam):
    page = browser.press_twice("Save the correction", grade="3+", day="2026-04-01")
    assert "The correction is saved" in page and "date 2026-04-01; result set to 3+" in page
    assert (len(laptop.entries()), "3+ : the therapist" in browser.reads("?day=2026-04-01")) == (2, True)


def test_an_old_tab_undoes_no_correction(laptop, browser, exam):
    laptop.correct(exam, "--result", "2+")
    assert re.search(
        r"flexion, right .* 2\+ of 5", browser.press("Save the correction", grade="", side="right")
    )


def test_a_step_is_left_out_and_counted_again(laptop, browser, exam):
    assert "Left out" in browser.press("Save the correction", number="1", answer="discard")
    assert "no repetition that counts" in browser.press("Save the correction", grade="3")
    browser.press("Save the correction", number="1", answer="keep")
    assert laptop.grades()["7"] == ["2"]


def test_a_fugl_meyer_item_is_corrected(browser):
    CardWriter(browser.workspace.folder).assess(0, 5)
    assert "61 of 66" in browser.reads(the_exam(browser.workspace.folder))
    assert "'1' is no answer" in browser.press("Save the correction", number="1", answer="1")
    assert "62 of 66" in browser.press("Save the correction", number="3", answer="2")


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ({"grade": "6"}, "is no answer"),
        ({"side": "up"}, "is no side"),
        ({"day": "31.12."}, "is not a date"),
        ({"day": "2999-01-01"}, "in the future"),
        ({"number": "2", "answer": "discard"}, "Choose the repetition"),
        ({"number": "1"}, "Choose what is right"),
        ({"number": "1", "answer": "discard", "grade": "3"}, "one after the other"),
        ({"note": "x" * 2001}, "longer than 2000"),
        ({"note": ""}, "Nothing has changed"),
    ],
)
def test_a_mistake_returns_to_the_form_with_what_was_typed(laptop, browser, exam, typed, words):
    typed = {"note": "<b>why"} | typed
    assert words in browser.press("Save the correction", **typed).partition("What the box stored")[0]
    assert f'value="{typed["note"].replace("<b>", "&lt;b&gt;")}" maxlength' in browser.last.text
    assert (browser.last.status_code, laptop.entries()) == (400, [])


def test_a_disk_that_cannot_be_written_returns_to_the_form_too(browser, exam, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("mmtlab.archive.archive.write_entry_files", full)
    assert "could not save this" in browser.press("Save the correction", note="kept")
    assert 'value="kept"' in browser.last.text


@pytest.mark.parametrize(("number", "words"), [("8", "To Patient 8 .* 5 : gave way"), ("9", "no patient 9")])
def test_a_move_shows_whose_page_it_goes_to_and_a_double_click_does_it_once(
    laptop, browser, exam, number, words
):
    browser.follow("Move it to another patient")
    assert re.search(words, browser.press("See whose", exam=exam.key, number=number))
    assert laptop.entries() == []
    path, fields = browser.form("Move to")
    assert re.match(f"Patient {number} .* Moved 1 exam", browser.press_twice("Move to"))
    assert "Moved 1 exam" in browser.post(path.partition("?")[0], **fields)  # from a second tab
    assert (len(laptop.entries()), laptop.grades()[number][0]) == (1, "2")


@pytest.mark.parametrize("meanwhile", ["moved", "taken"])
def test_an_old_tab_moves_nothing_that_it_has_not_shown(box, laptop, browser, exam, meanwhile):
    browser.post("move", exam=exam.key, number="9")
    if meanwhile == "moved":
        laptop.correct(exam, "--patient", 8)
    else:
        box.take(9, "4"), laptop("pull", box)
    before = laptop.grades()
    assert ("Nothing is moved" in browser.press("Move to"), laptop.grades()) == (True, before)


def test_a_number_that_fits_two_people_is_never_guessed(box, laptop, browser, exam):
    box.take(8, "1", day=40, is_new=True)
    laptop("pull", box)
    assert "2 people have that number" in browser.post("move", exam=exam.key, number="8")
    (label,) = (label for label, grades in laptop.grades().items() if grades == ["1"])
    browser.press(f"Move to patient {label}")
    assert laptop.grades()[label] == ["2", "1"]


@pytest.mark.parametrize(
    ("number", "is_ticked", "words"),
    [("x", True, "from 1 to 9999"), ("7", True, "already"), ("8", False, "No exam is")],
)
def test_a_mistake_in_a_move_returns_to_its_list(laptop, browser, exam, number, is_ticked, words):
    browser.get(browser.patient(7)), browser.follow("Move exams")
    assert words in browser.press("See whose", number=number, exam=[exam.key] * is_ticked)
    assert (f'value="{number}"' in browser.last.text, " checked" in browser.last.text) == (True, is_ticked)
    assert laptop.entries() == []
