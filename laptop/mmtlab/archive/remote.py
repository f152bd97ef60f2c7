"""Reaching a box: through the system's OpenSSH, or as a card in a reader."""

import atexit
import os
import re
import shlex
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from mmtbox.core.errors import TransferError, Trouble
from mmtbox.formats.config import SYSTEM_CONFIG, SYSTEM_DATA_DIR
from mmtbox.link.wire import GREETING, VERSION, Wire
from mmtlab.archive.layout import BOX_ID

MAX_BANNER_LINES = 1000
_SSH_OPTIONS = ("-T", "-o", "ConnectTimeout=15", "-o", "ServerAliveInterval=10")
_SILENT = "has stopped answering; nothing is lost, so switch it off and on, and try again"
_SSH_FAULTS = {
    r"host key verification|identification has changed": (
        "its host key is unknown or has changed; "
        "check the fingerprint: log in once with ssh, or add the box again in the browser",
        Trouble.HOST_KEY,
    ),
    r"load key|identity file .* not accessible|unprotected private key": (
        "ssh cannot use your key; check its path, and that only you may read it",
        Trouble.NO_SSH,
    ),
    r"too many authentication": (
        "ssh offered it too many keys; name yours with --ssh 'ssh -i KEY -o IdentitiesOnly=yes'",
        Trouble.LOGIN,
    ),
    r"permission denied \(": (
        "refused your key or password; check the user name, and add your key with ssh-copy-id",
        Trouble.LOGIN,
    ),
    r"could not resolve|invalid characters": (
        "no host has that name; check it, or give the box's address",
        Trouble.NO_SUCH_HOST,
    ),
    r"during banner exchange|server .* not responding": (_SILENT, Trouble.SILENT),
    r"connect to host": (
        "cannot be reached; check that the box is on, with SSH enabled, and on this network",
        Trouble.UNREACHABLE,
    ),
    # From OpenSSH 9.8, sshd hangs up at once on an address from which several logins have failed.
    r"exchange(_identification)?: .*(closed|reset|abort)|^connection (closed|reset) by \S+ port": (
        "hung up at once, as it does after several failed logins; wait half a minute, and try again",
        Trouble.SHUT_OUT,
    ),
    r"bad configuration|unknown option|bad port|can't open user config": (
        "ssh refuses its options; check --ssh",
        Trouble.NO_SSH,
    ),
    r"invalid choice: 'transfer'": (
        "its mmtbox is too old; upgrade it with scripts/install_pi.sh",
        Trouble.OLD_BOX,
    ),
}
_NO_COMMAND = (126, 127)


@dataclass(frozen=True)
class Route:
    """How to get there, and where things are on the far side."""

    ssh: str = "ssh"
    mmtbox: str = "mmtbox"
    data_dir: str | None = None
    config: str | None = None
    timeout_s: int = 120  # of silence. OpenSSH itself waits this long for a password.


class _SilenceError(Exception):
    """The far end has neither answered nor hung up. It is no `TransferError`, which costs only one exam."""


class _Watched:
    """A pipe to a process, which is ended if one read or write has to wait too long."""

    def __init__(self, process: "subprocess.Popen[bytes]", pipe: IO[bytes], timeout_s: float) -> None:
        self._process, self._pipe, self._timeout_s = process, pipe, timeout_s

    def __getattr__(self, name: str) -> Any:
        return partial(self._call, getattr(self._pipe, name))

    def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        timer, started_s = threading.Timer(self._timeout_s, self._process.kill), time.monotonic()
        timer.daemon = True
        timer.start()
        try:
            return method(*arguments)
        finally:
            timer.cancel()
            if time.monotonic() - started_s >= self._timeout_s:
                raise _SilenceError


class Connection:
    def __init__(self, wire: Wire, version: int, data_dir: str | None, config: str | None) -> None:
        self.wire, self.is_outdated = wire, version < VERSION
        self.box_id: str | None = self.ask("open", data_dir=data_dir, config=config)["box"]
        if self.box_id is not None and not BOX_ID.fullmatch(self.box_id):
            raise TransferError("gave no valid identity; upgrade mmtbox on the box", Trouble.OLD_BOX)

    def ask(self, request: str, **details: Any) -> dict[str, Any]:
        self.wire.send(do=request, **details)
        return self.wire.receive()


@contextmanager
def connect(host: str, route: Route) -> Iterator[Connection]:
    """Connects once, so a password is asked for once. Any failure is a `TransferError` with the host."""
    try:
        command, route = _plan(host, route)
        with tempfile.TemporaryFile() as messages, _started(command, messages) as process:
            assert process.stdin and process.stdout
            pipes = (process.stdout, process.stdin)
            incoming, outgoing = (cast(IO[bytes], _Watched(process, each, route.timeout_s)) for each in pipes)
            try:
                version = _await_greeting(incoming)
                yield Connection(Wire(incoming, outgoing), version, route.data_dir, route.config)
            except EOFError:
                raise _diagnose(process, messages) from None
    except TransferError as error:
        raise TransferError(f"{host}: {error}", error.trouble) from None


