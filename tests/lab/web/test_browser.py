"""`mmtlab open`, in real headless Chromium, with the box behind a real sshd on loopback."""

import getpass
import http.client
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from helpers.boxes_and_laptops import patients_in, traces_of
from helpers.browser import plain_words
from helpers.cards import exam_files, tree
from helpers.ssh_server import MMTBOX
from mmtbox import read_exams
from mmtlab.archive.box_list import NamedBox, change_boxes
from mmtlab.archive.remote import Route
from mmtlab.web.ssh_access import HostKey, SshAccess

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
        keyboard = self.reach(self.page.get_by_role("link", name=name))
        with self.page.expect_navigation():
            keyboard.press("Enter")

    def unfold(self, title):
        self.reach(self.page.locator("summary", has_text=title)).press("Enter")

    def type(self, label, text):
        self.reach(self.page.get_by_label(label)).type(text)

    def reads(self, text):
        expect(self.page.locator("main")).to_contain_text(text, timeout=LONGEST_MS)
        self.page.wait_for_load_state()
        if "/research/agreement" not in self.page.url:  # That report is for a researcher.
            plain_words(self.page.content())
        faults = Axe().run(self.page).response["violations"]
        assert [
            (each["id"], each["nodes"][0]["html"])
            for each in faults
            if each["impact"] in ("serious", "critical")
        ] == []
        for width in (390, 820, 1280):
            self.page.set_viewport_size({"width": width, "height": 700})
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
            if folder := os.environ.get("MMT_SCREENSHOTS"):
                self.page.screenshot(
                    path=f"{folder}/{width}-{re.sub('[^A-Za-z0-9]', '', text)[:30]}.png", full_page=True
                )


def add_box(tab, name, port, card):
    tab.follow("Boxes")
    tab.follow("Add a box")
    tab.type("Name, such as", name)
    tab.type("Address, such as", f"{getpass.getuser()}@127.0.0.1:{port}")
    tab.unfold("For the technician")
    tab.type("Data folder", str(card))
    tab.press("Look for it")


def children_of(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(each) for path in lists for each in path.read_text().split()]


def processes_in(sessions):
    found = subprocess.run(["ps", "-o", "stat=", "-s", ",".join(map(str, sessions))], capture_output=True)
    return [state for state in found.stdout.split() if not state.startswith(b"Z")]


