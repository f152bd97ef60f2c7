"""The running box: inputs go to the current step, and the step's screen goes to the OLED."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

from mmtbox.app.choosing import Choosing
from mmtbox.core.errors import CardError
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Gap
from mmtbox.drivers.buttons import Buttons, Press
from mmtbox.drivers.buzzer import Buzzer
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.inputs import Input, Inputs
from mmtbox.drivers.nau7802 import Nau7802
from mmtbox.drivers.oled import Oled
from mmtbox.drivers.table import sensors_in_use
from mmtbox.store.calibration import calibrated
from mmtbox.store.card import Card
from mmtbox.store.models_in_use import ModelsInUse
from mmtbox.ui.canvas import Moving, Screen, render
from mmtbox.ui.flow import Context, Message, Step
from mmtbox.ui.screens import Notice

log = logging.getLogger(__name__)

LIVE_REDRAW_S = 0.15
REFRESH_S = 2.0  # an unchanged screen is sent again, which is how a dead panel is noticed
STARTUP_GRACE_S = 3.0  # an UNO restarts when its port is opened


class Box:
    """Use as a context manager, and call `tick` until `shutting_down`."""

    def __init__(
        self,
        hardware: Hardware,
        settings: Settings,
        data_dir: Path,
        on_shown: Callable[[Result], None] | None = None,
        model: Model | None = None,
    ) -> None:
        """`model` is used in place of any that is installed."""
        self._hardware, self._on_shown = hardware, on_shown
        settings = calibrated(settings, data_dir, hardware.simulated)
        self.models = ModelsInUse(settings, data_dir, model)
        with ExitStack() as stack:
            self._oled = stack.enter_context(
                closing(Oled(hardware.open_i2c(settings.screen.bus), settings.screen))
            )
            drivers = (kind.driver(hardware, settings) for kind in sensors_in_use(settings))
            sensors = [stack.enter_context(closing(each)) for each in drivers]
            buttons = stack.enter_context(closing(Buttons(hardware.gpio(), settings.buttons)))
            self._buzzer = stack.enter_context(closing(Buzzer(hardware.gpio(), settings.buzzer)))
            self.card = stack.enter_context(
                closing(Card(data_dir, hardware.simulated, settings.storage.min_free_mb))
            )
            self._inputs = stack.enter_context(closing(Inputs(hardware, sensors, buttons)))
            self._parts = stack.pop_all()
        self._started_s = self._drawn_s = hardware.now_s()
        self.context = Context(
            settings, self.models.by_slot, self.card, self._started_s, {s.name: "no_signal" for s in sensors}
        )
        self._pad = next((sensor for sensor in sensors if isinstance(sensor, Nau7802)), None)
        self.step: Step = Choosing(self.context, self.card, self.models, self._pad)
        self.screen: Screen | None = None
        self.shutting_down = False
        self._problems: dict[str, str | None] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._parts:
            if error_type and issubclass(error_type, Exception):
                self.step.abandon()  # the grader's state is in doubt, so it grades nothing more
                return
            self.step.stop()
            if self.shutting_down:
                self._draw(Notice("All saved", "Shutting down", "Unplug when the green light stays off"))
            else:
                self._draw(Notice("All saved", "Stopped", ""))

    def tick(self) -> None:
        inputs = self._inputs.wait()
        self.context.now_s, step_before = self._hardware.now_s(), self.step
        try:
            for item in inputs:
                self._handle(item)
            self.step = self.step.on_tick()
        except CardError as error:
            log.error("%s", error)
            self.step.abandon()
            notice = Notice("Exam stopped", "Card error", "Results shown so far are saved", ("", "OK: back"))
            home = Choosing(self.context, self.card, self.models, self._pad)
            self.step = Message(self.context, notice, home, card_problem=notice.headline)
        has_news = self.step is not step_before or self.context.to_announce or self.context.cue
        self._show(is_urgent=bool(has_news) or any(isinstance(item, Press) for item in inputs))
        self._sound()
        while self.context.to_announce:
            result = self.context.to_announce.pop(0)
            if self._on_shown:
                self._on_shown(result)
        self._log_problems()

    def status(self) -> dict[str, Any]:
        models, card = self.models, self.card
        return {
            "state": self.step.state,
            "uptime_s": round(self.context.now_s - self._started_s, 1),
            "simulated": self._hardware.simulated,
            "sensors": {
                sensor.name: {
                    key: getattr(sensor, key) for key in ("problem", "delivered", "lost", "overruns")
                }
                for sensor in self._inputs.sensors
            },
            "screen": {"problem": self._oled.problem},
            "models": {slot: model.identity for slot, model in models.by_slot.items()},
            "model_problems": models.problems,
            "card": {"free_mb": card.free_mb(), "exams": len(card), "damaged": card.damaged_count},
        }

    def _handle(self, item: Input) -> None:
        if item is Press.LONG_OK:
            self.shutting_down = True
        elif isinstance(item, Press):
            self.step = self.step.on_press(item)
        else:
            if isinstance(item, Gap):
                self.context.down[item.stream] = item.cause
            else:
                self.context.down.pop(item.stream.name, None)
            self.step = self.step.on_samples(item)

    def _show(self, is_urgent: bool) -> None:
        since_s = self.context.now_s - self._drawn_s
        if isinstance(self.screen, Moving) and since_s < LIVE_REDRAW_S and not is_urgent:
            return
        screen = self.step.screen()
        if screen != self.screen or since_s >= REFRESH_S:
            self._draw(screen)

    def _sound(self) -> None:
        if self.context.cue:
            self._buzzer.sound(self.context.cue)
            self.context.cue = None
        self._buzzer.update(self.context.now_s)

    def _draw(self, screen: Screen) -> None:
        self.screen, self._drawn_s = screen, self.context.now_s
        self._oled.show(render(screen, "SIM" if self._hardware.simulated else "").image, self.context.now_s)

    def _log_problems(self) -> None:
        if self.context.now_s - self._started_s < STARTUP_GRACE_S:
            return
        problems = {sensor.name: sensor.problem for sensor in self._inputs.sensors} | {
            "screen": self._oled.problem
        }
        for part, problem in problems.items():
            if problem != self._problems.get(part):
                log.warning("%s: %s", part, problem or "works again")
        self._problems = problems
