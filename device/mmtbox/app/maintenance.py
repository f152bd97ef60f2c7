"""Looking after the box by its own buttons: its menu, the self-test, and calibrating the force pad."""

import logging
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mmtbox.app.calendar import Calendar, DateDialog
from mmtbox.app.hand_checks import WAIT_S, HandCheck, hand_checks
from mmtbox.app.hotspot import HotspotDialog
from mmtbox.app.selftest import BUZZER_ADVICE, PRESS_WAIT_S, enough_power, working_models
from mmtbox.core.dates import BY_HAND
from mmtbox.core.errors import HardwareError, append_if
from mmtbox.core.settings import Settings
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers import nau7802
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.drivers.checks import MEASURE_S, Capture, Check, attempt
from mmtbox.drivers.hardware import Hardware
from mmtbox.drivers.sensor import Sensor
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.store.calibration import with_counts_per_n
from mmtbox.store.card import Card
from mmtbox.store.models import ModelsInUse
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, Menu, Message, Option
from mmtbox.ui.screens import Border, Choice, FaultReport, Notice

log = logging.getLogger(__name__)

# Each press changes the calibration mass by this much. Source: convention.
MASS_STEP_KG = 0.5

TITLE, PAD_TITLE = "Self-test", "Force pad"
SELF_TEST, LEAVE = Option(TITLE, "checks every part"), Option("Back", "to the patients")
CONNECT = Option("Connect a laptop", "by the box's own Wi-Fi")

Script = Generator[Screen, Press | None, None]


@dataclass(frozen=True)
class Components:
    """What the box's own menus work with, beyond what a task is given."""

    hardware: Hardware
    card: Card
    models: ModelsInUse
    calendar: Calendar
    sensors: Sequence[Sensor]
    configured: Settings  # without what the box has measured itself

    @property
    def pad(self) -> nau7802.Nau7802 | None:
        return next((sensor for sensor in self.sensors if isinstance(sensor, nau7802.Nau7802)), None)


class BoxMenu(Dialog):
    """Offers the self-test and the hotspot, and shows the date, which can be changed if entered by hand."""

    def __init__(self, context: Context, components: Components, home: Dialog) -> None:
        super().__init__(context)
        self._components, self._home = components, home
        now = components.calendar.now()
        self._is_by_hand = now.source == BY_HAND
        self._date = Option("Date", f"{now.utc.date()}, {'by hand' if self._is_by_hand else 'by its clock'}")
        self._menu = Menu([SELF_TEST, self._date, CONNECT, LEAVE])

    def screen(self) -> Screen:
        return self._menu.screen("The box", "OK")

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._menu.turn(press)
            return self
        if self._menu.chosen is SELF_TEST:
            return SelfTestDialog(self.context, self._components, self._home)
        if self._menu.chosen is CONNECT:
            return HotspotDialog(self.context, self._home)
        if self._menu.chosen is self._date and self._is_by_hand:
            return DateDialog(self.context, self._components.calendar, self._home)
        return self._home


class ScriptedDialog(Dialog):
    """A dialog written as a script: each `yield` shows a screen, and gets a press, or None on a tick."""

    def __init__(self, context: Context, components: Components, then: Dialog) -> None:
        super().__init__(context)
        self._components, self._then = components, then
        self._script = self._run()
        self._screen = next(self._script)

    def _run(self) -> Script:
        raise NotImplementedError

    def screen(self) -> Screen:
        return self._screen

    def on_tick(self) -> Dialog:
        return self.on_press(None)

    def on_press(self, press: Press | None) -> Dialog:
        try:
            self._screen = self._script.send(press)
        except StopIteration:
            return self._then
        return self

    def _await(
        self, screen: Screen, *wanted: Press, limit_s: float = math.inf
    ) -> Generator[Screen, Press | None, Press | None]:
        """Shows the screen until a wanted press, which it returns, or until the time is up."""
        end_s = self.context.now_s + limit_s
        while self.context.now_s < end_s:
            if (press := (yield screen)) in wanted:
                return press
        return None


class CalibrationDialog(ScriptedDialog):
    """Weighs the force pad empty and then under a known mass, each a moment after the hand has left."""

    def _run(self) -> Script:
        pad, weighing = self._components.pad, Notice(PAD_TITLE, "Weighing", "Hands off")
        assert pad
        request = Notice(PAD_TITLE, "Empty it", "Lay it face up, with nothing on it", ("▲ back", "OK: weigh"))
        if (yield from self._await(request, *Press)) is not Press.OK:
            return
        try:
            yield from self._await(weighing, limit_s=nau7802.WEIGHING_S)
            empty = nau7802.weighed(pad)
            mass_kg = yield from self._ask_mass_kg()
            yield from self._await(weighing, limit_s=nau7802.WEIGHING_S)
            counts_per_n = nau7802.counts_per_newton(empty, nau7802.weighed(pad), mass_kg)
        except HardwareError as error:
            outcome = "Not changed", str(error)
        else:
            self._components.card.save_calibration(counts_per_n)
            pad.counts_per_n = counts_per_n
            self.context.settings = with_counts_per_n(self.context.settings, counts_per_n)
            outcome = "Calibrated", f"{counts_per_n:.0f} counts a newton. Take the mass off"
        self._then = Message(self.context, Notice(PAD_TITLE, *outcome, ("", "OK: back")), self._then)

    def _ask_mass_kg(self) -> Generator[Screen, Press | None, float]:
        mass_kg, (lightest_kg, heaviest_kg) = nau7802.USUAL_MASS_KG, nau7802.MASS_LIMITS_KG
        while True:
            press = yield Choice(PAD_TITLE, f"{mass_kg:g} kg", "stand this mass on it", "OK: weigh")
            if press is Press.OK:
                return mass_kg
            if press is Press.UP:
                mass_kg = min(mass_kg + MASS_STEP_KG, heaviest_kg)
            elif press is Press.DOWN:
                mass_kg = max(mass_kg - MASS_STEP_KG, lightest_kg)


