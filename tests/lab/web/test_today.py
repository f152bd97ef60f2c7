"""The first page, and fetching."""

import re
import shutil
from datetime import date
from types import SimpleNamespace

import pytest

from helpers.boxes_and_laptops import FIRST_DAY
from helpers.browser import Browser

TODAY = (date.today() - FIRST_DAY.date()).days


def test_an_empty_one_has_the_name_and_the_date_and_says_what_to_do(browser):
    page = browser.reads()
    assert f"{date.today().day} {date.today():%B %Y}" in page
    assert ("mmtbox</span>" in browser.last.text, "Add your box" in page) == (True, True)


def test_results_are_grouped_by_patient_with_a_decline_and_an_unfinished_exam_first(box, laptop, browser):
    for number, grade in ((1, "4"), (3, "2")):
        box.take(number, grade, day=TODAY - 3)
    box.take(1, "2", day=TODAY), box.take(2, "3", day=TODAY, finished=False), box.take(3, "4", day=TODAY)
    box.take(1, "5", day=TODAY, side="right"), box.take(4, "5", day=TODAY)
    laptop("pull", box)
    worse, _, results = browser.reads().partition("4 patients, 5 exams")
    assert re.findall(r"Patient (\d)", worse) == ["1"]
    assert "Shoulder flexion, left: 2 of 5" in worse and "▼ grade down from 4" in worse
    found = re.findall(r"Patient \d|Worse|Better|First|No result", results)
    assert " ".join(found) == "Patient 1 Worse First Patient 2 No result Patient 4 First Patient 3 Better"


@pytest.mark.parametrize(
    ("grades", "days_ago", "sign"),
    [
        (("4", "3"), 1, "▼ Worse"),  # fetched the morning after
        (("4", "3"), 8, None),
        (("4", "4-"), 0, None),  # within the error
        (("4", "3+", "3"), 0, "▼ Worse than at first"),
        (("1", "4", ">2+"), 0, "▽ May be worse"),
        (("5", "2", "4"), 0, None),
    ],
)
def test_a_recent_decline_is_seen_with_no_click(box, laptop, browser, grades, days_ago, sign):
    for day, grade in enumerate(grades, TODAY - days_ago - len(grades) + 1):
        box.take(7, grade.lstrip(">"), day=day, findings={"at_least": ">" in grade})
    laptop("pull", box)
    _, _, worse = browser.reads().partition("Worse than before")
    assert sign in worse if sign else not worse


def test_another_day_is_judged_by_what_came_before_it_and_a_correction_shows_at_once(box, laptop, browser):
    _, fallen, _ = (box.take(7, grade, day=day) for day, grade in enumerate(("4", "2", "5")))
    laptop("pull", box)
    assert "grade down from 4" in browser.reads("?day=2026-03-03")
    laptop.correct(fallen, "--result", "4")
    assert "= No clear change" in browser.reads("?day=2026-03-03")
    assert "No exams on this day" in browser.reads("?day=2026-03-09")
    assert "'3.3.' is not a date" in browser.reads("?day=3.3.")


def test_what_needs_a_decision_is_listed_until_it_is_decided(box, laptop, browser):
    box.take(7, "5"), (lost := box.take(8, "4"))
    laptop("pull", box)
    assert "Needs a decision" not in browser.reads()
    laptop("forget", 7)
    kept, erased = box.take(7, "2+"), box.take(7, "1")
    laptop("pull", box), laptop.path(lost).unlink(), (laptop.folder / "boxes.json").write_text("{")
    page = browser.reads()
    for words in (
        "Whose are these",
        "2+ : gave way",
        "1 exam is damaged or missing",
        "list of boxes is damaged",
    ):
        assert words in page
    assert "boxes.json: is damaged" in browser.last.text
    assert "This exam is missing" in browser.reads(f"exams/{lost.key}")
    assert "undecided, and counts for nobody" in browser.reads(f"exams/{kept.key}")
    browser.follow("Give it to a patient")
    assert "There is no patient 7" in browser.press("See whose", exam=kept.key, number="7")
    assert "left 2+ of 5" in browser.press("Move to the new patient")
    browser.get(f"exams/{erased.key}/erase")
    assert "Whose are these" not in browser.press("Erase for good", number="7")
    assert laptop.grades() == {"7": ["2+"], "8": ["4"]}


def test_a_fetch_is_said_once_and_leaves_its_time_and_the_cards_state(box, browser, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**10, free=10**9 + 2 * 10**8))
    box.take(7, "4"), browser.list_box(card=box)
    assert "Not fetched on this laptop yet" in browser.reads()
    page = browser.press_twice("Fetch from")
    assert "Ward 3: Fetched 1 new exam." in page
    assert re.search(r"Last fetched today at \d\d:\d\d Card 90% full. Clear it", page)
    assert "No backup from this laptop yet. 1 exam is in no backup." in page
    assert "Fetched 1" not in browser.reads()


def test_an_old_tab_cannot_fetch_from_no_box(browser):
    assert "There is no box to fetch from" in browser.post("fetch")


@pytest.mark.parametrize(
    ("script", "words", "button"),
    [
        ("echo Host key verification failed. >&2", "not the box that was added", "Check its identity"),
        ("echo 'pi@x: Permission denied (publickey).' >&2", "user name", "Change its user name"),
        ("echo 'ssh: Could not resolve hostname x' >&2", "No box has that address", "Change its address"),
        ("echo 'ssh: connect to host x port 22: No route' >&2", "cannot be reached", "Try again"),
        ("echo 'sh: mmtbox: not found' >&2; exit 127", "is not set up", "Try again"),
        ("echo 'what nobody foresaw: --x /tmp/y' >&2", "broke off", "Try again"),
        ("exec sleep 60", "switch it off and on", "Try again"),
        ("echo mmtbox transfer 2; exec sleep 60", "switch it off and on", "Try again"),
    ],
)
def test_each_failure_has_plain_words_and_a_next_step(browser, tmp_path, monkeypatch, script, words, button):
    monkeypatch.setattr("mmtlab.web.ssh_access.TIMEOUT_S", 1 if "sleep" in script else 30)
    (tmp_path / "fake").write_text(script)
    browser = Browser(browser.workspace.folder, f"sh {tmp_path / 'fake'}")
    browser.list_box()
    page = browser.post("fetch")
    assert "Fetching from Ward 3 did not work." in page
    assert (words in page, button in page, "Not fetched on this laptop" in page) == (True, True, True)
    assert "ssh://pi@Ward3" in browser.last.text  # for the technician


def test_simulated_patients_are_made_once(browser, monkeypatch):
    made = []
    monkeypatch.setattr("mmtbox.sim.example_exams.write_examples", lambda *_: made.append(1) or ())
    browser.get()
    assert ("are ready" in browser.press_twice("Try it with"), made) == (True, [1])
    assert ("are ready" in browser.post("examples"), made) == (True, [1])  # from an old tab
    browser.get("boxes")
    assert "are removed" in browser.press_twice("Remove the simulated")
    assert list(browser.workspace.folder.glob("boxes/*")) == []
