"""Sending pictures to the screen without waiting for the bus."""

import threading

from PIL.Image import Image

from mmtbox.core.settings import ScreenSettings
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.oled import Oled

# On closing, the box waits at most this long for the last picture to be sent. Source: convention.
LAST_PICTURE_S = 3.0


class Display:
    """In real time a thread does the sending, and the latest picture takes the place of any that waits."""

    def __init__(self, hardware: Hardware, settings: ScreenSettings) -> None:
        self._hardware, self._oled = hardware, Oled(hardware.open_i2c(settings.bus), settings)
        self._changed = threading.Condition()
        self._waiting: tuple[Image, bool] | None = None
        self._is_closing = False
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
        if not self._hardware.real_time:
            self._oled.show(image, self._hardware.now_s(), dim)
            return
        with self._changed:
            self._waiting = (image, dim)
            self._changed.notify()

    def close(self) -> None:
        """The last picture stays up."""
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(LAST_PICTURE_S)
        self._oled.close()

    def _keep_sending(self) -> None:
        try:
            while picture := self._next():
                self._oled.show(picture[0], self._hardware.now_s(), picture[1], lambda: bool(self._waiting))
        except Exception as error:  # handed over, so that the box does not go on behind a frozen screen
            self._failure = error

    def _next(self) -> tuple[Image, bool] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closing)
            picture, self._waiting = self._waiting, None
        return picture
