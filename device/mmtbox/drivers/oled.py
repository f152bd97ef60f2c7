"""The 128×64 OLED, through luma.oled."""

from typing import Any

from luma.core.error import Error as LumaError
from luma.core.interface.serial import i2c
from luma.oled.device import sh1106, ssd1306
from PIL.Image import Image

from mmtbox.settings import ScreenSettings

RETRY_S = 1.0
NO_OPERATION = 0xE3


class Oled:
    """A dead screen never stops an exam: it is noted, and set up afresh when it answers again."""

    def __init__(self, bus: Any, settings: ScreenSettings) -> None:
        # Given a bus, luma writes 32 bytes at a time, so a redraw never keeps the IMU waiting.
        self._bus, self._settings = bus, settings
        controller = sh1106 if settings.controller == "sh1106" else ssd1306
        # luma sets a panel up only in __init__, and never frees a device. So one is made, and used again.
        self._device: Any = controller.__new__(controller)
        self._is_set_up = False
        self._due_s = 0.0
        self.problem: str | None = None

    def show(self, image: Image, now_s: float) -> bool:
        """Whether the picture reached the panel."""
        if now_s < self._due_s:
            return False
        try:
            if not self._is_set_up:
                self._set_up()
            self._device.display(image)
        except (OSError, LumaError):
            self.problem = f"no answer at 0x{self._settings.address:02X}; check SDA, SCL and power"
            self._due_s, self._is_set_up = now_s + RETRY_S, False
            return False
        self.problem = None
        return True

    def _set_up(self) -> None:
        interface = i2c(bus=self._bus, address=self._settings.address)
        interface.command(NO_OPERATION)  # each __init__ adds an exit hook, so wait for the panel to answer
        self._device.__init__(interface, rotate=2 * self._settings.upside_down)
        self._device.persist = True  # the last words stay up while the Pi shuts down
        self._is_set_up = True

    def close(self) -> None:
        self._bus.close()
