"""The record's pages, each asked for in the process."""

import re
import time
from types import SimpleNamespace

import pytest
from werkzeug.test import Client

from helpers.boxes_and_laptops import Box
from helpers.pages import words_of
from helpers.written_exams import CardWriter
from mmtlab.archive.archive import Archive
from mmtlab.archive.box_list import NamedBox, change_boxes, note_identity
from mmtlab.archive.layout import scratch_of
from mmtlab.archive.remote import Route
from mmtlab.web.server import Guard, make_app
from mmtlab.web.ssh_access import SshAccess
from mmtlab.web.workspace import Workspace


class Browser:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.quits = []
        self.workspace = Workspace(
            folder=folder,
            ssh=SshAccess(Route(), folder.parent / "ssh"),
            scratch=scratch_of(folder),
            open_arguments=[],
            quit=lambda: self.quits.append(True),
        )
        self._client = Client(Guard(make_app(self.workspace), "localhost", "secret"))

    def get(self, path=""):
        return self._client.get(f"/secret/{path}", follow_redirects=True)

    def post(self, path, **form):
        response = self._client.post(f"/secret/{path}", data=form, follow_redirects=True)
        return words_of(response.text)

    def reads(self, path=""):
        return words_of(self.get(path).text)

    def field(self, path, name):
        return re.search(rf'name="{name}" value="([^"]*)"', self.get(path).text)[1]

    def patient(self, label):
        return f"patients/{Archive(self.workspace.folder).patient_named(str(label)).id}"

    def wait(self):
        while any(job.is_running for job in self.workspace.jobs.values()):
            time.sleep(0.02)


@pytest.fixture
def browser(laptop):
    return Browser(laptop.folder)


@pytest.mark.parametrize("path", ["", "patients", "nowhere", "../wrong/", "static/app.js"])
def test_no_page_is_cached_or_may_load_anything_foreign(browser, path):
    with browser.get(path) as response:
        assert response.headers.getlist("Cache-Control") == ["no-store"]
        assert response.headers["Content-Security-Policy"].startswith("default-src 'none';")


def test_the_first_page_lists_what_needs_a_decision_until_it_is_decided(box, laptop, browser):
    box.take(7, "5"), (lost := box.take(8, "4"))
    laptop("pull", box)
    assert "Needs a decision" not in browser.reads()
    laptop("forget", 7)
    kept, erased = box.take(7, "2+"), box.take(7, "1")
    laptop("pull", box), laptop.path(lost).unlink(), (laptop.folder / "boxes.json").write_text("{")
    page = browser.reads()
    assert all(
        words in page
        for words in (
            "Whose are these",
            "2+: gave way",
            "1 exam is damaged or missing",
            "boxes.json: is damaged",
        )
    )
    assert "undecided, and counts for nobody" in browser.reads(f"exams/{kept.key}")
    assert "This exam is missing" in browser.reads(f"exams/{lost.key}")
    assert "There is no patient 7" in browser.post("move", exam=kept.key, number="7")
    assert "Left 2+ " in browser.post("move", exam=kept.key, number="7", is_new="1")
    path = f"exams/{erased.key}/erase"
    assert "Whose are these" not in browser.post(path, number="7", listed=browser.field(path, "listed"))
    assert laptop.grades() == {"7": ["2+"], "8": ["4"]}


def test_forgetting_a_simulated_patient_leaves_the_real_one(box, laptop, browser):
    box.take(2, "4"), Box(box.folder, simulated=True).take(2, "1")
    laptop("pull", box)
    path = f"{browser.patient('2-simulated')}/forget"
    assert re.search("2026-03-02 .* 2 SIMULATED .* Shoulder flexion Left 1: gave way", browser.reads(path))
    assert "Erased" in browser.post(path, number="2", listed=browser.field(path, "listed"))
    laptop("pull", box)
    assert (laptop.grades(), box.earlier(2), browser.get(path).status_code) == ({"2": ["4"]}, ["4"], 404)


def test_an_old_tab_erases_no_exam_that_it_did_not_list(box, laptop, browser):
    box.take(7, "4")
    laptop("pull", box)
    path = f"{browser.patient(7)}/forget"
    listed = browser.field(path, "listed")
    assert "Nothing is erased, since that is not" in browser.post(path, number="8", listed=listed)
    box.take(7, "2")
    laptop("pull", box)
    assert "the list has changed" in browser.post(path, number="7", listed=listed)
    assert laptop.grades() == {"7": ["4", "2"]}


