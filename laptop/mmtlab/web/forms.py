"""Taking a form: it acts once, a mistake returns to it, and its success is said on the next page."""

import hashlib
import secrets
from collections.abc import Callable
from functools import wraps
from typing import Any

import flask
from flask.typing import ResponseReturnValue
from werkzeug import Response

from mmtbox.core.errors import MmtError
from mmtlab.web.workspace import Submission, workspace

View = Callable[..., ResponseReturnValue]


def acting_once(act: Callable[[], ResponseReturnValue]) -> ResponseReturnValue:
    """Answers a form. The same form from the same page, as in a double click, gets the first one's answer."""
    request = flask.request
    fields = request.get_data() if request.mimetype == "application/x-www-form-urlencoded" else b""
    once = request.args.get("once") or secrets.token_hex(8)
    flask.g.submission = key = hashlib.sha256(repr((request.path, once, fields)).encode()).hexdigest()[:16]
    submission = workspace().submissions.setdefault(key, Submission())
    with submission.lock:
        if submission.location:
            submission.is_told = False  # The browser has dropped the first answer.
            return flask.redirect(submission.location, 303)
        answer = act()
        if isinstance(answer, Response):
            submission.location = answer.location
        return answer


def go_to(endpoint: str, message: str = "", **values: Any) -> ResponseReturnValue:
    """Ends a form that has been acted on. The next page says `message`."""
    if message:
        workspace().submissions[flask.g.submission].message = message
        values["done"] = flask.g.submission
    return flask.redirect(flask.url_for(endpoint, **values), 303)


def returns_to(form_page: View) -> Callable[[View], View]:
    """If the form cannot be acted on, shows its page again, with what was typed and what is wrong."""

    def decorate(view: View) -> View:
        @wraps(view)
        def answer(**values: Any) -> ResponseReturnValue:
            try:
                return view(**values)
            except MmtError as error:
                flask.g.error, flask.g.typed = error, flask.request.form
                return flask.make_response(form_page(**values), 400)

        return answer

    return decorate


def field_of(name: str) -> str:
    """What was typed into the form. Empty if it has no such field."""
    return flask.request.form.get(name, "").strip()
