"""The running box: inputs go to the current dialog, and the dialog's screen goes to the OLED."""

import logging
import math
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from mmtbox.app.calendar import Calendar, DateDialog
from mmtbox.app.maintenance import Components
from mmtbox.app.menus import ExamMenu
from mmtbox.app.screen_updater import ScreenUpdater
from mmtbox.core.causes import Cause
from mmtbox.core.errors import CardError, UnfitCardError
from mmtbox.core.model import Model
from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Gap
from mmtbox.drivers.buttons import Buttons, Press
from mmtbox.drivers.buzzer import Buzzer, Cue
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.inputs import Input, Inputs, InputsInTurn
from mmtbox.drivers.oled import Display
from mmtbox.drivers.sensor_table import sensors_in_use
from mmtbox.store.calibration import calibrated
from mmtbox.store.card import Card
from mmtbox.store.models import ModelsInUse
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, Message, Visit
from mmtbox.ui.screens import Notice

log = logging.getLogger(__name__)

# Sensor problems are not logged for this long after the start, since an UNO restarts when its port is opened.
# Source: convention.
STARTUP_GRACE_S = 3.0
# An idle box puts its sensors on standby after this long unattended. Source: convention.
STANDBY_AFTER_S = 3.0
# The box waits this long for a write, so that a fast card is never shown as saving. Source: convention.
QUICK_SAVE_S = 0.04
# The under-voltage flag is read at this interval. Source: convention.
VOLTAGE_READ_S = 1.0
# The low-battery warning stays up for this long, since a weak battery sags only under load.
# Source: convention.
VOLTAGE_WARNING_S = 60.0

_CARD_ADVICE = {
    "full": "Pull the exams, then clear them",
    "read-only": "Copy the exams off and replace it",
    "not allowed": "Another user owns its folder; reinstall",
}


