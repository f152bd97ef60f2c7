"""`mmtlab open`, in real headless Chromium, with the box behind a real sshd on loopback."""

import getpass
import http.client
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from urllib.parse import urlencode, urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from helpers.boxes_and_laptops import patients_in, traces_of
from helpers.cards import exam_files, tree
from helpers.ssh_server import MMTBOX
from mmtbox import read_exams
from mmtbox.record.listing import key_of
from mmtlab.archive.box_list import NamedBox, change_boxes
from mmtlab.archive.remote import Route
from mmtlab.web.shortcut import make_shortcut
from mmtlab.web.ssh_access import SshAccess

NAME = "Ward <b>3</b> & 'x'"
LONGEST_MS = 90_000


@contextmanager
def opened(home):
    """The address of a server whose home folder, and so whose key and archive, is this one."""
    home.mkdir(exist_ok=True)
    command = [
        sys.executable,
        "-m",
        "mmtlab",
        "open",
        "--no-browser",
        "--ssh",
        "ssh -F none -o IdentityAgent=none -o IdentitiesOnly=yes",
        "--mmtbox",
        MMTBOX,
    ]
    environment = os.environ | {"HOME": str(home), "XDG_CONFIG_HOME": str(home / ".config")}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment, start_new_session=True
    ) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()


@pytest.fixture
def tab():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=chromium)) as browser,
    ):
        page = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda said: errors.append(said.text) if "Content Security" in said.text else None)
        yield Keyboard(page)
        assert errors == []


class Keyboard:
    """Uses the page with no mouse, and checks every page that it reads."""

    def __init__(self, page):
        self.page = page

    def reach(self, target):
        target = target.first
        expect(target).to_be_enabled(timeout=LONGEST_MS)
        for _ in range(150):
            if target.evaluate("each => each === document.activeElement"):
                return self.page.keyboard
            self.page.keyboard.press("Tab")
        raise LookupError(target)

    def press(self, name, role="button"):
        self.reach(self.page.get_by_role(role, name=name)).press("Enter")

    def follow(self, name):
        with self.page.expect_navigation():
            self.press(name, "link")

    def type(self, label, text):
        self.reach(self.page.get_by_label(label)).type(text)

    def reads(self, text):
        expect(self.page.locator("main")).to_contain_text(text, timeout=LONGEST_MS)
        self.page.wait_for_load_state()
        faults = Axe().run(self.page).response["violations"]
        assert [
            (each["id"], each["nodes"][0]["html"])
            for each in faults
            if each["impact"] in ("serious", "critical")
        ] == []
        for width in (768, 1280):
            self.page.set_viewport_size({"width": width, "height": 900})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
            if folder := os.environ.get("MMT_SCREENSHOTS"):
                self.page.screenshot(
                    path=f"{folder}/{width}-{re.sub('[^A-Za-z0-9]', '', text)[:30]}.png", full_page=True
                )


def add_box(tab, name, port, card):
    tab.follow("Boxes")
    tab.type("Name, such as", name)
    tab.type("Address, such as", f"{getpass.getuser()}@127.0.0.1:{port}")
    tab.reach(tab.page.get_by_text("For a technician")).press("Enter")
    tab.type("Data folder", str(card))
    tab.reads("step 1 of 3")
    tab.press("Look for it")


