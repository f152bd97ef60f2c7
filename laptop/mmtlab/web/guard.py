"""Only the browser that this start opened may use the server."""

import hmac
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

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
    """The token begins every path. A cookie would also go to any other server on this computer."""

    def __init__(self, app: "WSGIApplication", host: str, token: str) -> None:
        self._app, self._host, self._token = app, host, token

    def __call__(self, environ: "WSGIEnvironment", start_response: "StartResponse") -> Iterable[bytes]:
        token, _, path = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        if not (hmac.compare_digest(token.encode(), self._token.encode()) and self._is_own(environ)):
            start_response("403 Forbidden", [("Content-Type", "text/plain"), *_HEADERS])
            return [b"This address is not valid, or no longer. Open mmtbox again.\n"]
        environ["SCRIPT_NAME"], environ["PATH_INFO"] = f"/{token}", f"/{path}"

        def with_headers(status: str, headers: list[tuple[str, str]], error: Any = None) -> Any:
            others = [each for each in headers if each[0] != "Cache-Control"]
            return start_response(status, [*others, *_HEADERS], error)

        return self._app(environ, with_headers)

    def _is_own(self, environ: "WSGIEnvironment") -> bool:
        origin = f"http://{self._host}"
        is_from_elsewhere = environ.get("HTTP_ORIGIN", origin) != origin or (
            environ["REQUEST_METHOD"] != "GET"
            and environ.get("HTTP_SEC_FETCH_SITE", "same-origin") != "same-origin"
        )
        return environ.get("HTTP_HOST") == self._host and not is_from_elsewhere
