"""The self-test by the box's own buttons, on the sensors as they run."""

import logging
import math
from collections.abc import Generator
from functools import partial

from mmtbox.app.components import Components
from mmtbox.app.selftest import PRESS_WAIT_S, enough_power, working_models
from mmtbox.core.streams import Block, Gap
from mmtbox.core.words import marked
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.checks import MEASURE_S, TURN_WAIT_S, Capture, Check, attempt, check_turns, turn_request
from mmtbox.drivers.mpu6050 import Mpu6050
from mmtbox.drivers.table import SENSORS
from mmtbox.signals.gyro_axis_check import GyroAxisCheck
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
        self._turns: dict[str, GyroAxisCheck] = {}
        self.checks: list[Check] = []
        self._script = self._run()
        self._screen = next(self._script)

    def screen(self) -> Screen:
        return self._screen

    def on_samples(self, event: Block | Gap) -> Dialog:
        name = event.stream if isinstance(event, Gap) else event.stream.name
        if name in self._captured:
            self._captured[name].take(event, self.context.now_s)
        if name in self._turns:
            self._turns[name].take(event)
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
        opening = Notice(TITLE, "All still", "Electrodes on a relaxed arm", ("▲ back", "OK: start"))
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
        skipped_turns = False
        for name, each in captured.items():
            kind = SENSORS[name]
            self.checks += kind.check(each, kind.title, self.context.settings)
            if isinstance(each.sensor, Mpu6050) and self.checks[-1].ok:
                skipped_turns |= not (yield from self._turn(each, kind.title))
        yield from self._buttons_and_screen()
        found = obstacle.result() if obstacle.done() else "too slow"
        self.checks.append(Check("card", not found, f"is {found or 'writable'}"))
        yield from self._report(skipped_turns)

    def _turn(self, captured: Capture, part: str) -> Generator[Screen, Press | None, bool]:
        """False if it was skipped."""
        turns, asked, end_s, press = captured.turns(), -1, math.inf, None
        self._turns = {captured.sensor.name: turns}
        while not (turns.is_complete or press is Press.OK or self.context.now_s > end_s):
            if turns.count > asked:
                asked, end_s = turns.count, self.context.now_s + TURN_WAIT_S
            advice, keys = f"{turn_request(turns)}, and hold it", (f"{len(turns.results)} of 3", "OK: skip")
            press = yield Notice(part.capitalize(), "Quarter turn", advice, keys)
        self._turns = {}
        checks = list(check_turns(turns, part))
        self.checks += [each for each in checks if press is not Press.OK or each.part[-1] in turns.results]
        return press is not Press.OK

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

    def _report(self, skipped_turns: bool) -> Script:
        for check in self.checks:
            log.warning("self-test: %s: %s: %s", check.part, "ok" if check.ok else "FAIL", check.detail)
        failed = [check for check in self.checks if not check.ok]
        for number, check in enumerate(failed, 1):
            keys = (f"Fault {number} of {len(failed)}", "OK: next")
            yield from self._await(FaultReport(check.part, check.detail, keys), Press.OK)
        headline = f"{len(failed)} failed" if failed else "No fault"
        advice = marked(f"{len(self.checks) - len(failed)} checks passed", "; gyro not tried", skipped_turns)
        yield from self._await(Notice(TITLE, headline, advice, ("", "OK: back")), Press.OK)
