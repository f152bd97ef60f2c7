"""The one seam between the drivers and the world: a Raspberry Pi, or `mmtbox.sim`."""

import time
from pathlib import Path
from typing import Any, Protocol

import smbus2

from mmtbox.core.errors import HardwareError

# Links by id survive replugging, but most CH340s have none.
_SERIAL_PATTERNS = ("serial/by-id/*", "ttyACM*", "ttyUSB*")


class Hardware(Protocol):
    simulated: bool
    real_time: bool  # whether time passes even while nobody sleeps

    def now_s(self) -> float: ...
    def sleep(self, duration_s: float) -> None: ...
    def open_i2c(self, bus: int) -> Any: ...
    def serial_path(self, configured: str) -> str | None: ...
    def gpio(self) -> Any: ...


class RaspberryPi:
    simulated = False
    real_time = True

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def open_i2c(self, bus: int) -> Any:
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
            from RPi import GPIO
        except (ImportError, RuntimeError, OSError) as error:
            raise HardwareError(
                f"buttons: cannot load RPi.GPIO ({error}); install rpi-lgpio, or try `mmtbox demo`"
            ) from None
        return GPIO
