"""What every page shares: the archive, its boxes, and the long work that runs beside the server."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import flask

from mmtbox.core.errors import DataError
from mmtbox.core.progress import PLAIN_PROGRESS
from mmtlab.archive.archive import Archive
from mmtlab.archive.box_list import read_box_list
from mmtlab.archive.index import state_of
from mmtlab.archive.layout import SIMULATED_BOX
from mmtlab.archive.naming import result_of, title_of
from mmtlab.pages.rendering import render
from mmtlab.web.ssh_access import HostKey, SshAccess

_PROGRESS = re.compile(r"\[(\d+)%\] (.*)")
_FOR_A_TERMINAL = re.compile(r"^box [0-9a-f]{12}: | See \S.*report\.html$")


@dataclass
class JobStep:
    """One command of a job, and then what it said."""

    title: str
    arguments: Sequence[object]
    prints_json: bool = False
    subject: str = ""  # the host or file that its lines begin with, which `title` already names
    lines: list[str] = field(default_factory=list)
    has_failed: bool = False


class Job:
    """Runs `mmtlab` commands in turn, beside the server. One that fails does not stop the others."""

    def __init__(self, steps: Sequence[JobStep], then: Callable[[], object]) -> None:
        self.outcomes: list[JobStep] = []  # the steps that have ended
        self.doing, self.percent, self.is_running = steps[0].title, 0, True
        self._process: subprocess.Popen[str] | None = None
        self._is_stopped = False
        threading.Thread(target=self._run, args=(steps, then), daemon=True).start()

    def stop(self) -> None:
        self._is_stopped = True
        if self._process:
            self._process.terminate()

    def _run(self, steps: Sequence[JobStep], then: Callable[[], object]) -> None:
        try:
            for step in (step for step in steps if not self._is_stopped):
                self._run_step(step)
                self.outcomes.append(step)
            then()
        finally:
            self.is_running = False

    def _run_step(self, step: JobStep) -> None:
        self.doing, self.percent = step.title, 0
        with subprocess.Popen(
            [sys.executable, "-m", "mmtlab", *map(str, step.arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if step.prints_json else subprocess.PIPE,
            stderr=subprocess.PIPE if step.prints_json else subprocess.STDOUT,
            env=os.environ | {PLAIN_PROGRESS: "1", "PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
        ) as self._process:
            for line in filter(None, map(str.strip, self._process.stdout or self._process.stderr or ())):
                if progress := _PROGRESS.fullmatch(line):
                    self.doing, self.percent = f"{step.title}: {progress[2].lower()}", int(progress[1])
                else:
                    text = line.removeprefix("mmtlab: ").removeprefix(f"{step.subject}: ")
                    step.lines.append(_FOR_A_TERMINAL.sub("", text))
        step.has_failed = self._process.returncode != 0
        if step.has_failed and not step.lines:
            step.lines.append("It was stopped. Nothing is lost, so try again.")


_DONE = {
    "saved": "Saved.",
    "added": "The box is added.",
    "removed": "The box is off the list. Its exams stay.",
    "erased": "Erased. Each box erases its copies at the next fetch. Delete older backups yourself.",
    "shortcut": "There is now a shortcut on your desktop.",
}


@dataclass(kw_only=True)
class Workspace:
    folder: Path  # the archive's
    ssh: SshAccess
    scratch: Path  # for a backup on its way in or out
    open_arguments: Sequence[str]
    quit: Callable[[], None]
    jobs: dict[str, Job] = field(default_factory=dict)
    shown_keys: dict[tuple[str, str], HostKey] = field(default_factory=dict)  # by address and fingerprint
    backed_up: str = ""  # what the archive held when the backup in `scratch` was begun
    is_backup_saved: bool = False
    lock: threading.RLock = field(default_factory=threading.RLock)
    _kept: tuple[int, Archive] | None = None

    def start(self, name: str, steps: Sequence[JobStep], then: Callable[[], object] = lambda: None) -> None:
        """Starts the job, unless it is running. A second tab then joins that one."""
        with self.lock:
            if not self.is_running(name):
                self.jobs[name] = Job(steps, then)

    def current_archive(self, keep: bool = True) -> Archive:
        """The archive, which is read again only if a file has changed."""
        with self.lock:
            state = state_of(self.folder)
            if not (keep and self._kept and self._kept[0] == state):
                self._kept = None  # so that two are never in memory for long
                opened = Archive(self.folder, may_be_empty=True)
                if not keep:
                    return opened
                self._kept = state, opened
            return self._kept[1]

    def is_running(self, name: str) -> bool:
        return name in self.jobs and self.jobs[name].is_running


def workspace() -> Workspace:
    return cast(Workspace, flask.current_app.extensions["workspace"])


def archive() -> Archive:
    """The archive as it is at this request, with whatever a command has done beside the server."""
    if "archive" not in flask.g:
        # A request that may change it gets its own, since others may be reading the shared one.
        flask.g.archive = workspace().current_archive(keep=flask.request.method == "GET")
    return cast(Archive, flask.g.archive)


def page(template: str, **values: Any) -> str:
    here = workspace()
    names = {SIMULATED_BOX: "Simulated ward"}
    with suppress(DataError):  # The first page says so, and it must not keep anyone from their patient.
        names |= read_box_list(here.folder).names
    return render(
        template,
        url=flask.url_for,
        section=flask.request.blueprint,
        done=_DONE.get(flask.request.args.get("done", "")),
        jobs=here.jobs,
        box_name=lambda box_id: names.get(box_id, f"box {box_id}"),
        title_of=title_of,
        result_of=result_of,
        **values,
    )


def field_of(name: str) -> str:
    """What was typed into the form. Empty if it has no such field."""
    return flask.request.form.get(name, "").strip()


def go_to(endpoint: str, **values: Any) -> flask.typing.ResponseReturnValue:
    return flask.redirect(flask.url_for(endpoint, **values), 303)
