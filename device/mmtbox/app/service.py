"""The box as a service: its loop, its status file, and what it tells systemd."""

import json
import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmtbox.formats.config import runtime_dir

if TYPE_CHECKING:  # The box is slow to load, and "Starting" is shown first.
    from mmtbox.app.box import Box

log = logging.getLogger(__name__)

# The service writes its status and notifies systemd's watchdog at this interval. Source: convention.
HEARTBEAT_S = 1.0
# A status that is this old is taken to mean that the box is not running. Source: convention.
STALE_S = 5.0

SERVICE_RUNTIME_DIR = "/run/mmtbox"


def serve(box: "Box", after_tick: Callable[[], bool] = lambda: False) -> None:
    """Ticks until a long press, SIGTERM or Ctrl-C, or until `after_tick` returns true."""
    # A signal only asks: the loop stops between ticks, never halfway through storing something.
    stop = threading.Event()
    handlers = {each: signal.signal(each, lambda *_: stop.set()) for each in (signal.SIGINT, signal.SIGTERM)}
    beat_s = -math.inf
    try:
        while not (box.shutting_down or stop.is_set()):
            # A tick ends only if the reading thread, the grader, the card and the screen have all returned.
            box.tick()
            if time.monotonic() - beat_s >= HEARTBEAT_S:
                write_status(box.status())
                notify("READY=1" if beat_s == -math.inf else "WATCHDOG=1")
                beat_s = time.monotonic()
            if after_tick():
                break
    finally:
        notify("STOPPING=1")
        write_status(None)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def request_power_off() -> None:
    """Leaves the file on which mmtbox-poweroff.path powers off, since the service has no right to."""
    if folder := runtime_dir():
        (folder / "poweroff").touch()
    else:
        log.warning("all is saved; only the service powers the Pi off, so run `sudo poweroff`")


def notify(message: str) -> None:
    """Sends systemd a notification, if it is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


@contextmanager
def watchdog_relaxed() -> Iterator[None]:
    """Makes systemd's watchdog ten times as patient for a while."""
    usual_us = int(os.environ.get("WATCHDOG_USEC", "0"))
    notify(f"WATCHDOG_USEC={10 * usual_us}")
    try:
        yield
    finally:
        notify(f"WATCHDOG_USEC={usual_us}")


def write_status(status: dict[str, Any] | None) -> None:
    """Publishes the status, or withdraws it if None. A failure is never worth stopping an exam for."""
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
