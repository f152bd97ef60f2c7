"""The demo: a simulated patient and therapist on the simulated bench, drawn in the terminal."""

import argparse
import math
import sys
import tempfile
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mmtbox.box import Box
from mmtbox.cli import common
from mmtbox.cli.terminal import Terminal, as_text
from mmtbox.drivers.buttons import LONG_PRESS_S
from mmtbox.settings import (
    FMA,
    INTENT,
    SEATED,
    BendSettings,
    ExamSettings,
    ImuSettings,
    Settings,
)
from mmtbox.sim.assessor import Assessor
from mmtbox.sim.bench import Bench
from mmtbox.sim.patient import SimulatedExam, random_person, simulate_exam
from mmtbox.sim.performances import AssessedPatient, simulate_attempts
from mmtbox.sim.therapist import Therapist
from mmtbox.store.recording import Recording
from mmtbox.ui.assessing import Assessing, Phase
from mmtbox.ui.canvas import Screen
from mmtbox.ui.fma_screens import Totals
from mmtbox.ui.intent_screens import Named
from mmtbox.ui.resting import Resting
from mmtbox.ui.screens import Grade, Summary

READING_S = 1.5
_HELP = "Up, Down, Enter: buttons   0-5: next strength   S: hold OK   Q: quit"


def demonstrate(arguments: argparse.Namespace) -> None:
    interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    is_fma = arguments.task == FMA
    settings = Settings(
        exam=ExamSettings(tasks=(arguments.task,), mode="collect" if arguments.collect else "grade"),
        imu=ImuSettings(second=is_fma),
        bend=BendSettings(enabled=is_fma),
    )
    lines: list[str] = []
    with ExitStack() as stack:
        data_dir = arguments.data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        speed = arguments.speed or (1.0 if interactive else math.inf)
        patient = _Patient(arguments.task, arguments.seed, arguments.strength, arguments.patient)
        bench = stack.enter_context(closing(Bench(settings, patient.recording(SEATED), speed)))
        box = Box(bench, settings, data_dir, lambda shown: lines.append(common.describe(shown)))
        stack.enter_context(box)
        if interactive:
            _drive_by_keys(stack.enter_context(Terminal()), bench, box, patient)
        else:
            _run_unattended(bench, box, patient.therapist(bench, box, 0.0))
    print("Simulated patient, DEMO:", *lines, sep="\n")


@dataclass
class _Patient:
    task: str
    seed: int
    strength: int
    number: int | None

    def recording(self, position: str) -> Recording:
        if self.task == FMA:
            return self.assessed().action(None)
        if self.task == INTENT:
            rng = np.random.default_rng(abs(self.seed))
            return simulate_attempts(random_person(rng), rng, [0, 1, 2] * 2)
        return self.examined(position).recording

    def examined(self, position: str) -> SimulatedExam:
        rng = np.random.default_rng(abs(self.seed))
        return simulate_exam(random_person(rng, self.strength), rng, position)

    def assessed(self) -> AssessedPatient:
        return AssessedPatient(abs(self.seed), self.strength / 5)

    def therapist(self, bench: Bench, box: Box, reading_s: float) -> Therapist:
        picks = (str(self.number),) if self.number else ()
        if self.task == FMA:
            assessed = self.assessed()
            return Assessor(bench, box, assessed.action, assessed.scores, picks, reading_s / 2)
        therapist = Therapist(bench, box, picks, reading_s)
        therapist.grades = {
            lift: str(round(grade)) for lift, grade in enumerate(self.examined(SEATED).grades, 1)
        }
        return therapist


def _run_unattended(bench: Bench, box: Box, therapist: Therapist) -> None:
    printed: Screen | None = None
    while not therapist.done:
        box.tick()
        therapist.act()
        is_result = isinstance(box.screen, Grade | Summary | Totals)
        if (
            is_result or (isinstance(box.screen, Named) and box.screen.attempt.over)
        ) and box.screen != printed:
            printed = box.screen
            print(*as_text(bench.oled.pixels(), large=False), sep="\n")


def _drive_by_keys(terminal: Terminal, bench: Bench, box: Box, patient: _Patient) -> None:
    """The simulated therapist takes the first exam, unless a button is pressed first."""
    therapist: Therapist | None = patient.therapist(bench, box, READING_S)
    pins = {"up": bench.buttons.up, "down": bench.buttons.down} | dict.fromkeys("\n\r ", bench.buttons.ok)
    step, acted = box.step, None
    while not box.shutting_down:
        box.tick()
        if box.step is not step and isinstance(box.step, Resting):
            bench.play(patient.recording(box.step.subject.position))
        acting = (
            box.step.number if isinstance(box.step, Assessing) and box.step.phase is Phase.RECORDING else None
        )
        if acting and acting != acted and not therapist:
            bench.play(patient.assessed().action(acting))
        step, acted = box.step, acting
        if therapist:
            therapist.act()
            if therapist.done:
                return
        for key in terminal.read_keys():
            if key == "q":
                return
            if key in pins:
                bench.pins.press(pins[key])
            elif key == "s":
                bench.pins.press(bench.buttons.ok, LONG_PRESS_S + 0.2)
            elif key in "012345":
                patient.strength = int(key)
            therapist = None
        who = "Running by itself; press a key to take over." if therapist else "You have the buttons."
        terminal.draw(
            bench.oled.pixels(), [f"Simulated patient of strength {patient.strength}. {who}", _HELP]
        )
