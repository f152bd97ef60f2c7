"""What every page shares: the archive, its boxes, and the long work that runs beside the server."""

import secrets
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, cast

import flask

from mmtbox.core.errors import DataError
from mmtbox.store.exam_folder import INDEX
from mmtlab.archive.archive import Archive
from mmtlab.archive.box_list import HOTSPOT, read_box_list
from mmtlab.archive.index import state_of
from mmtlab.archive.layout import SIMULATED_BOX
from mmtlab.archive.naming import result_of, title_of
from mmtlab.pages.rendering import render
from mmtlab.reporting.courses import CourseCache
from mmtlab.web.advice import ADVICE
from mmtlab.web.jobs import Job, JobStep
from mmtlab.web.ssh_access import HostKey, SshAccess


@dataclass
class Submission:
    """A form that was sent. Once acted on, it has a `location` to go to, and perhaps a message."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    location: str = ""
    message: str = ""
    is_told: bool = False


@dataclass(kw_only=True)
class Workspace:
    folder: Path  # the archive's
    ssh: SshAccess
    scratch: Path  # for a backup on its way in or out
    open_arguments: Sequence[str]
    quit: Callable[[], None]
    jobs: dict[str, Job] = field(default_factory=dict)
    submissions: dict[str, Submission] = field(default_factory=dict)
    courses: CourseCache = field(default_factory=CourseCache)
    shown_keys: dict[tuple[str, str], HostKey] = field(default_factory=dict)  # by address and fingerprint
    backed_up: frozenset[str] | None = None  # what the archive held when the backup in `scratch` was begun
    is_backup_saved: bool = False
    lock: threading.RLock = field(default_factory=threading.RLock)
    _kept: tuple[int, Archive] | None = None

    def start(
        self, name: str, steps: Sequence[JobStep], home: str, then: Callable[[], object] = lambda: None
    ) -> None:
        """Starts the job, unless it is running. A second tab then joins that one."""
        reach = partial(self.ssh.arguments_for, archive=self.folder, answers={})
        with self.lock:
            if not self.is_running(name):
                self.jobs[name] = Job(steps, flask.url_for(home), then, reach)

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

    def read_afresh(self) -> Archive:
        """The archive, read from its files and not from its index."""
        with self.lock:
            self._kept = None
            with suppress(OSError):
                (self.folder / INDEX).unlink()
            return self.current_archive()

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
    """Fills a page. `action` makes a form's address. `typed` is a form that has come back with an `error`."""
    here, error = workspace(), flask.g.get("error")
    names = {SIMULATED_BOX: "Simulated ward"}
    with suppress(DataError):  # The first page says so, and it must not keep anyone from their patient.
        names |= read_box_list(here.folder).names
    return render(
        template,
        url=flask.url_for,
        action=partial(flask.url_for, once=secrets.token_hex(8)),
        endpoint=flask.request.endpoint or "",
        is_answer=flask.request.method != "GET",
        today=date.today(),
        done=_message(),
        jobs=_jobs_to_show(),
        is_running=here.is_running,
        error=error,
        typed=flask.g.get("typed", {}),
        advice=ADVICE,
        hotspot=HOTSPOT,
        box_name=lambda box_id: names.get(box_id, f"box {box_id}"),
        title_of=title_of,
        result_of=result_of,
        **values,
    )


def _message() -> str:
    """What the form that led here has done. It is said once."""
    submission = workspace().submissions.get(flask.request.args.get("done", ""))
    if not submission or submission.is_told:
        return ""
    submission.is_told = True
    return submission.message


def _jobs_to_show() -> dict[str, Job]:
    """The running jobs, and any that has ended: on the next page, and in each tab that watched it."""
    watched = flask.request.args.get("job")
    jobs = {name: job for name, job in list(workspace().jobs.items()) if not job.is_told or job.id == watched}
    for job in jobs.values():
        job.is_told = not job.is_running
    return jobs
