"""A buzzer on a spare pin, for a therapist whose eyes are on the patient."""

from collections import deque
from enum import Enum
from itertools import accumulate
from typing import Any

from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import BuzzerSettings

# The pin may be switched this much early, which is half a tick. Source: convention.
EARLY_S = 0.01
# A tone's pin is high for this share of the time, which is loudest. Source: convention.
TONE_DUTY_PERCENT = 50


class Cue(Enum):
    """A signal to the therapist, as seconds of sound and of silence in turn."""

    STEP = (0.15,)
    TRY = (0.5,)
    RELAX = (0.1, 0.1, 0.1)
    LOOK = (0.1, 0.1, 0.1, 0.1, 0.5)
    NO_SCREEN = (0.7, 0.2, 0.7, 0.2, 0.7)


class Buzzer:
    """Sounds cues without waiting. Any thread may call `sound`, and one calls `update` on each tick."""

    def __init__(self, gpio: Any, settings: BuzzerSettings) -> None:
        self._gpio, self._pin = gpio, settings.pin if settings.enabled else None
        self._silent_level = int(settings.active_low)
        self._waiting: deque[Cue] = deque(maxlen=1)
        self._edges_s: list[float] = []
        self._is_on = False
        self._tone: Any = None  # A passive buzzer only clicks on a steady level.
        if self._pin:
            try:
                gpio.setup(self._pin, gpio.OUT, initial=self._silent_level)
                self._tone = gpio.PWM(self._pin, settings.tone_hz) if settings.tone_hz else None
            except Exception as error:  # lgpio's errors have no narrower base
                problem = f"buzzer: cannot set up GPIO{self._pin} ({error}); check [buzzer] pin"
                raise HardwareError(problem) from None

    def sound(self, cue: Cue) -> None:
        """Starts a cue, in place of any that is still sounding."""
        if self._pin:
            self._waiting.append(cue)

    def update(self, now_s: float) -> None:
        if self._waiting:
            self._edges_s = list(accumulate(self._waiting.pop().value, initial=now_s))
        # Each edge is timed from the start of the cue, so that late ticks do not add up.
        while self._edges_s and self._edges_s[0] <= now_s + EARLY_S:
            del self._edges_s[0]
        if (is_on := len(self._edges_s) % 2 == 1) != self._is_on:
            self._is_on = is_on
            self._switch(is_on)

    def _switch(self, is_on: bool) -> None:
        if self._tone and is_on:
            self._tone.start(TONE_DUTY_PERCENT)
            return
        if self._tone:
            self._tone.stop()
        self._gpio.output(self._pin, self._silent_level ^ is_on)

    def close(self) -> None:
        if self._pin:
            self._switch(False)
            self._tone = None  # A tone pulls its pin low as it is deleted, so that must not come last.
            self._gpio.output(self._pin, self._silent_level)
            # A released pin is pulled low, which would sound an active-low module.
            if not self._silent_level:
                self._gpio.cleanup([self._pin])
