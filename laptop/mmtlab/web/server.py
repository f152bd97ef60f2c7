"""Serving an archive on loopback, to the one browser that this start opened."""

import ctypes
import hmac
import logging
import mimetypes
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import flask
import waitress
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from mmtbox.core.errors import ExamError, MmtError
from mmtbox.core.settings import SignalSettings
from mmtbox.signals.filters import EmgFilter
from mmtlab.archive.layout import scratch_of
from mmtlab.archive.remote import Route
from mmtlab.pages.charts import chart
from mmtlab.web import boxes, exams, patients, research, today, upkeep
from mmtlab.web.forms import acting_once
from mmtlab.web.ssh_access import SshAccess
from mmtlab.web.workspace import Workspace, page, workspace

LOOPBACK = "127.0.0.1"
MAX_FORM_BYTES, MAX_BACKUP_BYTES = 1_000_000, 10**12
LAST_PAGE_S = 0.5  # for the page that says that it has closed
POLICY = (
    "default-src 'none'; img-src data:; style-src 'self' 'unsafe-inline'; script-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    ("Content-Security-Policy", POLICY),
    ("Cache-Control", "no-store"),  # or an erased patient would stay in the browser's cache
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
]


class Guard:
    """Refuses a request whose path lacks the token. A cookie would also go to other local servers."""

    def __init__(self, app: WSGIApplication, host: str, token: str) -> None:
        self._app, self._host, self._token = app, host, token

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        token, _, path = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        if not (hmac.compare_digest(token.encode(), self._token.encode()) and self._is_own(environ)):
            start_response("403 Forbidden", [("Content-Type", "text/plain"), *_HEADERS])
            return [b"This address is not valid, or no longer. Open mmtbox again.\n"]
        environ["SCRIPT_NAME"], environ["PATH_INFO"] = f"/{token}", f"/{path}"

        def with_headers(status: str, headers: list[tuple[str, str]], error: Any = None) -> Any:
            others = [each for each in headers if each[0] != "Cache-Control"]
            return start_response(status, [*others, *_HEADERS], error)

        return self._app(environ, with_headers)

    def _is_own(self, environ: WSGIEnvironment) -> bool:
        origin = f"http://{self._host}"
        is_from_elsewhere = environ.get("HTTP_ORIGIN", origin) != origin or (
            environ["REQUEST_METHOD"] != "GET"
            and environ.get("HTTP_SEC_FETCH_SITE", "same-origin") != "same-origin"
        )
        return environ.get("HTTP_HOST") == self._host and not is_from_elsewhere


class _App(flask.Flask):
    def dispatch_request(self) -> ResponseReturnValue:
        dispatch = super().dispatch_request
        if flask.request.method == "POST":
            return acting_once(dispatch)
        try:
            return dispatch()
        except ExamError:  # A disk can spoil a file and leave its size and time, so the index cannot tell.
            flask.g.archive = workspace().read_afresh()
            return dispatch()


def make_app(workspace: Workspace) -> flask.Flask:
    for suffix, kind in {".js": "javascript", ".css": "css", ".html": "html"}.items():
        mimetypes.add_type(f"text/{kind}", suffix)  # Windows's registry may have another type for it.
    app = _App("mmtlab.web")
    app.extensions["workspace"] = workspace
    app.config["MAX_CONTENT_LENGTH"] = MAX_FORM_BYTES
    for module in (today, patients, exams, boxes, research, upkeep):
        app.register_blueprint(module.views)
    app.register_error_handler(MmtError, _error_page)
    app.register_error_handler(HTTPException, _error_page)
    return app


def _error_page(error: Exception) -> tuple[str, int]:
    """Says what went wrong. It reads no exam, since the archive may be what is wrong."""
    status = 400
    if isinstance(error, HTTPException):
        status, cause = error.code or 500, getattr(error, "original_exception", None) or error
        error = MmtError(repr(cause))
    flask.g.error = error
    return page("app/error.html", is_gone=status in (404, 405)), status


def serve(
    archive: Path, route: Route, open_arguments: Sequence[str], on_ready: Callable[[str], object]
) -> None:
    """Serves until Quit is pressed. `on_ready` gets the address."""
    has_quit, token = threading.Event(), secrets.token_urlsafe(24)
    listener = socket.create_server((LOOPBACK, 0))  # It closes with the process, as the server's threads do.
    workspace = Workspace(
        folder=archive,
        ssh=SshAccess(route, Path.home() / ".ssh"),
        scratch=scratch_of(archive),
        open_arguments=open_arguments,
        quit=lambda: threading.Timer(LAST_PAGE_S, has_quit.set).start(),
    )

    def tidy(*_: object) -> bool:
        """Leaves no process and no backup behind. Version 0.2 kept its backups in the temporary folder."""
        for job in list(workspace.jobs.values()):
            job.stop()
        old = Path(tempfile.gettempdir()).glob("mmtlab-????????/backup")
        for folder in (workspace.scratch, *(each for each in old if not each.parent.is_symlink())):
            shutil.rmtree(folder, ignore_errors=True)
        return False  # so that Windows goes on to its next handler

    tidy()  # The last run may have been killed.
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):  # An exception would let a second one stop `tidy`.
        if signal.getsignal(number := getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(number, lambda *_: workspace.quit())
    if sys.platform == "win32":  # Closing the window ends the process as soon as its handlers return.
        on_closing = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(tidy)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(on_closing, True)
    try:
        # These are slow the first time, and no page should wait for them.
        EmgFilter(1000, SignalSettings())
        workspace.current_archive()
        with chart("", "", "", ""):
            pass
        host = f"{LOOPBACK}:{listener.getsockname()[1]}"
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        guarded = Guard(make_app(workspace), host, token)
        server = waitress.create_server(guarded, sockets=[listener], max_request_body_size=MAX_BACKUP_BYTES)
        threading.Thread(target=server.run, daemon=True).start()
        on_ready(f"http://{host}/{token}/")
        while not has_quit.wait(0.5):  # With no timeout, Windows would not notice Ctrl-C.
            pass
    finally:
        tidy()
