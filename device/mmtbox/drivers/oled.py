"""The 128×64 OLED, through luma.oled."""

from typing import Any

import numpy as np
from luma.core.error import Error as LumaError
from luma.core.interface.serial import i2c
from luma.oled.device import sh1106, ssd1306
from numpy.typing import NDArray
from PIL.Image import Image

from mmtbox.core.settings import ScreenSettings

RETRY_S = 1.0
NO_OPERATION, COLUMN_RANGE, PAGE_RANGE, SET_PAGE = 0xE3, 0x21, 0x22, 0xB0
SH1106_FIRST_COLUMN = (0x02, 0x10)  # its memory is four columns wider than the glass


class Oled:
    """A dead screen never stops an exam: it is noted, and set up afresh when it answers again."""

    def __init__(self, bus: Any, settings: ScreenSettings) -> None:
        # Given a bus, luma writes 32 bytes at a time, so a redraw never keeps the IMU waiting.
        self._bus, self._settings = bus, settings
        controller = sh1106 if settings.controller == "sh1106" else ssd1306
        # luma sets a panel up only in __init__, and never frees a device. So one is made, and used again.
        self._device: Any = controller.__new__(controller)
        self._is_set_up = False
        self._pages: NDArray[np.uint8] | None = None
        self._due_s = 0.0
        self.problem: str | None = None

    def show(self, image: Image, now_s: float) -> bool:
        """Whether the picture reached the panel."""
        if now_s < self._due_s:
            return False
        try:
            if not self._is_set_up:
                self._set_up()
            self._send(image)
        except (OSError, LumaError):
            self.problem = f"no answer at 0x{self._settings.address:02X}; check SDA, SCL and power"
            self._due_s, self._is_set_up = now_s + RETRY_S, False
            return False
        self.problem = None
        return True

    def _send(self, image: Image) -> None:
        """Only the pages that differ, or all if none does, since a resend is how a dead panel is noticed.

        luma's own `display` packs pixel by pixel, which took a fifth of the box's processor time.
        """
        pages = np.packbits(np.array(self._device.preprocess(image)), axis=0, bitorder="little")
        changed = (
            np.flatnonzero((pages != self._pages).any(axis=1)).tolist() if self._pages is not None else []
        )
        for page in changed or range(len(pages)):
            if self._settings.controller == "sh1106":
                self._device.command(SET_PAGE + page, *SH1106_FIRST_COLUMN)
            else:
                self._device.command(COLUMN_RANGE, 0, image.width - 1, PAGE_RANGE, page, page)
            self._device.data(pages[page].tolist())
        self._pages = pages

    def _set_up(self) -> None:
        interface = i2c(bus=self._bus, address=self._settings.address)
        interface.command(NO_OPERATION)  # each __init__ adds an exit hook, so wait for the panel to answer
        self._device.__init__(interface, rotate=2 if self._settings.upside_down else 0)
        self._device.persist = True  # the last words stay up while the Pi shuts down
        self._is_set_up, self._pages = True, None

    def close(self) -> None:
        self._bus.close()