def test_a_therapists_whole_day(tab, server, card, tmp_path):
    archive, page, exams = tmp_path / "home/mmtbox-exams", tab.page, list(read_exams(card))
    with opened(tmp_path / "home") as (address, process):
        page.goto(address)
        tab.reads("No exams today")
        add_box(tab, "Off", server.deaf_port, card)
        tab.reads("Off: cannot be reached; check that the box is on")
        add_box(tab, NAME, server.port, card)
        listed = subprocess.run(
            ["ssh-keygen", "-lf", server.folder / "host.pub"], capture_output=True, text=True
        )
        tab.reads(listed.stdout.split()[1])
        tab.press("It is the same")
        tab.reads("does not know this computer yet")
        (server.folder / "authorized_keys").write_text(page.locator("textarea").input_value().split("'")[1])
        tab.press("Try again")
        tab.reads("The box is added")

        tab.press(f"Fetch from {NAME}")
        tab.reads("6 copied")
        expect(page.get_by_role("cell", name=NAME)).to_have_count(6)
        tab.follow("Patient 1")
        tab.reads("Manual muscle tests")
        page.pdf(path=tmp_path / "summary.pdf")
        text = subprocess.run(
            ["pdftotext", tmp_path / "summary.pdf", "-"], capture_output=True, text=True
        ).stdout
        assert (text.count("\f"), "Signature" in text, "Forget" in text) == (1, True, False)
        page.evaluate(
            "() => { window.print = () => (document.body.dataset.printed = 1) }"
        )  # It has no dialog.
        tab.press("Print")  # the third press since the page was opened
        expect(page.locator("body")).to_have_attribute("data-printed", "1")
        tab.press("Copy as text")
        expect(page.locator("#copied")).to_have_text("Copied.")
        assert "Shoulder flexion, left: MMT 4+/5" in page.evaluate("navigator.clipboard.readText()")

        tab.follow("4+: the therapist's grade")
        tab.type("Grade", "3+")
        tab.type("Why?", "<script>alert(1)</script>")
        tab.press("Save the correction")
        tab.reads("result set to 3+; <script>alert(1)</script>")
        tab.follow("Back to the patient")
        tab.follow("Shoulder flexion")
        tab.reads("Trends of patient 1")
        tab.follow("Back to the patient")
        tab.press("end this admission")
        tab.reads("The exams below are of an earlier admission")
        tab.reach(page.get_by_label("Move Shoulder flexion, right")).press("Space")
        tab.type("Right patient number", "12")
        tab.press("Move the ticked exams")
        tab.reads("There is no patient 12")
        assert 12 not in patients_in(archive)
        tab.press("to the new patient 12")
        tab.reads("Patient 12")

        tab.follow("Forget this patient")
        tab.reads("This cannot be undone")
        tab.type("Type the patient's number", "1")
        tab.press("Erase for good")
        tab.reads("Nothing is erased")
        tab.press("Go back")
        page.get_by_label("Type the patient's number").fill("12")
        tab.press("Erase for good")
        tab.reads("Erased. Each box")
        tab.follow("Today")
        tab.press("Fetch from")
        tab.reads("1 erased")
        assert (traces_of([exams[1].id], archive, card), len(exam_files(card))) == ([], 5)

        tab.follow("Backup")
        tab.press("Make a backup")
        tab.reads("5 exams, verified")
        with page.expect_download() as download:
            tab.press("Save the backup file", "link")
        download.value.save_as(tmp_path / "backup.zip")
        before = tree(archive)
        shutil.rmtree(archive / "boxes")
        shutil.rmtree(archive / "entries")
        page.get_by_label("Backup file").set_input_files(tmp_path / "backup.zip")
        tab.press("Restore")
        tab.reads("5 restored")
        assert tree(archive) == before

        tab.follow("Research")
        tab.press("Work out the agreement")
        tab.reads("Open the agreement report")
        tab.press("Train")
        tab.reads("Open its report")
        tab.press("Put it on that box")
        tab.reads("it only scores")
        tab.press("Undo its latest model")
        tab.reads("Rolled back strength")
        tab.follow("Open the agreement report")
        tab.reads("against the blind grade")
        page.go_back()
        tab.press("Quit")
        tab.reads("You can close this tab")
        assert process.wait(20) == 0


def test_one_click_fills_it_with_simulated_patients(tab, tmp_path):
    with opened(tmp_path) as (address, _):
        tab.page.goto(address)
        tab.press("Try it with simulated patients")
        expect(tab.page.get_by_role("progressbar")).to_be_visible()
        tab.reads("48 exams of simulated patients")
        expect(tab.page.get_by_text("SIMULATED", exact=True)).to_have_count(12)
        tab.follow("Patient 11")
        tab.reads("grade up from 1")
        tab.follow("Patients")
        tab.reads("Simulated ward")
        tab.follow("Boxes")
        tab.press("Remove the simulated patients")
        tab.reads("No exams today")


@pytest.fixture(scope="module")
def served(tmp_path_factory, graded_exams):
    home = tmp_path_factory.mktemp("home")
    archive = shutil.copytree(graded_exams, home / "mmtbox-exams")
    (home / "report.html").write_text("outside the archive")
    with opened(home) as (address, _):
        yield urlsplit(address), archive


