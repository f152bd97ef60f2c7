"""The one seam between the drivers and the world: a Raspberry Pi, or `mmtbox.sim`."""

import hashlib
import tempfile
import time
from contextlib import chdir
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from mmtbox.core.dates import EARLIEST_DATE, HARDWARE_CLOCK, NETWORK
from mmtbox.core.errors import HardwareError

# Links by id survive replugging, but most CH340s have none.
_SERIAL_PATTERNS = ("serial/by-id/*", "ttyACM*", "ttyUSB*")

# A hardware clock is trusted only if it is within this of the system's time. Source: convention.
RTC_AGREES_S = 60.0


class Hardware(Protocol):
    simulated: bool
    real_time: bool  # whether time passes even while nobody sleeps
    is_shared: bool  # whether another process can reach the same parts

    def now_s(self) -> float: ...
    def sleep(self, duration_s: float) -> None: ...
    def open_i2c(self, bus: int) -> Any: ...
    def serial_path(self, configured: str) -> str | None: ...
    def gpio(self) -> Any: ...
    def is_voltage_low(self) -> bool: ...
    def date_source(self) -> str | None: ...
    def boot_id(self) -> str: ...
    def pi_id(self) -> str: ...


class RaspberryPi:
    simulated = False
    real_time = is_shared = True

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def open_i2c(self, bus: int) -> Any:
        import smbus2  # late, since it needs Linux

        try:
            return smbus2.SMBus(bus)
        except OSError as error:
            raise HardwareError(
                f"/dev/i2c-{bus}: {error.strerror}; enable I2C and join the i2c group, or try `mmtbox demo`"
            ) from None

    def serial_path(self, configured: str) -> str | None:
        if configured != "auto":
            return configured
        found = (path for pattern in _SERIAL_PATTERNS for path in sorted(Path("/dev").glob(pattern)))
        return next(map(str, found), None)

    def gpio(self) -> Any:
        try:
            # On import, lgpio makes a pipe in the working folder, which may be anyone's.
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                from RPi import GPIO
        except (ImportError, RuntimeError, OSError) as error:
            raise HardwareError(
                f"buttons: cannot load RPi.GPIO ({error}); install rpi-lgpio, or try `mmtbox demo`"
            ) from None
        return GPIO

    def is_voltage_low(self) -> bool:
        """Whether the supply fell under 4.63 V in the last two seconds. A Pi Zero cannot tell."""
        return any(_text(monitor / "in0_lcrit_alarm") == "1" for monitor in self._voltage_monitors)

    def date_source(self) -> str | None:
        """Says what has set the system's clock. With none, it only went on from where it stopped."""
        if (self._root / "run/systemd/timesync/synchronized").exists():
            return NETWORK
        return HARDWARE_CLOCK if self._has_running_rtc else None

    def boot_id(self) -> str:
        return _text(self._root / "proc/sys/kernel/random/boot_id")

    def pi_id(self) -> str:
        """Tells this Pi from any other, by a hash of its serial number."""
        serial_number = _text(self._root / "sys/firmware/devicetree/base/serial-number")
        return hashlib.sha256(serial_number.encode()).hexdigest()[:8]

    @cached_property
    def _voltage_monitors(self) -> list[Path]:
        monitors = (self._root / "sys/class/hwmon").glob("hwmon*")
        return [monitor for monitor in monitors if _text(monitor / "name") == "rpi_volt"]

    @cached_property
    def _has_running_rtc(self) -> bool:
        """Whether a hardware clock kept the time. One with no cell starts from 1970 or 2000."""
        readings = [_text(rtc / "since_epoch") for rtc in (self._root / "sys/class/rtc").glob("rtc*")]
        agrees = any(text.isdecimal() and abs(int(text) - time.time()) < RTC_AGREES_S for text in readings)
        return agrees and date.today() >= EARLIEST_DATE


def reader_processes() -> Any:
    """Starts the small process that the sensors' readers are forked from, and gives its context.

    They then share its memory, and one that dies is replaced at once.
    """
    import multiprocessing.forkserver

    multiprocessing.set_forkserver_preload(["mmtbox.drivers.readers"])
    multiprocessing.forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
