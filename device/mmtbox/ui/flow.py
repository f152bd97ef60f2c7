"""The therapist's way through the box: choose, rest, lift, summary. Each step returns the next."""

import math
from dataclasses import dataclass, field

from mmtbox.drivers.buttons import Press
from mmtbox.grading.causes import Fault
from mmtbox.models_in_use import ModelsInUse
from mmtbox.settings import Settings
from mmtbox.signals.streams import EMG, IMU, Block, Gap
from mmtbox.store.card import Card
from mmtbox.ui.screens import Notice, Screen


@dataclass
class Context:
    """What every step shares. `down` has the cause for each sensor that is not delivering."""

    settings: Settings
    models: ModelsInUse
    card: Card
    now_s: float = -math.inf
    down: dict[str, str] = field(default_factory=lambda: dict.fromkeys((EMG, IMU), "no_signal"))

    def sensor_notice(self, keys: tuple[str, str]) -> Notice | None:
        for stream, cause in self.down.items():
            fault = Fault(cause, stream)
            return Notice(str(fault.part), fault.cause, fault.remedy, keys)
        return None


class Step:
    state = "waiting"

    def __init__(self, context: Context) -> None:
        self.context = context

    def screen(self) -> Screen:
        raise NotImplementedError

    def on_press(self, press: Press) -> "Step":
        return self

    def on_samples(self, event: Block | Gap) -> "Step":
        return self

    def on_tick(self) -> "Step":
        return self

    def stop(self) -> None:
        """The box is stopping: save what is open."""

    def abandon(self) -> None:
        """The card has failed: let go of what is open."""


class Message(Step):
    """Shows a screen until OK is pressed."""

    def __init__(self, context: Context, screen: Screen, then: Step) -> None:
        super().__init__(context)
        self._screen, self._then = screen, then

    def screen(self) -> Screen:
        return self._screen

    def on_press(self, press: Press) -> Step:
        return self._then if press is Press.OK else self
