"""The self-test by the box's own buttons, on the sensors as they run."""

import logging
import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

from mmtbox.app.components import Components
from mmtbox.app.hand_checks import WAIT_S, Findings, HandCheck, hand_checks
from mmtbox.app.selftest import PRESS_WAIT_S, enough_power, working_models
from mmtbox.core.errors import append_if
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.drivers.checks import MEASURE_S, Capture, Check, attempt
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog
from mmtbox.ui.screens import Border, FaultReport, Notice

log = logging.getLogger(__name__)

TITLE = "Self-test"

Script = Generator[Screen, Press | None, None]


class SelfTestDialog(Dialog):
    """Written as a script: each `yield` shows a screen, and gets the next press, or None on a tick."""

    state = "self-test"

    def __init__(self, context: Context, components: Components, home: Dialog) -> None:
        super().__init__(context)
        self._components, self._home = components, home
        self._captured: dict[str, Capture] = {}
        self._step: HandCheck | None = None
        self.checks: list[Check] = []
        self._script = self._run()
        self._screen = next(self._script)

    def screen(self) -> Screen:
        return self._screen

    def on_samples(self, event: Block | Gap) -> Dialog:
        name = event.stream if isinstance(event, Gap) else event.stream.name
        if name in self._captured:
            self._captured[name].take(event, self.context.now_s)
        if self._step and name == self._step.captured.sensor.name and not self._step.is_done:
            self._step.take(event)
        return self

    def on_tick(self) -> Dialog:
        return self._go_on(None)

    def on_press(self, press: Press) -> Dialog:
        return self._go_on(press)

    def _go_on(self, press: Press | None) -> Dialog:
        try:
            self._screen = self._script.send(press)
        except StopIteration:
            return self._home
        return self

    def _await(
        self, screen: Screen, *wanted: Press, limit_s: float = math.inf
    ) -> Generator[Screen, Press | None, Press | None]:
        end_s = self.context.now_s + limit_s
        while self.context.now_s < end_s:
            if (press := (yield screen)) in wanted:
                return press
        return None

    def _run(self) -> Script:
        opening = Notice(
            TITLE, "All still", "Arm relaxed, motion sensor on the table", ("▲ back", "OK: start")
        )
        if (yield from self._await(opening, Press.OK, Press.UP)) is Press.UP:
            return
        components = self._components
        obstacle = components.card.write_queue.do(components.card.obstacle)
        self._captured = {sensor.name: Capture(sensor) for sensor in components.sensors}
        yield from self._await(Notice(TITLE, "Listening", "Keep everything still"), limit_s=MEASURE_S)
        captured, self._captured = self._captured, {}
        self.checks += [
            attempt("model", partial(working_models, components.models)),
            attempt("power", partial(enough_power, components.hardware)),
        ]
        findings, skipped = Findings(), 0
        for name, each in captured.items():
            kind = SENSORS[name]
            for step in hand_checks(each, kind, components.configured):
                skipped += (was_skipped := (yield from self._lead(step)))
                step.finish(findings, was_skipped)
            # Judged last, since gravity is right only once the offsets are known.
            self.checks += [*kind.check(each, kind.title, self.context.settings), *findings.checks]
            findings.checks = []
        if findings.imu:
            components.card.save_imu_calibration(findings.imu)
            settings = self.context.settings
            self.context.settings = replace(settings, imu=replace(settings.imu, **findings.imu))
        yield from self._buttons_and_screen()
        if self.context.settings.buzzer.enabled:
            yield from self._buzzer()
        found = obstacle.result() if obstacle.done() else "too slow"
        self.checks.append(Check("card", not found, f"is {found or 'writable'}"))
        yield from self._report(skipped)

    def _lead(self, step: HandCheck) -> Generator[Screen, Press | None, bool]:
        """Returns whether it was skipped."""
        title = step.part.capitalize() if step.part.islower() else step.part
        if step.waits_to_be_told:
            request = Notice(title, step.headline, step.request, ("▼ skip", "OK: ready"))
            if (yield from self._await(request, Press.OK, Press.DOWN)) is Press.DOWN:
                return True
        self._step, asked, end_s, press = step, "", math.inf, None
        while not (step.is_done or press is Press.DOWN or self.context.now_s > end_s):
            if step.request != asked:
                asked, end_s = step.request, self.context.now_s + WAIT_S
            press = yield Notice(title, step.headline, step.request, ("▼ skip", step.progress))
        self._step = None
        return press is Press.DOWN

    def _buzzer(self) -> Script:
        self.context.cue = Cue.RELAX
        question = Notice(TITLE, "Two beeps?", "And is it silent now?", ("▼ no", "OK: yes"))
        works = (yield from self._await(question, Press.OK, Press.DOWN)) is Press.OK
        detail = (
            "beeps" if works else "check its wires; if it sounds all the time, change [buzzer] active_low"
        )
        self.checks.append(Check("buzzer", works, detail))

    def _buttons_and_screen(self) -> Script:
        for button, sign in ((Press.UP, "▲"), (Press.DOWN, "▼")):
            request = Notice(TITLE, f"Press {button.name.title()}", sign)
            works = bool((yield from self._await(request, button, limit_s=PRESS_WAIT_S)))
            pin = getattr(self.context.settings.buttons, button.value)
            detail = "works" if works else f"no press seen; check its wires to GPIO{pin} and GND"
            self.checks.append(Check(f"button {button.value}", works, detail))
        is_whole = (yield from self._await(Border("▼ no     OK: yes"), Press.OK, Press.DOWN)) is Press.OK
        detail = "four edges lit" if is_whole else "change [screen] controller to the other kind"
        self.checks.append(Check("screen", is_whole, detail))

    def _report(self, skipped: int) -> Script:
        for check in self.checks:
            log.warning("self-test: %s: %s: %s", check.part, "ok" if check.ok else "FAIL", check.detail)
        failed = [check for check in self.checks if not check.ok]
        for number, check in enumerate(failed, 1):
            keys = (f"Fault {number} of {len(failed)}", "OK: next")
            yield from self._await(FaultReport(check.part, check.detail, keys), Press.OK)
        headline = f"{len(failed)} failed" if failed else "No fault"
        advice = append_if(
            f"{len(self.checks) - len(failed)} checks passed", f"; {skipped} skipped", skipped > 0
        )
        yield from self._await(Notice(TITLE, headline, advice, ("", "OK: back")), Press.OK)
