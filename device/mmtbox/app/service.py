"""Keeping a box running under systemd, or by hand."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable

from mmtbox.app.box import Box
from mmtbox.app.status import notify, runtime_dir, write_status

log = logging.getLogger(__name__)

# The service writes its status and notifies systemd's watchdog at this interval. Source: convention.
HEARTBEAT_S = 1.0


def serve(box: Box, after_tick: Callable[[], bool] = lambda: False) -> None:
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
    """The service has no right to power off. mmtbox-poweroff.path watches for this file, and has."""
    if folder := runtime_dir():
        (folder / "poweroff").touch()
    else:
        log.warning("all is saved; only the service powers the Pi off, so run `sudo poweroff`")
