"""Three buttons to ground, polled: RPi.GPIO's edge detection fails on current kernels."""

from enum import Enum
from typing import Any

from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import ButtonSettings

# A button's level counts once it has been stable for this long. Source: convention.
DEBOUNCE_S = 0.015
# Holding OK for this long is a long press. Source: convention.
LONG_PRESS_S = 3.0
# Up and Down start to repeat when held for this long. Source: convention.
REPEAT_AFTER_S = 0.5
# They then repeat at this interval. Source: convention.
REPEAT_S = 0.25


class Press(Enum):
    UP = "up"
    DOWN = "down"
    OK = "ok"
    LONG_OK = "long ok"


class _Button:
    def __init__(self, press: Press, pin: int) -> None:
        self.press, self.pin = press, pin
        self._level = self._down = False
        self._level_since_s = self._down_since_s = self._repeat_s = 0.0
        self._was_long = False
        self.is_stuck = False  # closed ever since the start

    @property
    def is_up(self) -> bool:
        return not (self._level or self._down)

    def update(self, level: bool, now_s: float) -> list[Press]:
        if self.is_stuck:
            self.is_stuck = level
            return []
        if level != self._level:
            self._level, self._level_since_s = level, now_s
        if level != self._down and now_s - self._level_since_s >= DEBOUNCE_S:
            self._down = level
            if level:
                self._down_since_s, self._repeat_s, self._was_long = now_s, now_s + REPEAT_AFTER_S, False
            # OK counts on release, when it is known not to be a long press.
            fires = not level and not self._was_long if self.press is Press.OK else level
            return [self.press] if fires else []
        return self._held(now_s) if self._down and level else []

    def _held(self, now_s: float) -> list[Press]:
        held_s = now_s - self._down_since_s
        if self.press is Press.OK:
            if held_s >= LONG_PRESS_S and not self._was_long:
                self._was_long = True
                return [Press.LONG_OK]
        elif now_s >= self._repeat_s:
            self._repeat_s = now_s + REPEAT_S
            return [self.press]
        return []


def _remedy(error: str) -> str:
    if "can not open gpiochip" in error:
        return "join the gpio group"
    if "GPIO busy" in error:
        return "stop whatever else uses them, or choose others under [buttons]"
    return "a Pi 5 needs rpi-lgpio in place of RPi.GPIO"


class Buttons:
    """Turns the three pins into presses. A button that is closed from the start gives none until it opens."""

    def __init__(self, gpio: Any, pins: ButtonSettings) -> None:
        self._gpio = gpio
        pin_of = {Press.UP: pins.up, Press.DOWN: pins.down, Press.OK: pins.ok}
        self._buttons = [_Button(press, pin) for press, pin in pin_of.items()]
        try:
            gpio.setmode(gpio.BCM)
            for button in self._buttons:
                gpio.setup(button.pin, gpio.IN, pull_up_down=gpio.PUD_UP)
            for button in self._buttons:
                button.is_stuck = not gpio.input(button.pin)
        except Exception as error:  # lgpio's errors have no narrower base
            raise HardwareError(f"buttons: cannot set up the pins ({error}); {_remedy(str(error))}") from None

    @property
    def are_up(self) -> bool:
        return all(button.is_up for button in self._buttons)

    @property
    def stuck(self) -> list[str]:
        return [button.press.name for button in self._buttons if button.is_stuck]

    @property
    def problem(self) -> str | None:
        if not self.stuck:
            return None
        return (
            f"{' and '.join(self.stuck)} stuck down; look for a short to GND, or a switch turned 90 degrees"
        )

    def poll(self, now_s: float) -> list[Press]:
        return [press for b in self._buttons for press in b.update(not self._gpio.input(b.pin), now_s)]

    def close(self) -> None:
        self._gpio.cleanup([button.pin for button in self._buttons])