def request(address, path, form=None, **headers):
    with closing(http.client.HTTPConnection(address.hostname, address.port)) as connection:
        headers |= {"Content-Type": "application/x-www-form-urlencoded"}
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_a_kill_in_mid_fetch_loses_nothing(server, card, tmp_path):
    box = NamedBox("Ward", f"{getpass.getuser()}@127.0.0.1:{server.port}", data_dir=str(card))
    access, archive = SshAccess(Route("ssh -F none"), tmp_path / ".ssh"), tmp_path / "mmtbox-exams"
    access.trust(access.host_key(box))
    (server.folder / "authorized_keys").write_text(access.public_key())
    archive.mkdir()
    change_boxes(archive, lambda _: [box])
    for count in (2, 6):
        with opened(tmp_path) as (address, process):
            parts = urlsplit(address)
            for _ in range(2):  # two tabs
                assert request(parts, f"{parts.path}fetch", {"": ""})[0] == 303
            deadline_s = time.monotonic() + LONGEST_MS / 1000
            while len(list(archive.glob("boxes/*/exams/*.sqlite"))) < count:
                assert time.monotonic() < deadline_s
            os.killpg(process.pid, signal.SIGKILL)  # the server, and the fetch that it started
    (copy,) = archive.glob("boxes/*/exams")
    assert tree(copy) == tree(card / "exams")


def test_it_listens_on_loopback_only(served):
    address, _ = served
    with open("/proc/net/tcp") as table:  # noqa: PTH123
        listening = {
            row[1]
            for row in map(str.split, table)
            if row[3] == "0A" and row[1].endswith(f":{address.port:04X}")
        }
    assert listening == {f"0100007F:{address.port:04X}"}


@pytest.mark.parametrize(
    ("prefix", "headers"),
    [
        ("/", {}),
        ("/wrong/", {}),
        ("/%C3%A9/", {}),
        (None, {"Host": "example.org"}),
        (None, {"Origin": "http://example.org"}),
        (None, {"Origin": "null"}),
        (None, {"Sec-Fetch-Site": "same-site"}),
    ],
)
def test_a_request_from_anywhere_else_is_refused(served, prefix, headers):
    address, archive = served
    before, path = tree(archive), f"{prefix or address.path}exams/{key_of(exam_files(archive)[0].name)}"
    assert request(address, path, {"side": "right"}, **headers)[0] == 403
    assert request(address, path, **headers)[0] == (200 if "Sec-Fetch-Site" in headers else 403)
    assert tree(archive) == before


@pytest.mark.parametrize(
    "path",
    [
        "research/..%2F..",
        "research/..",
        "static/../server.py",
        "patients/..",
        "exams/..",
        "backup/..%2Freport.html",
        "jobs/x",
    ],
)
def test_no_path_leaves_the_archive(served, path):
    address, _ = served
    status, text = request(address, address.path + path)
    assert (status, "outside the archive" in text) == (404, False)


@pytest.mark.parametrize(
    ("path", "form", "words"),
    [
        ("boxes/fingerprint", {"name": "A", "address": "-oProxyCommand=true"}, "is not a box&#39;s address"),
        ("boxes/fingerprint", {"name": "A", "address": "../card"}, "is not a box&#39;s address"),
        ("boxes/fingerprint", {"name": "", "address": "127.0.0.1"}, "name needs 1 to 40"),
        ("boxes", {"name": "A", "address": "127.0.0.1", "fingerprint": "never shown"}, "Bad Request"),
        ("exams/ID", {"grade": "6"}, "is no answer"),
        ("exams/ID", {"note": "x" * 2001}, "longer than 2000"),
        ("exams/ID", {"side": "up"}, "is no side"),
        ("exams/ID", {"day": "31.12."}, "is not a date"),
        ("exams/ID", {"note": ""}, "Nothing has changed"),
    ],
)
def test_bad_input_changes_nothing(served, path, form, words):
    address, archive = served
    before = tree(archive)
    status, text = request(
        address, address.path + path.replace("ID", key_of(exam_files(archive)[0].name)), form
    )
    assert (status, words in text, tree(archive) == before) == (400, True, True)


def test_a_command_beside_it_shows_at_once_and_an_old_tab_undoes_nothing(served, lab):
    address, archive = served
    exam = list(read_exams(archive))[2]
    assert lab("correct", exam.id, "--archive", archive, "--result", "2+")[0] == 0
    assert "2+: the therapist" in request(address, address.path)[1]
    assert (
        request(address, f"{address.path}exams/{key_of(exam.path.name)}", {"grade": "", "side": "right"})[0]
        == 303
    )
    assert re.search(r"Right</td><td><a[^>]+>2\+: the therapist", request(address, address.path)[1])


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