class SelfTestDialog(ScriptedDialog):
    """Leads the self-test on the box's own screen, with the sensors as they run."""

    state = "self-test"

    def __init__(self, context: Context, components: Components, then: Dialog) -> None:
        self._captured: dict[str, Capture] = {}
        self._step: HandCheck | None = None
        self._checks: list[Check] = []
        super().__init__(context, components, then)

    def on_samples(self, event: Block | Gap) -> Dialog:
        name = event.stream if isinstance(event, Gap) else event.stream.name
        if name in self._captured:
            self._captured[name].take(event, self.context.now_s)
        if self._step and name == self._step.captured.sensor.name and not self._step.is_done:
            self._step.take(event)
        return self

    def _run(self) -> Script:
        opening = Notice(
            TITLE, "All still", "Limb relaxed, motion sensor on the table", ("▲ back", "OK: start")
        )
        if (yield from self._await(opening, Press.OK, Press.UP)) is Press.UP:
            return
        components = self._components
        obstacle = components.card.write_queue.do(components.card.obstacle)
        self._captured = {sensor.name: Capture(sensor) for sensor in components.sensors}
        yield from self._await(Notice(TITLE, "Listening", "Keep everything still"), limit_s=MEASURE_S)
        captured, self._captured = self._captured, {}
        self._checks += [
            attempt("model", partial(working_models, components.models)),
            attempt("power", partial(enough_power, components.hardware)),
        ]
        measured: dict[str, Any] = {}
        skipped = 0
        for name, each in captured.items():
            kind, by_hand = SENSORS[name], list[Check]()
            for step in hand_checks(each, kind, components.configured):
                if (yield from self._lead(step)):
                    by_hand += step.judge(measured)
                else:
                    skipped += 1
            # Judged last, since gravity is right only once the offsets are known.
            self._checks += [*kind.check(each, kind.title, self.context.settings), *by_hand]
        if measured:
            components.card.save_imu_calibration(measured)
            settings = self.context.settings
            self.context.settings = replace(settings, imu=replace(settings.imu, **measured))
        yield from self._buttons_and_screen()
        if self.context.settings.buzzer.enabled:
            yield from self._buzzer()
        found = obstacle.result() if obstacle.done() else "too slow"
        self._checks.append(Check("card", not found, f"is {found or 'writable'}"))
        yield from self._report(skipped)

    def _lead(self, step: HandCheck) -> Generator[Screen, Press | None, bool]:
        """Takes the person through a step. Returns false if they skip it."""
        title = step.part.capitalize() if step.part.islower() else step.part
        if step.waits_to_be_told:
            request = Notice(title, step.headline, step.request, ("▼ skip", "OK: ready"))
            if (yield from self._await(request, Press.OK, Press.DOWN)) is Press.DOWN:
                return False
        self._step, asked, end_s, press = step, "", math.inf, None
        while not (step.is_done or press is Press.DOWN or self.context.now_s > end_s):
            if step.request != asked:
                asked, end_s = step.request, self.context.now_s + WAIT_S
            press = yield Notice(title, step.headline, step.request, ("▼ skip", step.progress))
        self._step = None
        return press is not Press.DOWN

    def _buzzer(self) -> Script:
        self.context.cue = Cue.RELAX
        question = Notice(TITLE, "Two beeps?", "And is it silent now?", ("▼ no", "OK: yes"))
        works = (yield from self._await(question, Press.OK, Press.DOWN)) is Press.OK
        detail = "beeps" if works else f"check its wires; {BUZZER_ADVICE}"
        self._checks.append(Check("buzzer", works, detail))

    def _buttons_and_screen(self) -> Script:
        for button, sign in ((Press.UP, "▲"), (Press.DOWN, "▼")):
            request = Notice(TITLE, f"Press {button.name.title()}", sign)
            works = bool((yield from self._await(request, button, limit_s=PRESS_WAIT_S)))
            pin = getattr(self.context.settings.buttons, button.value)
            detail = "works" if works else f"no press seen; check its wires to GPIO{pin} and GND"
            self._checks.append(Check(f"button {button.value}", works, detail))
        is_whole = (yield from self._await(Border("▼ no     OK: yes"), Press.OK, Press.DOWN)) is Press.OK
        detail = "four edges lit" if is_whole else "change [screen] controller to the other kind"
        self._checks.append(Check("screen", is_whole, detail))

    def _report(self, skipped: int) -> Script:
        for check in self._checks:
            log.warning("self-test: %s: %s: %s", check.part, "ok" if check.ok else "FAIL", check.detail)
        failed = [check for check in self._checks if not check.ok]
        for number, check in enumerate(failed, 1):
            keys = (f"Fault {number} of {len(failed)}", "OK: next")
            yield from self._await(FaultReport(check.part, check.detail, keys), Press.OK)
        headline = f"{len(failed)} failed" if failed else "No fault"
        advice = append_if(
            f"{len(self._checks) - len(failed)} checks passed", f"; {skipped} skipped", skipped
        )
        yield from self._await(Notice(TITLE, headline, advice, ("", "OK: back")), Press.OK)