def _plan(host: str, route: Route) -> tuple[list[str], Route]:
    """The command that starts the box's end of the wire, and where that finds its files."""
    if not _is_folder(host):
        # The box's shell must see a leading ~ unquoted.
        home, command = ("~/", route.mmtbox[2:]) if route.mmtbox.startswith("~/") else ("", route.mmtbox)
        far_command = f"{home}{shlex.quote(command)} transfer"
        return [*words_of(route.ssh), *_SSH_OPTIONS, "--", host, far_command], route
    folder = Path(f"{host}/" if host.endswith(":") else host)  # "E:" alone is that drive's current folder
    if not folder.is_dir():
        raise TransferError("no such folder; give a host, or the folder where the card is mounted")
    on_card, config = (folder / path.relative_to("/") for path in (SYSTEM_DATA_DIR, SYSTEM_CONFIG))
    data_dir = folder / route.data_dir.lstrip("/\\") if route.data_dir else on_card
    return [sys.executable, "-m", "mmtbox", "transfer"], Route(
        data_dir=str((data_dir if route.data_dir or on_card.is_dir() else folder).absolute()),
        config=route.config or (str(config) if config.exists() else None),
        timeout_s=route.timeout_s,
    )


def _is_folder(host: str) -> bool:
    """Whether the host is a path. A backslash says so, except in a user's name such as WARD\\ann@box."""
    if host.startswith("ssh://") or not host:
        return False
    has_drive = re.fullmatch(r"[A-Za-z]:([^:]*)", host) is not None
    has_backslash = "\\" in host.rpartition("@")[2]
    return has_drive or has_backslash or "/" in host or Path(host, "box-id").exists()


def words_of(command: str) -> list[str]:
    """Splits a command as a shell would, but keeps a backslash that escapes no space or quote."""
    if os.path.isfile(command):  # noqa: PTH113, since a command may be too long for a path
        return [command]
    try:
        words = shlex.split(re.sub(r"""\\(?![ "'])""", "\0", command))
    except ValueError as error:
        raise TransferError(f"--ssh cannot be read ({error}); check its quotes") from None
    if not words:
        raise TransferError("--ssh is empty; leave it out")
    words = [word.replace("\0", "\\") for word in words]
    return [os.path.expanduser(words[0]), *words[1:]]  # noqa: PTH111, which would respell the rest


@contextmanager
def _started(command: list[str], messages: IO[bytes]) -> Iterator["subprocess.Popen[bytes]"]:
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=messages)
    except OSError as error:
        problem = f"cannot run {command[0]} ({error.strerror}); install OpenSSH's client"
        raise TransferError(problem, Trouble.NO_SSH) from None
    atexit.register(kill := process.kill)  # for Quit, while a page's thread is waiting here
    try:
        yield process
    except _SilenceError:
        raise TransferError(_SILENT, Trouble.SILENT) from None
    finally:
        _hang_up(process)
        atexit.unregister(kill)


def _hang_up(process: "subprocess.Popen[bytes]") -> int:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            assert pipe
            pipe.close()
    try:
        return process.wait(timeout=5)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


def _await_greeting(incoming: IO[bytes]) -> int:
    """Returns the version of the wire that the box speaks."""
    for _ in range(MAX_BANNER_LINES):
        if found := re.fullmatch(GREETING + rb"(\d+)\n", incoming.readline(10_000)):
            if int(found[1]) > VERSION:
                problem = "its mmtbox speaks a newer format; upgrade mmtbox on this computer"
                raise TransferError(problem, Trouble.OLD_LAPTOP)
            return int(found[1])
    raise EOFError


def _diagnose(process: "subprocess.Popen[bytes]", messages: IO[bytes]) -> TransferError:
    status = _hang_up(process)
    messages.seek(0)
    text = messages.read(100_000).decode(errors="replace").strip()
    if status in _NO_COMMAND:
        remedy = (
            "install it with scripts/install_pi.sh, or give its path with --mmtbox, in quotes if it has a ~"
        )
        return TransferError(f"has no mmtbox command; {remedy}{_last_words(text)}", Trouble.NOT_SET_UP)
    return ssh_error(text)


def ssh_error(said: str) -> TransferError:
    """The cause and the remedy, from ssh's own words."""
    for pattern, (fault, trouble) in _SSH_FAULTS.items():
        if re.search(pattern, said, re.IGNORECASE):
            return TransferError(fault + _last_words(said), trouble)
    remedy = "nothing is lost, so run the same command again"
    return TransferError(f"the connection broke off{_last_words(said)}; {remedy}", Trouble.BROKEN_OFF)


def _last_words(said: str) -> str:
    lines = [
        line for line in said.splitlines() if re.search("[a-z]", line) and "Permanently added" not in line
    ]
    return f" ({' '.join(dict.fromkeys(lines[-3:]))[-300:]})" if lines else ""


def output_of(command: list[str], timeout_s: float) -> tuple[str, str]:
    """Runs one of OpenSSH's programs, and returns its output and its messages."""
    with tempfile.TemporaryFile() as messages:
        with _started(command, messages) as process:
            assert process.stdin and process.stdout
            process.stdin.close()
            output = _Watched(process, process.stdout, timeout_s).read()
        messages.seek(0)
        return output.decode(errors="replace"), messages.read().decode(errors="replace")