class Box:
    """The whole box on some hardware. Use it as a context manager, and call `tick` until `shutting_down`.

    While the card is saving a result, samples flow on, but the screen, the dialog's clock and presses wait.
    """

    def __init__(
        self,
        hardware: Hardware,
        settings: Settings,
        data_dir: Path,
        on_shown: Callable[[Result], None] | None = None,
        model: Model | None = None,
    ) -> None:
        """Opens every part. `model` is used in place of any that is installed."""
        self._hardware, self._on_shown = hardware, on_shown
        with ExitStack() as stack:
            self._display = stack.enter_context(closing(Display(hardware, settings.screen)))
            min_free_mb = settings.storage.min_free_mb
            card = Card(data_dir, hardware.simulated, min_free_mb, hardware.real_time, hardware.pi_id())
            self.card = stack.enter_context(closing(card))
            configured, settings = settings, calibrated(settings, data_dir, hardware.simulated)
            self.models = ModelsInUse(settings, data_dir, model)
            drivers = (kind.driver(hardware, settings) for kind in sensors_in_use(settings))
            self._sensors = sensors = [stack.enter_context(closing(each)) for each in drivers]
            self._buttons = buttons = stack.enter_context(closing(Buttons(hardware.gpio(), settings.buttons)))
            self._buzzer = stack.enter_context(closing(Buzzer(hardware.gpio(), settings.buzzer)))
            self._calendar = Calendar(hardware, data_dir, card.write_queue)
            card.now, has_date = self._calendar.now, self._calendar.now().source is not None
            parts = (hardware, sensors, buttons, self._buzzer)
            self._inputs = Inputs(*parts, settings) if hardware.real_time else InputsInTurn(*parts)
            stack.callback(self._inputs.close)
            self._opened = stack.pop_all()
        self._started_s = self._attended_s = hardware.now_s()
        self.context = Context(
            settings, self.models.by_slot, card, self._started_s, {s.name: Cause.NO_SIGNAL for s in sensors}
        )
        self._components = Components(hardware, card, self.models, self._calendar, sensors, configured)
        self._screen_updater = ScreenUpdater(self._display, "SIM" if hardware.simulated else "")
        self.dialog: Dialog = ExamMenu(self.context, self._components)
        if not has_date:
            self.dialog = DateDialog(self.context, self._calendar, then=self.dialog)
        self.shutting_down = self.is_saving = self._had_no_screen = False
        self._presses: deque[Press] = deque()
        self._voltage_read_s = self._sagged_s = -math.inf
        self._problems: dict[str, str | None] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._opened:
            if error_type and issubclass(error_type, Exception):
                self.dialog.abandon()  # the grader's state is in doubt, so it grades nothing more
                return
            title = "All saved"
            try:
                self.dialog.stop()
                self._show_saving("Saving")
                self.card.write_queue.finish()
            except CardError as error:  # no reason to stay on
                log.error("%s", error)
                self.dialog.abandon()
                title = "Card error"
            self._screen_updater.footer, self._screen_updater.is_voltage_low = "", False
            if self.shutting_down:
                notice = Notice(title, "Shutting down", "Unplug when the green light stays off")
            else:
                notice = Notice(title, "Stopped", "")
            self._screen_updater.show(notice, self.context.now_s)

    @property
    def screen(self) -> Screen | None:
        return self._screen_updater.screen

    def tick(self) -> None:
        """Waits for inputs, hands them to the dialog, and updates the screen."""
        inputs = self._inputs.wait()
        self.context.now_s, dialog_before = self._hardware.now_s(), self.dialog
        was_pressed = bool(self._presses) or any(isinstance(item, Press) for item in inputs)
        if self.context.has_paused and self.dialog.is_idle:  # whichever screen was left on
            self.context.visit, self.context.next_up = Visit(), None
        if was_pressed:
            self.context.pressed_s = self.context.now_s
        self._check_voltage()
        try:
            self._advance(inputs)
        except CardError as error:
            self._give_up_exam(error)
        if was_pressed or self.dialog.state in ("resting", "examining"):
            self._attended_s = self.context.now_s
        unattended_s = self.context.now_s - self._attended_s
        is_idle = self.dialog.is_idle and not self.is_saving
        self._inputs.set_standby(is_idle and unattended_s > STANDBY_AFTER_S)
        dim_after_s = self.context.settings.screen.dim_after_s
        self._screen_updater.is_dim = 0 < dim_after_s <= unattended_s
        if self.is_saving:
            self._show_saving(f"Saving; presses: {len(self._presses)}" if self._presses else "Saving")
        else:
            self._show(is_urgent=was_pressed or self.dialog is not dialog_before)
        # A dead screen, or one on a stuck bus, cannot say that its picture is out of date.
        if self._display.problem and (was_pressed or not self._had_no_screen):
            self._buzzer.sound(Cue.NO_SCREEN)
        self._had_no_screen = bool(self._display.problem)
        self._log_problems()

    def status(self) -> dict[str, Any]:
        models, card, now = self.models, self.card, self._calendar.now()
        keys = ("problem", "delivered", "lost", "overruns", "retries")
        return {
            "state": self.dialog.state,
            "uptime_s": round(self.context.now_s - self._started_s, 1),
            "simulated": self._hardware.simulated,
            "sensors": {each.name: {key: getattr(each, key) for key in keys} for each in self._sensors},
            "screen": {"problem": self._display.problem},
            "buttons": {"problem": self._buttons.problem},
            "models": {slot: self._model_status(model) for slot, model in models.by_slot.items()},
            "model_problems": models.problems,
            "card": {"free_mb": card.free_mb(), "exams": len(card), "damaged": card.damaged_count},
            "low_voltage": self._screen_updater.is_voltage_low,
            "date": {"today": str(now.day), "source": now.source},
        }

    def _model_status(self, model: Model) -> dict[str, Any]:
        role = model.role(self.context.settings)
        return model.identity | (asdict(role) if role else {})

    def _advance(self, inputs: list[Input]) -> None:
        write_queue = self.card.write_queue
        for item in inputs:
            if item is Press.LONG_OK:
                self.shutting_down = True
            elif isinstance(item, Press):
                self._presses.append(item)
            else:
                if isinstance(item, Gap):
                    self.context.down[item.stream] = item.cause
                else:
                    self.context.down.pop(item.stream.name, None)
                self.dialog = self.dialog.on_samples(item)
        wait_s = 0.0 if self.is_saving else QUICK_SAVE_S
        if write_queue.has_saved(wait_s):
            # What was saved is shown before a press that waited for it can take it away.
            if self._presses and not self.is_saving:
                self.dialog = self.dialog.on_press(self._presses.popleft())
            if write_queue.has_saved(QUICK_SAVE_S):
                self.dialog = self.dialog.on_tick()
        self.is_saving = not write_queue.has_saved()

    def _give_up_exam(self, error: CardError) -> None:
        log.error("%s", error)
        self.dialog.abandon()
        self.context.to_announce.clear()
        self._presses.clear()
        keys = ("", "OK: back")
        notice = Notice("Exam stopped", "Card error", "Results shown so far are saved", keys)
        if isinstance(error, UnfitCardError):
            notice = Notice("No exam", f"Card is {error.obstacle}", _CARD_ADVICE[error.obstacle], keys)
        home = ExamMenu(self.context, self._components)
        self.dialog, self.is_saving = Message(self.context, notice, home, card_problem=notice.headline), False

    def _show_saving(self, banner: str) -> None:
        if self.screen and self.card.write_queue.is_busy:
            self._screen_updater.footer = banner
            self._screen_updater.show(self.screen, self.context.now_s)

    def _show(self, is_urgent: bool) -> None:
        context, updater = self.context, self._screen_updater
        if is_urgent or context.to_announce or context.cue or updater.footer or updater.is_due(context.now_s):
            updater.footer = f"{'+'.join(stuck)} is stuck" if (stuck := self._buttons.stuck) else ""
            updater.show(self.dialog.screen(), context.now_s)
        if context.cue:
            self._buzzer.sound(context.cue)
            context.cue = None
        while context.to_announce:
            result = context.to_announce.pop(0)
            if self._on_shown:
                self._on_shown(result)

    def _check_voltage(self) -> None:
        now_s = self.context.now_s
        if now_s - self._voltage_read_s >= VOLTAGE_READ_S:
            self._voltage_read_s = now_s
            if is_low := self._hardware.is_voltage_low():
                self._sagged_s = now_s
            self.card.note_voltage(is_low)
            self._screen_updater.is_voltage_low = now_s - self._sagged_s < VOLTAGE_WARNING_S

    def _log_problems(self) -> None:
        if self.context.now_s - self._started_s < STARTUP_GRACE_S:
            return
        problems = {sensor.name: sensor.problem for sensor in self._sensors}
        problems["screen"] = self._display.problem
        problems["buttons"] = self._buttons.problem
        problems["power"] = "low voltage" if self._screen_updater.is_voltage_low else None
        for part, problem in problems.items():
            if problem != self._problems.get(part):
                log.warning("%s: %s", part, problem or "works again")
        self._problems = problems
