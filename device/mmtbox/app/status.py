"""What a running box tells the rest of the Pi: a status file, and systemd's notifications."""

import json
import os
import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

SERVICE_RUNTIME_DIR = "/run/mmtbox"

# A status that is this old is taken to mean that the box is not running. Source: convention.
STALE_S = 5.0


def runtime_dir() -> Path | None:
    """The folder in memory that systemd gives the service. None when the box is run by hand."""
    folder = os.environ.get("RUNTIME_DIRECTORY")
    return Path(folder) if folder else None


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def write_status(status: dict[str, Any] | None) -> None:
    """None withdraws it. A failure here is never worth stopping an exam for."""
    if folder := runtime_dir():
        with suppress(OSError):
            if status is None:
                (folder / "status.json").unlink()
                return
            draft = folder / "status.draft"
            draft.write_text(json.dumps(status | {"written_s": time.monotonic()}))
            draft.replace(folder / "status.json")


def read_status() -> dict[str, Any] | None:
    """The running service's status, or None if it is stopped or hung. May raise PermissionError."""
    path = (runtime_dir() or Path(SERVICE_RUNTIME_DIR)) / "status.json"
    try:
        status: dict[str, Any] = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    return status if abs(time.monotonic() - status.pop("written_s")) < STALE_S else None
