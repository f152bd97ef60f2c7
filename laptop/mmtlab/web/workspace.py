"""What every page shares."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import flask

from mmtbox.core.errors import DataError
from mmtlab.archive.archive import Archive
from mmtlab.archive.box_list import read_box_list
from mmtlab.archive.index import state_of
from mmtlab.archive.layout import SIMULATED_BOX
from mmtlab.archive.naming import result_of, title_of
from mmtlab.pages.rendering import render
from mmtlab.web.jobs import Job, Step
from mmtlab.web.ssh_access import HostKey, SshAccess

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

    def start(self, name: str, steps: Sequence[Step], then: Callable[[], object] = lambda: None) -> None:
        """A second tab joins the job that is running."""
        with self.lock:
            if not self.is_running(name):
                self.jobs[name] = Job(steps, then)

    def current_archive(self, keep: bool = True) -> Archive:
        """It is read again only if a file has changed."""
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


def go_to(endpoint: str, **values: Any) -> flask.typing.ResponseReturnValue:
    return flask.redirect(flask.url_for(endpoint, **values), 303)
