#!/usr/bin/env python3
"""Peaks, ranges, and the length of a visit, on the reference data's second model of people.

The box has the pad and no electrodes. Each value is compared with the model's own force or joint angle.
"""

import argparse
import importlib
import logging
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("ward", type=Path, help="the folder that holds stroke_unit.py")
parser.add_argument("seeds", type=int, nargs="+")
arguments = parser.parse_args()
sys.path.insert(0, str(arguments.ward))
unit = importlib.import_module("stroke_unit")

CONFIG = '[emg]\nenabled = false\n[imu]\nalong_limb = "y"\n[pad]\nenabled = true\n'
LIMBS: list[tuple[str, str, str | None]] = [("4", test, None) for test in unit.TESTS]
LIMBS += [("3+", unit.ABD, None), ("5", unit.ELBOW, "supine"), ("2", unit.FLEX, "side-lying")]


class People(unit.Bedside):  # type: ignore[name-defined, misc]
    def electrodes(self, *_: object) -> None:
        """Nobody wears any."""

    def sense(self, state: Any, rows: Any) -> None:
        super().sense(state, rows)
        self.__dict__.setdefault("joint_deg", []).extend(self.sign * state[self.joint])

    def open_measure(self) -> Any:
        while self.rig.asks == "choose":
            self.press(self.rig.towards(**self.chosen, task="measure"))
        return self.wait(2.2)

    def free_lift(self) -> Any:
        return self.rise().wait(0.7).lower().wait(0.6)

    def make_test(self) -> Any:
        self.move(0.3, force=4).move(
            self.near(1.3, 0.25), force=self.near(self.strength_n), effort=self.most - 1
        )
        return self.wait(1.2, 1.8).move(0.3, force=0, effort=0).wait(1)


def errors(real: Any, seed: int, grade: str, test: str, position: str | None) -> Iterator[tuple[str, float]]:
    """Yields each trial's kind and error: in per cent of a force, or in degrees."""
    with unit.ward(real, test, seed, grade, CONFIG, people=People, test=test, position=position) as people:
        trials = people.open_measure().rig.box.dialog.finder.trials
        acts = [("active", people.free_lift), ("passive", lambda: people.press("up").passive())]
        if people.strength_n:
            acts += [("make", people.make_test), ("make" if grade == "5" else "break", people.resist)]
        for kind, act in acts:
            first, count = people.n, len(trials)
            act().wait(2)
            if [(each.kind, each.fault) for each in trials[count:]] != [(kind, None)]:
                yield "missed", 0
            elif kind in ("make", "break"):
                yield kind, 100 * (trials[-1].value / people.felt["force"][first : people.n].max() - 1)
            else:
                yield kind, trials[-1].value - (max(people.joint_deg[first:]) - people.joint_deg[first])


def measured(people: Any) -> None:
    people.open_measure().free_lift().make_test().make_test().make_test().press().wait(1.5)
    if hasattr(people.rig.box.screen, "value"):  # It asks why the limb does not hang straight.
        people.press("up").press().wait(1.5)


def graded(people: Any) -> None:
    people.at_once = True
    unit.usual(people).agree()


def visit(real: Any, seed: int, take: Callable[[Any], None]) -> tuple[int, int]:
    """Gives the seconds and the presses of three tests on both arms. Moving the sensor takes five seconds."""
    exams = [(side, test) for side in ("left", "right") for test in (unit.FLEX, unit.ABD, unit.ELBOW)]
    with unit.ward(real, "visit", seed, "4", CONFIG, people=People, side="left") as people:
        for number, (side, test) in enumerate(exams):
            take(people.meet("4" if side == "left" else "5", test, side=side) if number else people)
        return round(people.n / unit.HZ), people.presses


logging.disable(logging.WARNING)
recordings, found = unit.Real(unit.DATA), defaultdict(list)
for name, error in (
    each for seed in arguments.seeds for limb in LIMBS for each in errors(recordings, seed, *limb)
):
    found[name].append(abs(error))
for name, sizes in found.items():
    within = np.less_equal(sizes, 1 if name in ("make", "break") else 3).sum()
    print(f"{name}: {within} of {len(sizes)} within 1% or 3 degrees; largest {max(sizes):.1f}")
for task in (measured, graded):
    print(
        f"{task.__name__} visits, seconds and presses:",
        [visit(recordings, seed, task) for seed in arguments.seeds],
    )
