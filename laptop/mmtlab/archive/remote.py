"""Reaching a box: through the system's OpenSSH, or as a card in a reader."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from mmtbox.core.errors import TransferError
from mmtbox.formats.config import SYSTEM_CONFIG, SYSTEM_DATA_DIR
from mmtbox.link.wire import GREETING, VERSION, Wire
from mmtlab.archive.layout import BOX_ID

MAX_BANNER_LINES = 1000
_SSH_OPTIONS = ("-T", "-o", "ConnectTimeout=15", "-o", "ServerAliveInterval=10")
_SSH_FAULTS = {
    r"host key verification|identification has changed": "its host key is unknown or has changed; "
    "check the fingerprint: log in once with ssh, or add the box again in the browser",
    r"load key|identity file .* not accessible|unprotected private key": "ssh cannot use your key; "
    "check its path, and that only you may read it",
    r"permission denied \(|too many authentication": "refused your key or password; "
    "check the user name, and add your key with ssh-copy-id",
    r"could not resolve|invalid characters": "no host has that name; check it, or give the box's address",
    r"connect to host": "cannot be reached; check that the box is on, with SSH enabled, and on this network",
    r"bad configuration|unknown option|bad port|can't open user config": "ssh refuses its options; "
    "check --ssh",
    r"invalid choice: 'transfer'": "its mmtbox is too old; upgrade it with scripts/install_pi.sh",
}
_NO_COMMAND = (126, 127)


@dataclass(frozen=True)
class Route:
    """How to get there, and where things are on the far side."""

    ssh: str = "ssh"
    mmtbox: str = "mmtbox"
    data_dir: str | None = None
    config: str | None = None


class Connection:
    def __init__(self, wire: Wire, version: int, data_dir: str | None, config: str | None) -> None:
        self.wire, self.is_outdated = wire, version < VERSION
        self.box_id: str | None = self.ask("open", data_dir=data_dir, config=config)["box"]
        if self.box_id is not None and not BOX_ID.fullmatch(self.box_id):
            raise TransferError("gave no valid identity; upgrade mmtbox on the box")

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
            try:
                version = _await_greeting(process.stdout)
                yield Connection(Wire(process.stdout, process.stdin), version, route.data_dir, route.config)
            except EOFError:
                raise TransferError(_diagnose(process, messages)) from None
    except TransferError as error:
        raise TransferError(f"{host}: {error}") from None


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
        raise TransferError(f"cannot run {command[0]} ({error.strerror}); install OpenSSH's client") from None
    try:
        yield process
    finally:
        _hang_up(process)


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
                raise TransferError("its mmtbox speaks a newer format; upgrade mmtbox on this computer")
            return int(found[1])
    raise EOFError


def _diagnose(process: "subprocess.Popen[bytes]", messages: IO[bytes]) -> str:
    status = _hang_up(process)
    messages.seek(0)
    text = messages.read(100_000).decode(errors="replace").strip()
    lines = text.splitlines()
    said = [line for line in lines if re.search("[a-z]", line) and "Permanently added" not in line]
    last_words = f" ({' '.join(dict.fromkeys(said[-3:]))[-300:]})" if said else ""
    if status in _NO_COMMAND:
        remedy = "install it with scripts/install_pi.sh, or give its path with --mmtbox"
        return f"has no mmtbox command; {remedy}, in quotes if it has a ~{last_words}"
    if fault := ssh_fault(text):
        return fault + last_words
    return f"the connection broke off{last_words}; nothing is lost, so run the same command again"


def ssh_fault(said: str) -> str | None:
    """The cause and the remedy, from ssh's own words."""
    faults = (each for pattern, each in _SSH_FAULTS.items() if re.search(pattern, said, re.IGNORECASE))
    return next(faults, None)
