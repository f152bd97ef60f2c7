"""The screen before the box runs, and after it has failed. Nothing that is slow to load is imported here."""

import gc
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mmtbox.app.service import watchdog_relaxed
from mmtbox.core.errors import CardError, ConfigError, HardwareError, MmtError, ModelError
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.oled import Oled
from mmtbox.formats.config import runtime_dir, screen_settings
from mmtbox.ui.canvas import Screen, render
from mmtbox.ui.screens import FaultReport, Notice

_TITLES = {
    ConfigError: "Stopped: settings",
    ModelError: "Stopped: model",
    CardError: "Stopped: card",
    HardwareError: "Stopped: hardware",
    Exception: "Stopped: software",
}
_FAILED = "failed"


def say_starting(hardware: Hardware, config: Path | None) -> None:
    """Shows "Starting", unless the reason for a failure is up while systemd tries again."""
    if not ((folder := runtime_dir()) and (folder / _FAILED).exists()):
        _show(hardware, config, Notice("mmtbox", "Starting", "One moment"))


def forget_failure() -> None:
    if folder := runtime_dir():
        (folder / _FAILED).unlink(missing_ok=True)


def load_filters() -> None:
    """Loads the last and slowest of the box's libraries."""
    with watchdog_relaxed():  # An exam that begins meanwhile has to wait for them.
        import scipy.signal  # noqa: F401
    gc.freeze()  # Else each full collection goes through them all, which takes longer than grading a lift.


def filter_loader() -> Callable[[], bool]:
    """Makes an `after_tick` for `serve`, which loads the filters while the patient is being chosen."""
    thread = threading.Thread(target=load_filters, name="loading filters")

    def after_tick() -> bool:
        if thread.ident is None:
            thread.start()
        return False

    return after_tick


@contextmanager
def failure_shown(hardware: Hardware, config: Path | None) -> Iterator[None]:
    """Puts any error on the screen, and raises it again."""
    try:
        yield
    except Exception as error:
        title = next(title for kind, title in _TITLES.items() if isinstance(error, kind))
        detail = str(error) if isinstance(error, MmtError) else f"{type(error).__name__}: {error}"
        without_folders = re.sub(r"(?<!\S)(?!/dev/)/\S*/", "", detail)
        _show(hardware, config, FaultReport(title, without_folders, ("Tell your technician", "")))
        if folder := runtime_dir():
            with suppress(OSError):
                (folder / _FAILED).touch()
        raise


def _show(hardware: Hardware, config: Path | None, screen: Screen) -> None:
    settings = screen_settings(config)
    with (
        suppress(HardwareError, ImportError),
        closing(Oled(hardware.open_i2c(settings.bus), settings)) as oled,
    ):
        oled.show(render(screen).image, hardware.now_s())
