"""An active buzzer on a spare pin, for a therapist whose eyes are on the patient."""

from collections import deque
from enum import Enum
from typing import Any

from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import BuzzerSettings


class Cue(Enum):
    """Seconds of sound and of silence, in turn."""

    STEP = (0.15,)
    TRY = (0.5,)
    RELAX = (0.1, 0.1, 0.1)
    LOOK = (0.1, 0.1, 0.1, 0.1, 0.5)


class Buzzer:
    """It never waits: `update` switches the pin when it is due."""

    def __init__(self, gpio: Any, settings: BuzzerSettings) -> None:
        self._gpio, self._pin = gpio, settings.pin if settings.enabled else None
        self._lengths_s: deque[float] = deque()
        self._is_on, self._due_s = False, 0.0
        if self._pin:
            try:
                gpio.setup(self._pin, gpio.OUT, initial=0)
            except Exception as error:  # lgpio's errors have no narrower base
                raise HardwareError(
                    f"buzzer: cannot set up GPIO{self._pin} ({error}); check [buzzer] pin"
                ) from None

    def sound(self, cue: Cue) -> None:
        """In place of any that is still sounding."""
        self._lengths_s, self._is_on, self._due_s = deque(cue.value), False, 0.0

    def update(self, now_s: float) -> None:
        if self._pin and now_s >= self._due_s and (self._lengths_s or self._is_on):
            self._is_on = not self._is_on
            self._gpio.output(self._pin, int(self._is_on))
            self._due_s = now_s + self._lengths_s.popleft() if self._lengths_s else now_s

    def close(self) -> None:
        if self._pin:
            self._gpio.output(self._pin, 0)
            self._gpio.cleanup([self._pin])
