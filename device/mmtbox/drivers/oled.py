"""The 128×64 OLED, and the thread that sends it pictures. luma.oled knows how to set each panel up."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from luma.oled.device import sh1106, ssd1306
from numpy.typing import NDArray
from PIL.Image import Image

from mmtbox.core.settings import ScreenSettings
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.i2c import I2cDevice

# A panel that did not answer is tried again after this long. Source: convention.
RETRY_S = 1.0
# The panel's set-up and whole picture are sent again at this interval, since a dip in power switches it off.
# Source: convention.
REFRESH_S = 2.0

CONTRAST, COLUMN_RANGE, PAGE_RANGE, SET_PAGE, HIGH_COLUMN, OFF, ON = 0x81, 0x21, 0x22, 0xB0, 0x10, 0xAE, 0xAF
COMMANDS, PIXELS = 0x00, 0x40
BLOCK_BYTES = 32  # the most that SMBus takes, and short enough never to keep the motion sensor waiting
DIM_CONTRAST = 1
PAGES, WIDTH = 8, 128
SH1106_MARGIN = 2  # its memory is four columns wider than the glass

# On closing, the box waits at most this long for the last picture to be sent. Source: convention.
LAST_PICTURE_S = 3.0


class _CommandBuffer:
    """Takes down how luma sets a panel up."""

    def __init__(self) -> None:
        self.commands: list[tuple[int, ...]] = []

    def command(self, *command: int) -> None:
        self.commands.append(command)

    def data(self, pixels: object) -> None:
        """Drops the pixels with which luma would blank the panel."""

    def cleanup(self) -> None:
        """Does nothing. luma calls it at exit."""


class Oled:
    """Draws on the panel. A dead one never stops an exam: it is set up afresh when it answers again.

    After a dip in power a panel still answers, switched off, and it cannot be read back. So its whole
    set-up and picture are sent again every two seconds, without luma's blanking, which would flicker.
    """

    def __init__(self, bus: Any, settings: ScreenSettings) -> None:
        self._chip, self._settings = I2cDevice(bus, settings.address), settings
        controller, buffer = sh1106 if settings.controller == "sh1106" else ssd1306, _CommandBuffer()
        controller(buffer)
        set_up, (_, self._full_contrast), *_ = buffer.commands
        self._set_up = set_up[set_up.index(OFF) + 1 :]
        self._due_s = 0.0
        self._next_page = 0
        self._contrast: int | None = None
        self.problem: str | None = None
        self._forget_panel()

    def show(
        self, image: Image, now_s: float, dim: bool = False, is_outdated: Callable[[], bool] = lambda: False
    ) -> bool:
        """Sends a picture, and says whether the panel answered. It breaks off once `is_outdated`."""
        if now_s < self._due_s:
            return False
        pixels = np.array(image)[::-1, ::-1] if self._settings.upside_down else np.array(image)
        # luma's own `display` packs pixel by pixel, which took a fifth of the box's processor time.
        pages = np.packbits(pixels, axis=0, bitorder="little")
        try:
            if (contrast := DIM_CONTRAST if dim else self._full_contrast) != self._contrast:
                self._command(CONTRAST, contrast)
                self._contrast = contrast
            self._send_changes(pages, is_outdated)
            self._refresh(pages, now_s, is_outdated)
        except OSError as error:
            self.problem = self._chip.problem_from(error)
            self._due_s = now_s + RETRY_S
            self._forget_panel()
            return False
        self.problem = None
        return True

    def close(self) -> None:
        self._chip.close()

    def _forget_panel(self) -> None:
        self._sent: dict[int, NDArray[np.uint8]] = {}
        self._contrast = None
        self._to_refresh: list[int] = []
        self._refresh_s = -math.inf

    def _send_changes(self, pages: NDArray[np.uint8], is_outdated: Callable[[], bool]) -> None:
        for _ in range(PAGES):
            page, self._next_page = self._next_page, (self._next_page + 1) % PAGES
            if page in self._sent and len(changed := np.flatnonzero(pages[page] != self._sent[page])):
                self._send(pages, page, int(changed[0]), int(changed[-1]))
                if is_outdated():
                    return

    def _refresh(self, pages: NDArray[np.uint8], now_s: float, is_outdated: Callable[[], bool]) -> None:
        if not self._to_refresh and now_s >= self._refresh_s:
            self._command(*self._set_up)
            self._to_refresh, self._refresh_s = list(range(PAGES)), now_s + REFRESH_S
        while self._to_refresh:
            self._send(pages, self._to_refresh.pop(0), 0, WIDTH - 1)
            if not self._to_refresh:
                self._command(CONTRAST, self._contrast or self._full_contrast, ON)
            elif is_outdated():
                return

    def _send(self, pages: NDArray[np.uint8], page: int, first: int, last: int) -> None:
        if self._settings.controller == "sh1106":
            high, low = divmod(first + SH1106_MARGIN, 16)
            place = [SET_PAGE + page, low, HIGH_COLUMN + high]
        else:
            place = [COLUMN_RANGE, first, last, PAGE_RANGE, page, page]
        columns = pages[page, first : last + 1].tolist()
        blocks = [(PIXELS, columns[at : at + BLOCK_BYTES]) for at in range(0, len(columns), BLOCK_BYTES)]
        self._chip.write_blocks([(COMMANDS, place), *blocks])
        self._sent[page] = pages[page]

    def _command(self, *command: int) -> None:
        self._chip.write_blocks([(COMMANDS, command)])


class Display:
    """Sends pictures without waiting for the bus. The latest takes the place of any that is still waiting."""

    def __init__(self, hardware: Hardware, settings: ScreenSettings) -> None:
        self._hardware, self._oled = hardware, Oled(hardware.open_i2c(settings.bus), settings)
        self._waiting: deque[tuple[Image, bool]] = deque(maxlen=1)
        self._wake_ups: queue.SimpleQueue[bool] = queue.SimpleQueue()  # False stops the thread
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._keep_sending, name="screen", daemon=True)
        if hardware.real_time:
            self._thread.start()

    @property
    def problem(self) -> str | None:
        return self._oled.problem

    def show(self, image: Image, dim: bool = False) -> None:
        if self._failure:
            raise self._failure
        self._waiting.append((image, dim))
        if self._hardware.real_time:
            self._wake_ups.put(True)
        else:
            self._send_waiting()

    def close(self) -> None:
        """Sends the last picture, which stays up, and lets go of the bus."""
        self._wake_ups.put(False)
        if self._thread.is_alive():
            self._thread.join(LAST_PICTURE_S)
        self._oled.close()

    def _keep_sending(self) -> None:
        try:
            while self._wake_ups.get():
                self._send_waiting()
        except Exception as error:  # handed over, so that the box does not go on behind a frozen screen
            self._failure = error

    def _send_waiting(self) -> None:
        if self._waiting:
            image, dim = self._waiting.pop()
            self._oled.show(image, self._hardware.now_s(), dim, lambda: bool(self._waiting))
