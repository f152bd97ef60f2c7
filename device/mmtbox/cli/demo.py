"""Watch a simulated patient go through the whole box, or press the buttons yourself."""

import argparse
import io
import math
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from mmtbox.box import Box
from mmtbox.cli import common
from mmtbox.cli.terminal import Terminal, as_text
from mmtbox.drivers.buttons import LONG_PRESS_S
from mmtbox.loading import load_model
from mmtbox.settings import SEATED, ExamSettings, Settings
from mmtbox.sim.bench import Bench
from mmtbox.sim.patient import random_person, simulate_exam
from mmtbox.sim.playback import Playback
from mmtbox.sim.therapist import Therapist
from mmtbox.store.recording import Recording
from mmtbox.ui.resting import Resting
from mmtbox.ui.screens import Result, Screen, Summary

READING_S = 1.5
_HELP = "Up, Down, Enter: buttons   0-5: next strength   S: hold OK   Q: quit"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--strength", type=int, choices=range(6), default=4, help="the patient's (default 4)")
    parser.add_argument("--collect", action="store_true", help="hide each grade until you have entered yours")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="another number, another patient")
    parser.add_argument("--speed", type=common.speed, metavar="N", help="times real time (0: no limit)")
    parser.add_argument("--data-dir", type=Path, metavar="D", help="keep the exams here")


def execute(arguments: argparse.Namespace) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    settings = Settings(exam=ExamSettings(mode="collect" if arguments.collect else "grade"))
    recording = _patient(arguments.seed, arguments.strength, SEATED)
    lines: list[str] = []
    with ExitStack() as stack:
        data_dir = arguments.data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        speed = arguments.speed or (1.0 if interactive else math.inf)
        bench = stack.enter_context(closing(Bench(settings, recording, speed)))
        box = Box(bench, settings, data_dir, lambda shown: lines.append(common.describe(shown)), load_model())
        stack.enter_context(box)
        if interactive:
            _drive_by_keys(stack.enter_context(Terminal()), bench, box, arguments.seed, arguments.strength)
        else:
            _run_unattended(bench, box)
    print("Simulated patient, DEMO model:", *lines, sep="\n")


def _patient(seed: int, strength: int, position: str) -> Recording:
    rng = np.random.default_rng(abs(seed))
    return simulate_exam(random_person(rng, strength), rng, position).recording


def _run_unattended(bench: Bench, box: Box) -> None:
    therapist = Therapist(bench, box)
    printed: Screen | None = None
    while not therapist.done:
        box.tick()
        therapist.act()
        if isinstance(box.screen, Result | Summary) and box.screen != printed:
            printed = box.screen
            print(*as_text(bench.oled.pixels(), large=False), sep="\n")


def _drive_by_keys(terminal: Terminal, bench: Bench, box: Box, seed: int, strength: int) -> None:
    """The simulated therapist takes the first exam, unless a button is pressed first."""
    therapist: Therapist | None = Therapist(bench, box, reading_s=READING_S)
    pins = {"up": bench.buttons.up, "down": bench.buttons.down} | dict.fromkeys("\n\r ", bench.buttons.ok)
    step = box.step
    while not box.shutting_down:
        box.tick()
        if box.step is not step and isinstance(box.step, Resting):
            bench.playback = Playback(_patient(seed, strength, box.step.subject.position))
            bench.playback.start_s = bench.now_s()
        step = box.step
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
                strength = int(key)
            therapist = None
        who = "Running by itself; press a key to take over." if therapist else "You have the buttons."
        terminal.draw(bench.oled.pixels(), [f"Simulated patient of strength {strength}. {who}", _HELP])
