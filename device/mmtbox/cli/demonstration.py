"""The demo: a simulated patient and therapist on the simulated bench, drawn in the terminal."""

import argparse
import math
import os
import re
import select
import shutil
import sys
import tempfile
import termios
import tty
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mmtbox.app.box import Box
from mmtbox.cli import common
from mmtbox.core.result import Result
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION, ExamSettings, Settings
from mmtbox.drivers.buttons import LONG_PRESS_S
from mmtbox.sim.bench import Bench
from mmtbox.sim.navigation import Wish
from mmtbox.sim.scenarios import Scenario, scenario_of
from mmtbox.sim.therapists import Therapist
from mmtbox.tasks.fma.screens import Totals
from mmtbox.tasks.intent.dialog import Named
from mmtbox.tasks.measure.screens import Bests
from mmtbox.tasks.strength.screens.pictures import ForceSummary, Grade, Live, ProposedResult, Summary
from mmtbox.tasks.task_table import TASKS
from mmtbox.ui.canvas import Screen

# In the interactive demonstration, the simulated therapist takes this long to read a screen.
# Source: convention.
READING_S = 1.5

_HELP = "Up, Down, Enter: buttons   0-5: next strength   S: hold OK   Q: quit"
_RESULT_SCREENS = (Grade, ProposedResult, Summary, ForceSummary, Bests, Totals)
_ARROWS = {"\x1b[A": "up", "\x1bOA": "up", "\x1b[B": "down", "\x1bOB": "down"}
_BRAILLE_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])


def as_text(pixels: NDArray[np.bool_], large: bool) -> list[str]:
    """Draws the screen in half blocks, which take 130 columns, or in Braille dots, which fit in 66."""
    if large:
        rows = ["".join(" ▀▄█"[code] for code in row) for row in pixels[::2] + 2 * pixels[1::2]]
    else:
        cells = np.einsum("ayxb,yb->ax", pixels.reshape(16, 4, 64, 2).astype(int), _BRAILLE_DOTS)
        rows = ["".join(chr(0x2800 + code) for code in row) for row in cells]
    edge = "─" * len(rows[0])
    return [f"┌{edge}┐", *(f"│{row}│" for row in rows), f"└{edge}┘"]


class Terminal:
    """Takes over the terminal, and gives it back as it was."""

    def __enter__(self) -> Self:
        self._saved = termios.tcgetattr(sys.stdin)
        self._frame = ""
        tty.setcbreak(sys.stdin)
        print("\x1b[?1049h\x1b[?25l", end="")
        return self

    def __exit__(self, *_: object) -> None:
        print("\x1b[?25h\x1b[?1049l", end="", flush=True)
        termios.tcsetattr(sys.stdin, termios.TCSADRAIN, self._saved)

    def draw(self, pixels: NDArray[np.bool_], captions: list[str]) -> None:
        size = shutil.get_terminal_size()
        lines = as_text(pixels, large=size.columns >= 130 and size.lines >= 36 + len(captions)) + captions
        frame = "\x1b[H" + "\x1b[K\n".join(lines) + "\x1b[J"
        if frame != self._frame:
            self._frame = frame
            print(frame, end="", flush=True)

    def read_keys(self) -> list[str]:
        if not select.select([sys.stdin], [], [], 0)[0]:
            return []
        typed = os.read(sys.stdin.fileno(), 64).decode(errors="ignore") or "q"  # end of input quits
        return [_ARROWS.get(key, key.lower()) for key in re.findall(r"\x1b[\[O].|.", typed, re.DOTALL)]


def demonstrate(arguments: argparse.Namespace) -> None:
    interactive = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    scenario = scenario_of(arguments.task)(
        abs(arguments.seed), arguments.strength, arguments.test or SHOULDER_FLEXION, bool(arguments.pad)
    )
    exam = ExamSettings(tasks=(arguments.task,), mode="collect" if arguments.collect else "grade")
    settings = scenario.settings(Settings(exam=exam))
    shown: list[Result] = []
    with ExitStack() as stack:
        data_dir = arguments.data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        speed = arguments.speed or (1.0 if interactive else math.inf)
        recording = scenario.recording(arguments.position or SEATED)
        bench = stack.enter_context(closing(Bench(settings, recording, speed)))
        box = stack.enter_context(Box(bench, settings, data_dir, shown.append))
        common.offer_first(box, arguments.test, arguments.position)
        wish = Wish(arguments.patient, position=arguments.position)
        therapist = scenario.therapist(bench, box, wish, READING_S if interactive else 0.0)
        if interactive:
            _drive_by_keys(stack.enter_context(Terminal()), bench, box, scenario, therapist)
        else:
            _run_unattended(bench, box, scenario, therapist)
    task, lines = TASKS[arguments.task], [each.describe() for each in shown]
    print("Simulated patient, DEMO:", *lines, *task.closing_lines(shown, task.conclude(shown)), sep="\n")


def _run_unattended(bench: Bench, box: Box, scenario: Scenario, therapist: Therapist) -> None:
    """Takes the exam, and prints the screen at each new prompt and each result."""
    printed: Screen | None = None
    while not therapist.done:
        box.tick()
        scenario.act(bench, box)
        therapist.act()
        screen = box.screen
        is_result = isinstance(screen, _RESULT_SCREENS) or (isinstance(screen, Named) and screen.attempt.over)
        is_new_prompt = isinstance(screen, Live) and screen.prompt != getattr(printed, "prompt", None)
        if is_new_prompt or (is_result and screen != printed):
            printed = screen
            print(*as_text(bench.oled.pixels(), large=False), sep="\n")


def _drive_by_keys(
    terminal: Terminal, bench: Bench, box: Box, scenario: Scenario, therapist: Therapist | None
) -> None:
    """Passes keys to the buttons. The simulated therapist takes the first exam, unless one is pressed."""
    pins = {"up": bench.buttons.up, "down": bench.buttons.down} | dict.fromkeys("\n\r ", bench.buttons.ok)
    while not box.shutting_down:
        box.tick()
        scenario.act(bench, box)
        if therapist and therapist.act():
            return
        for key in terminal.read_keys():
            if key == "q":
                return
            if key in pins:
                bench.pins.press(pins[key])
            elif key == "s":
                bench.pins.press(bench.buttons.ok, LONG_PRESS_S + 0.2)
            elif key in "012345":
                scenario.strength = int(key)
            therapist = None
        who = "Running by itself; press a key to take over." if therapist else "You have the buttons."
        caption = f"Simulated patient of strength {scenario.strength}. {who}"
        terminal.draw(bench.oled.pixels(), [caption, _HELP])
