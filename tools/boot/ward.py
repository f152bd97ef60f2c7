"""A therapist at the booted box, who has only its screen and buttons, and a technician with its shell."""

import time
from collections.abc import Iterator
from functools import cache

import numpy as np
from guest import Guest, until

from mmtbox import Recording
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.bench import LiveBench
from mmtbox.sim.patient import Person
from mmtbox.ui.canvas import Screen, render

START_S = 400.0

Findings = Iterator[tuple[str, bool, object]]  # what was tried, whether it held, and what was seen


@cache
def one_lift() -> Recording:
    """By a simulated patient of grade 3."""
    return Bedside(Person(strength=3, speed_dps=60), np.random.default_rng(0)).free_lifts()


class Ward:
    def __init__(self, guest: Guest, bench: LiveBench) -> None:
        self.guest, self.bench = guest, bench

    def shows(self, screen: Screen, rows: slice = slice(None)) -> bool:
        return np.array_equal(self.bench.oled.pixels()[rows], np.array(render(screen).image)[rows])

    def await_screen(self, screen: Screen, limit_s: float = 20, rows: slice = slice(None)) -> float:
        return until(lambda: self.shows(screen, rows), limit_s, str(screen))

    def await_state(self, *states: str, limit_s: float = START_S) -> None:
        until(lambda: self.guest.status().get("state") in states, limit_s, " or ".join(states), 2.0)

    def await_sensors(self) -> None:
        def all_deliver() -> bool:
            sensors = self.guest.status().get("sensors")
            return bool(sensors and not any(each["problem"] for each in sensors.values()))

        until(all_deliver, START_S, "the sensors", 2.0)

    def await_filters(self) -> None:
        """Waits for scipy.signal. Under emulation, an exam would wait a minute for it."""
        find = "grep _peak_finding /proc/$(systemctl show mmtbox -p MainPID --value)/maps"
        until(lambda: self.guest.run(find, check=False), START_S, "the filters", 2.0)

    def turn_to(self, screen: Screen) -> None:
        """Presses Down until a menu shows that, and then OK."""
        for _ in range(12):
            try:
                self.await_screen(screen, limit_s=4)
            except TimeoutError:
                self.guest.press("down")
            else:
                self.guest.press("ok")
                return
        raise LookupError(f"no menu offers {screen}")

    def ask_for_exam(self) -> None:
        for _ in ("patient", "side", "position"):
            self.guest.press("ok")

    def enter_tomorrow(self) -> None:
        self.await_sensors()
        self.guest.press("up")
        self.guest.press("ok")

    def lift(self) -> str:
        """Begins an exam, and returns the box's line in the journal as soon as it has one."""
        self.ask_for_exam()
        self.await_state("examining", limit_s=60)
        self.guest.press("ok")  # skips the passive movement
        self.bench.play(one_lift())
        follow = "timeout 90 journalctl -fu mmtbox -n0 -ocat _COMM=mmtbox"
        return self.guest.run(f"grep -m1 -E 'grade|withheld' < <({follow} 2>&1)")

    def end_exam(self) -> None:
        while self.guest.status()["state"] == "examining":
            self.guest.press("ok")
            time.sleep(3)
        self.guest.press("down")  # OK would begin the other arm
