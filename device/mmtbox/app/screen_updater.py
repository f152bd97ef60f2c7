"""What goes to the screen and when: the dialog's picture, the box's banners over it, and the dimming."""

import math

from PIL.Image import Image

from mmtbox.drivers.oled import Display
from mmtbox.ui.canvas import HEIGHT, SMALL, Moving, Screen, render

# A live screen is redrawn no more often than this. Source: convention.
LIVE_REDRAW_S = 0.15
# An unchanged screen is sent again at this interval, which is how a dead panel is noticed.
# Source: convention.
RESEND_S = 1.0
# The low-battery banner shows for this long at a time. Source: convention.
BLINK_S = 1.0
# The low-battery banner comes back at this interval. Source: convention.
BLINK_EVERY_S = 3.0

TITLE_WIDTH = 98  # the DEMO mark stays in sight


class ScreenUpdater:
    def __init__(self, display: Display, badge: str) -> None:
        self._display, self._badge = display, badge
        self.screen: Screen | None = None
        self.footer = ""  # a banner in place of the keys
        self.is_voltage_low = self.is_dim = False
        self._drawn: tuple[object, ...] = ()
        self._image: Image | None = None
        self._drawn_s = -math.inf

    def is_due(self, now_s: float) -> bool:
        return not isinstance(self.screen, Moving) or now_s - self._drawn_s >= LIVE_REDRAW_S

    def show(self, screen: Screen, now_s: float) -> None:
        warns = self.is_voltage_low and now_s % BLINK_EVERY_S < BLINK_S
        wanted = (screen, self.footer, warns, self.is_dim)
        if wanted != self._drawn or self._image is None:
            canvas = render(screen, self._badge)
            if warns:
                canvas.banner(0, "LOW BATTERY", TITLE_WIDTH)
            if self.footer:
                canvas.banner(HEIGHT - SMALL - 1, self.footer)
            self._image = canvas.image
        elif now_s - self._drawn_s < RESEND_S:
            return
        self.screen, self._drawn, self._drawn_s = screen, wanted, now_s
        self._display.show(self._image, self.is_dim)
