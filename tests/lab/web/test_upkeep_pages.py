"""Backups, stopping work, and quitting."""

import io
import re
import shlex
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from helpers.browser import Browser, plain_words
from mmtlab.archive.layout import scratch_of
from mmtlab.web.shortcut import make_shortcut


def test_an_outdated_backup_is_not_offered_and_an_unsaved_one_is_not_dropped_in_silence(box, laptop, browser):
    box.take(7, "4")
    laptop("pull", box)
    browser.get("backup")
    assert re.search(
        "holds 1 exam.*No backup from.*Save the backup file", browser.press_twice("Make a backup")
    )
    assert ("not saved it" in browser.post("quit"), browser.quits) == (True, [])
    box.take(8, "4")
    laptop("pull", box)
    assert "Make a new one" in plain_words(browser.get("backup/file").text)
    browser.post("backup")
    with browser.get("backup/file") as response:
        assert response.data.startswith(b"PK")
    assert re.search("Last backup today at .* It has every exam", browser.reads())
    assert ("close this tab" in browser.post("quit"), browser.quits) == (True, [True])


def test_a_restore_shows_what_it_would_erase_and_waits(box, laptop, other_laptop, browser, tmp_path):
    box.take(7, "4"), box.take(8, "2")
    laptop("pull", box), other_laptop("pull", box), other_laptop("forget", 7)
    other_laptop("backup", "--out", path := tmp_path / "a.zip")
    for button, said, left in (("Cancel", "Nothing is", ["7", "8"]), ("Restore, and", "Erased 1", ["8"])):
        assert re.search("erase 1 exam.*left 4 : gave way", browser.post("restore", backup=path.open("rb")))
        assert "erase 1 exam" in browser.post("restore/erasing", listed="another")
        assert said in browser.press_twice(button)
        assert (list(laptop.grades()), list(scratch_of(laptop.folder).glob("*"))) == (left, [])
    assert "already" in browser.post("restore/erasing", listed="another")


def test_a_backup_that_is_sent_twice_is_restored_once(box, other_laptop, browser, tmp_path):
    box.take(7, "4"), other_laptop("pull", box), other_laptop("backup", "--out", path := tmp_path / "a.zip")
    browser.get("backup")
    address, _ = browser.form("Restore<")
    browser.client.post(f"/secret/{address}", data={"backup": path.open("rb")})
    assert "Restored 1 exam." in browser.post(address, backup=path.open("rb"))


def test_a_file_that_is_no_backup_returns_to_the_form(browser):
    assert re.search(
        "is not a backup.*Restore a backup", browser.post("restore", backup=(io.BytesIO(b"x"), "a.zip"))
    )
    assert "No file is chosen" in browser.post("restore")


def test_quit_asks_about_running_work_and_again_about_any_that_began_since(browser):
    def running(name):
        return SimpleNamespace(id=name, is_running=True, is_told=False, doing=name)

    browser.waits, browser.workspace.jobs["restore"] = False, running("Restoring")
    assert "cut short: Restoring" in browser.post("quit")
    browser.workspace.jobs["train"] = running("Training")
    assert ("cut short: Training" in browser.press("Quit anyway"), browser.quits) == (True, [])
    assert ("close this tab" in browser.press("Quit anyway"), browser.quits) == (True, [True])


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_stopping_ends_every_process_of_that_work_and_of_no_later_one(tmp_path):
    (tmp_path / "hangs").write_text(
        f"sleep 60 & echo $PPID $$ $! > {tmp_path}/a; mv {tmp_path}/a {tmp_path}/pids; wait"
    )
    browser = Browser(tmp_path / "archive", f"sh {tmp_path / 'hangs'}")
    browser.waits = False
    browser.list_box(), browser.post("fetch")
    while not (tmp_path / "pids").exists():
        time.sleep(0.02)
    pids = (tmp_path / "pids").read_text().split()
    browser.post("jobs/fetch/stop", job="an earlier one")
    assert list(map(is_alive, pids)) == [True] * 3
    assert "Fetching from Ward 3 was stopped" in browser.press_twice("Stop")
    deadline_s = time.monotonic() + 5
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline_s


def test_the_page_makes_a_shortcut(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_desktop_path", lambda: tmp_path)
    browser.get("backup")
    assert "now a shortcut" in browser.press_twice("Put a shortcut")
    assert len(list(tmp_path.glob("mmtbox.*"))) == 1


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_a_shortcut_keeps_an_odd_folder_name(tmp_path, monkeypatch, platform):
    monkeypatch.setattr("platformdirs.user_desktop_path", lambda: tmp_path)
    argument = "--archive=/home/Zoë's $HOME 100%"
    text = make_shortcut([argument], platform).read_text()
    if platform == "darwin":
        assert shlex.split(text.splitlines()[-1])[-3:] == ["mmtlab", "open", argument]
    else:
        assert text.rstrip().endswith(
            '"open" "--archive=/home/Zoë\'s ' + "\\\\" * (platform == "linux") + '$HOME 100%%"'
        )
