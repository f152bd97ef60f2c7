"""The pages of `mmtlab open`, asked for in the process."""

import html
import io
import re
import time
from contextlib import nullcontext, redirect_stderr
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from werkzeug.test import Client

from helpers.pages import words_of
from mmtbox.core.progress import PLAIN_PROGRESS
from mmtlab.archive import remote
from mmtlab.archive.archive import Archive
from mmtlab.archive.box_list import NamedBox, change_boxes
from mmtlab.archive.layout import scratch_of
from mmtlab.archive.remote import Route
from mmtlab.cli import main
from mmtlab.web import jobs
from mmtlab.web.server import Guard, make_app
from mmtlab.web.ssh_access import SshAccess
from mmtlab.web.workspace import Workspace

_FOLD = re.compile(r'<details class="technician"[^>]*>.*?</details>', re.DOTALL)
_OF_A_TERMINAL = re.compile(r"`|--[a-z]|/tmp/|\.json|\bssh|mmtlab [a-z]|publickey|Traceback", re.IGNORECASE)


def plain_words(page):
    """What a page says outside the folds for the technician, which has to be fit for a therapist."""
    words = words_of(_FOLD.sub("", page.partition("<main>")[2].partition("</main>")[0]))
    assert not _OF_A_TERMINAL.search(words), words
    return words


class _Ended(nullcontext):
    """Stands in for a command's process, and has ended as soon as it is made."""

    def __init__(self, command, **_):
        super().__init__()
        with redirect_stderr(said := io.StringIO()), pytest.MonkeyPatch.context() as patch:
            patch.setenv(PLAIN_PROGRESS, "1")
            self.returncode = main(command[3:])
        self.stderr = said.getvalue().splitlines()


def work_in_the_process(monkeypatch):
    """Long work starts no process, and a box with a data folder is read as a card, with no ssh."""

    def plan(host, route, real=remote._plan):
        return (
            real(route.data_dir, Route()) if host.startswith("ssh:") and route.data_dir else real(host, route)
        )

    monkeypatch.setattr(jobs, "subprocess", SimpleNamespace(Popen=_Ended, DEVNULL=None, PIPE=None))
    monkeypatch.setattr(remote, "_plan", plan)


class Browser:
    def __init__(self, folder, ssh="false"):
        folder.mkdir(exist_ok=True)
        self.quits, self.waits = [], True
        self.workspace = Workspace(
            folder=folder,
            ssh=SshAccess(Route(ssh), folder.parent / "ssh"),
            scratch=scratch_of(folder),
            open_arguments=[],
            quit=lambda: self.quits.append(True),
        )
        self.app = make_app(self.workspace)
        self.client = Client(Guard(self.app, "localhost", "secret"))

    def get(self, path=""):
        return self._keep(self.client.get(f"/secret/{path}", follow_redirects=True))

    def post(self, path, **form):
        """Sends a form, and reads the page that it leads to once any work that it has started is done."""
        response = self.client.post(f"/secret/{path}", data=form)
        while self.waits and any(job.is_running for job in self.workspace.jobs.values()):
            time.sleep(0.01)
        if response.location:
            response = self.client.get(response.location)
        return plain_words(self._keep(response).text)

    def _keep(self, response):
        self.last = response
        return response

    def reads(self, path=""):
        return plain_words(self.get(path).text)

    def field(self, path, name):
        return re.search(rf'name="{name}" value="([^"]*)"', self.get(path).text)[1]

    def form(self, button):
        """The address and the hidden fields of the form with that button, on the last page."""
        (text, *_) = (
            each for each in re.findall("<form.*?</form>", self.last.text, re.DOTALL) if button in each
        )
        fields = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', text)
        fields += re.findall(rf'<button[^>]* name="(\w+)" value="([^"]*)">[^<]*{button}', text)
        path = html.unescape(re.search('action="/secret/([^"]*)"', text)[1])
        return path, {name: html.unescape(value) for name, value in fields}

    def press(self, button, **typed):
        path, fields = self.form(button)
        return self.post(path, **fields | typed)

    def press_twice(self, button, **typed):
        """A double click: the browser drops the first answer, and shows the second."""
        path, fields = self.form(button)
        self.client.post(f"/secret/{path}", data=fields | typed)
        return self.post(path, **fields | typed)

    def follow(self, link):
        address = html.unescape(re.search(rf'href="/secret/([^"]*)"[^>]*>{link}', self.last.text)[1])
        return self.reads(urlsplit(address)._replace(fragment="").geturl())

    def patient(self, label):
        return f"patients/{Archive(self.workspace.folder).patient_named(str(label)).id}"

    def list_box(self, name="Ward 3", card=None):
        box = NamedBox(name, f"pi@{name.replace(' ', '')}", data_dir=card and str(card))
        change_boxes(self.workspace.folder, lambda boxes: [*boxes, box])
        return box