def test_a_new_admission_begins_with_the_exams_that_were_just_fetched(box, laptop, browser):
    for day, grade in ((0, "5"), (2, "5"), (90, "2"), (91, "3")):
        box.take(7, grade, day=day)
    laptop("pull", box)
    patient = browser.patient(7)
    day = re.search("<option selected>(.*?)<", browser.get(patient).text)[1]
    page = browser.post(f"{patient}/admission", day=day)
    assert (day, "2 exams, from 2026-05-31" in page, "down from 5" in page) == ("2026-05-31", True, False)
    assert "4 exams" in browser.post(f"{patient}/admission", undo=browser.field(patient, "undo"))


def test_two_records_under_one_number_are_joined_from_the_page(box, laptop, browser):
    box.take(7, "2"), box.take(7, "4", day=40, is_new=True)
    laptop("pull", box)
    patient = browser.patient(next(iter(laptop.grades())))
    assert "grade up from 2" in browser.post(f"{patient}/same", other=browser.field(patient, "other"))
    assert "has the same number" in browser.post(f"{patient}/same")


def test_a_date_is_corrected_on_the_exams_page(box, laptop, browser):
    name = box.take(7, "2")
    laptop("pull", box)
    assert "date 2026-04-01" in browser.post(f"exams/{name.key}", day="2026-04-01")
    assert "2: gave way" in browser.reads("?day=2026-04-01")


def test_an_outdated_backup_is_not_offered_and_an_unsaved_one_is_not_dropped_in_silence(box, laptop, browser):
    box.take(7, "4")
    laptop("pull", box)
    browser.post("backup"), browser.wait()
    assert "Save the backup file" in browser.reads("backup")
    assert ("not saved it" in browser.post("quit"), browser.quits) == (True, [])
    box.take(8, "4")
    laptop("pull", box)
    assert "Make a new one" in words_of(browser.get("backup/file").text)
    browser.post("backup"), browser.wait()
    with browser.get("backup/file") as response:
        assert response.data.startswith(b"PK")
    assert ("close this tab" in browser.post("quit"), browser.quits) == (True, [True])


def test_quit_asks_while_work_is_running(browser):
    browser.workspace.jobs["restore"] = SimpleNamespace(is_running=True, doing="Restoring")
    assert ("cut short: Restoring" in browser.post("quit"), browser.quits) == (True, [])
    assert (browser.post("quit", anyway="1") and browser.quits) == [True]


def test_a_restore_shows_what_it_would_erase_and_waits(box, laptop, other_laptop, browser, tmp_path):
    name, _ = box.take(7, "4"), box.take(8, "2")
    laptop("pull", box), other_laptop("pull", box), other_laptop("forget", 7)
    other_laptop("backup", "--out", path := tmp_path / "a.zip")
    for agreed, left in (("", ["7", "8"]), (name.key, ["8"])):
        assert re.search("erase 1 exam.*Left 4: gave way", browser.post("restore", backup=path.open("rb")))
        assert "erase 1 exam" in browser.post("restore/erasing", listed="another")
        browser.post("restore/erasing", listed=agreed), browser.wait()
        assert (list(laptop.grades()), list(scratch_of(laptop.folder).glob("*"))) == (left, [])


def test_a_ward_keeps_its_name_when_its_box_gets_a_new_card_or_is_removed(box, laptop, browser, tmp_path):
    new_card = Box(tmp_path / "new")
    box.take(7, "4"), new_card.take(8, "4")
    change_boxes(
        laptop.folder, lambda boxes: [NamedBox("Ward 3", "pi@ward3"), NamedBox("Ward 4", "pi@ward4")]
    )
    for card in (box, new_card):
        note_identity(laptop.folder, "ssh://pi@ward3", None, card.id), laptop("pull", card)
    browser.post("boxes/remove", name="Ward 3")
    assert browser.reads("patients").count("Ward 3") == 2


def test_the_trend_of_the_scores_has_the_heading_of_the_summary(tmp_path):
    ward = CardWriter(tmp_path / "archive")
    for day, label in ((0, "2"), (7, "4")):
        for test in ("shoulder-abduction", "finger-extension"):
            ward.test(day, label, test=test)
    browser, (patient,) = Browser(ward.folder), Archive(ward.folder).record.patients
    link = re.search(r'href="/secret/([^"]*scores)"', browser.get(f"patients/{patient}").text)[1]
    page = browser.reads(link)
    assert all(words in page for words in ("Name Record number", "SAFE", "each day's MRC grades"))
    assert "Shoulder abduction" not in page