def test_a_therapists_whole_day(tab, server, card, tmp_path):
    archive, page, exams = tmp_path / "home/mmtbox-exams", tab.page, list(read_exams(card))
    with opened(tmp_path / "home") as (address, process):
        page.goto(address)
        tab.reads("No exams yet")
        add_box(tab, "Off", server.deaf_port, card)
        tab.reads("The box cannot be reached")
        expect(page.get_by_label("Name, such as")).to_have_value("Off")
        add_box(tab, NAME, server.port, card)
        listed = subprocess.run(
            ["ssh-keygen", "-lf", server.folder / "host.pub"], capture_output=True, text=True
        )
        tab.reads(" ".join(re.findall("....", listed.stdout.split()[1].removeprefix("SHA256:"))[:4]))
        tab.press("It is the same")
        tab.reads("does not know this laptop yet")
        (server.folder / "authorized_keys").write_text(page.locator("textarea").input_value().split("'")[1])
        tab.press("try again")
        tab.reads("is ready")

        stranger = (server.folder / "stranger.pub").read_text()  # as if the box had a new card
        old_key = HostKey(stranger).fingerprint
        (tmp_path / "home/.ssh/mmtlab_known_hosts").write_text(f"{old_key} {stranger}")
        change_boxes(archive, lambda boxes: [replace(each, fingerprint=old_key) for each in boxes])
        tab.press(f"Fetch from {NAME}")
        tab.reads("is not the box that was added")
        tab.press("Check its identity")
        tab.reads("Its identity has changed")
        tab.press("It is the same")

        tab.press(f"Fetch from {NAME}")
        tab.reads("Fetched 6 new exams")
        expect(page.get_by_role("meter")).to_be_visible()
        tab.follow("Patient 1")
        tab.reads("Shoulder flexion, left")
        page.pdf(path=tmp_path / "summary.pdf")
        text = subprocess.run(
            ["pdftotext", tmp_path / "summary.pdf", "-"], capture_output=True, text=True
        ).stdout
        assert (text.count("\f"), "Signature" in text, "Forget" in text) == (1, True, False)
        page.evaluate("() => { window.print = () => (document.body.dataset.printed = 1) }")  # with no dialog
        tab.press("Print")  # the third press, from Fetch on
        expect(page.locator("body")).to_have_attribute("data-printed", "1")
        tab.press("Copy as text")
        expect(page.locator("#copied")).to_have_text("Copied.")
        assert "Shoulder flexion, left: MMT 4+/5" in page.evaluate("navigator.clipboard.readText()")
        tab.press("Enter the affected side", "link")
        tab.type("Affected side", "Left")
        tab.type("Age at", "680")
        tab.press("Save the details")
        tab.reads("Give the age in whole years")
        expect(page.get_by_label("Age at")).to_be_focused()
        page.get_by_label("Age at").fill("68")
        tab.press("Save the details")
        tab.reads("left side affected · age 68")

        tab.follow("4+: the therapist's grade")
        tab.type("Grade", "2+")
        tab.type("Why?", "<script>alert(1)</script>")
        page.get_by_role("button", name="Save the correction").dblclick()
        tab.reads("result set to 2+; <script>alert(1)</script>")
        assert page.locator("main").inner_text().count("result set to") == 1
        expect(page.get_by_text("The correction is saved")).to_be_in_viewport()
        page.reload()
        expect(page.get_by_text("The correction is saved")).to_have_count(0)
        tab.follow("Today")
        tab.reads("Worse than before")
        tab.follow("Patient 1")
        tab.follow("Larger charts")
        tab.reads("Trends of patient 1")
        tab.follow("Back to the patient")
        tab.unfold("Admissions, wrong numbers")
        tab.follow("Move exams")
        tab.reach(page.get_by_label("Shoulder flexion, right")).press("Space")
        tab.type("Right patient number", "12")
        tab.press("See whose page")
        tab.reads("There is no patient 12")
        assert 12 not in patients_in(archive)
        tab.press("to the new patient 12")

        tab.unfold("Admissions, wrong numbers")
        tab.follow("Forget this patient")
        tab.type("Type the patient's number", "1")
        tab.press("Erase for good")
        tab.reads("Nothing is erased")
        tab.type("Type the patient's number", "12")
        tab.press("Erase for good")
        tab.reads("Erased. Each box")
        tab.follow("Today")
        tab.press("Fetch from")
        expect(page.locator("main")).to_contain_text("has erased 1 exam", timeout=LONGEST_MS)
        assert (traces_of([exams[1].id], archive, card), len(exam_files(card))) == ([], 5)

        tab.follow("Make a backup")
        tab.press("Make a backup")
        tab.reads("holds 5 exams")
        with page.expect_download() as download:
            tab.press("Save the backup file", "link")
        download.value.save_as(tmp_path / "backup.zip")
        expect(page.locator("main")).to_contain_text("It has every exam", timeout=LONGEST_MS)
        before = tree(archive)
        shutil.rmtree(archive / "boxes")
        shutil.rmtree(archive / "entries")
        page.get_by_label("Backup file").set_input_files(tmp_path / "backup.zip")
        tab.press("Restore")
        tab.reads("Restored 5 exams")
        assert tree(archive) == before
        tab.follow("Boxes")
        tab.follow("Clear the card")
        tab.press("Clear the card")
        tab.reads("Cleared 5 exams")
        assert exam_files(card) == []

        tab.follow("Research")
        tab.press("Work out the agreement")
        tab.follow("Open the agreement report")
        tab.reads("against the blind grade")
        tab.follow("Research")
        tab.press("Train")
        tab.follow("Install on")
        tab.reads("It replaces")
        tab.reach(page.get_by_label("I accept")).press("Space")
        tab.press("Install it")
        tab.reads("that model only scores")
        tab.follow("Undo the latest model")
        tab.press("Undo it")
        expect(page.locator("main")).to_contain_text("Done.", timeout=LONGEST_MS)
        expect(page.locator("main")).to_contain_text("The starter model")

        tab.press("Train")
        expect(page.get_by_role("progressbar")).to_be_visible()
        (training,) = children_of(process.pid)
        os.kill(training, signal.SIGSTOP)  # so that it cannot end before Quit has asked
        tab.press("Quit")
        tab.reads("would be cut short: Training")
        os.kill(training, signal.SIGCONT)
        tab.press("Quit anyway")
        tab.reads("You can close this tab")
        assert (process.wait(20), processes_in([process.pid, training])) == (0, [])


def request(address, path, form=None, **headers):
    with closing(http.client.HTTPConnection(address.hostname, address.port)) as connection:
        headers |= {"Content-Type": "application/x-www-form-urlencoded"}
        connection.request("POST" if form else "GET", path, form and urlencode(form), headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_a_kill_in_mid_fetch_loses_nothing(server, card, tmp_path):
    box = NamedBox("Ward", f"{getpass.getuser()}@127.0.0.1:{server.port}", data_dir=str(card))
    access, archive = SshAccess(Route("ssh -F none"), tmp_path / ".ssh"), tmp_path / "mmtbox-exams"
    access.trust(key := access.host_key(box.address))
    (server.folder / "authorized_keys").write_text(access.public_key())
    archive.mkdir()
    change_boxes(archive, lambda _: [replace(box, fingerprint=key.fingerprint)])
    for count in (2, 6):
        with opened(tmp_path) as (address, process):
            parts = urlsplit(address)
            for _ in range(2):  # two tabs
                assert request(parts, f"{parts.path}fetch", {"": ""})[0] == 303
            deadline_s = time.monotonic() + LONGEST_MS / 1000
            while len(list(archive.glob("boxes/*/exams/*.sqlite"))) < count:
                assert time.monotonic() < deadline_s
            for group in (*children_of(process.pid), process.pid):  # the fetch, and the server
                with suppress(ProcessLookupError):
                    os.killpg(group, signal.SIGKILL)
    (copy,) = archive.glob("boxes/*/exams")
    assert tree(copy) == tree(card / "exams")


def test_it_listens_on_loopback_only_and_wants_its_secret(tmp_path):
    with opened(tmp_path) as (address, _):
        parts = urlsplit(address)
        rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines())
        listening = {row[1] for row in rows if row[3] == "0A" and row[1].endswith(f":{parts.port:04X}")}
        assert listening == {f"0100007F:{parts.port:04X}"}
        assert [request(parts, path)[0] for path in (parts.path, "/")] == [200, 403]
