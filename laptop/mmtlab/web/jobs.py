"""Long work. It runs as the commands themselves, in processes beside the server."""

import json
import os
import re
import secrets
import signal
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from mmtbox.core.errors import MmtError, Trouble
from mmtbox.core.progress import OUTCOME, PLAIN_PROGRESS
from mmtlab.archive.box_list import NamedBox

_PROGRESS = re.compile(r"\[(\d+)%\] .*")
Reach = Callable[[NamedBox], list[str]]


@dataclass
class JobStep:
    """One command of a job, and then how it went. `success` words its counts; `lines` are its own words."""

    title: str
    arguments: Sequence[object]
    success: Callable[[Counter[str]], str]
    box: NamedBox | None = None
    counts: Counter[str] = field(default_factory=Counter)
    troubles: list[Trouble] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    has_failed: bool = False


class Job:
    """Runs `mmtlab` commands in turn. One that fails does not stop the others.

    `home` is the address of the page that shows its result. `reach` gives the arguments that lead to a box.
    """

    def __init__(self, steps: Sequence[JobStep], home: str, then: Callable[[], object], reach: Reach) -> None:
        self.id, self.home, self._reach = secrets.token_hex(4), home, reach
        self.outcomes: list[JobStep] = []  # the steps that have ended
        self.doing, self.percent = steps[0].title, 0
        self.is_running, self.is_stopped, self.is_told = True, False, False
        self._process: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()
        self._thread = threading.Thread(target=self._run, args=(steps, then), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Ends the command, and all the processes that it has started."""
        with self._starting:
            self.is_stopped = self.is_running
            if self._process and self._process.returncode is None:
                _end_tree(self._process.pid)
        self._thread.join(timeout=5)

    def _run(self, steps: Sequence[JobStep], then: Callable[[], object]) -> None:
        try:
            for step in (each for each in steps if not self.is_stopped):
                self.doing, self.percent = step.title, 0
                try:
                    self._run_step(step, self._reach(step.box) if step.box else [])
                except MmtError as error:
                    step.troubles, step.lines, step.has_failed = [error.trouble], [str(error)], True
                    self.outcomes.append(step)
            then()
        finally:
            self.is_running = False

    def _run_step(self, step: JobStep, to_box: list[str]) -> None:
        with self._starting:
            if self.is_stopped:
                return
            self._process = process = subprocess.Popen(
                [sys.executable, "-m", "mmtlab", *map(str, step.arguments), *to_box],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=os.environ | {PLAIN_PROGRESS: "1", "PYTHONIOENCODING": "utf-8"},
                encoding="utf-8",
                errors="replace",
                start_new_session=True,  # so that its workers and its ssh can be ended with it
            )
        with process:
            for line in filter(None, map(str.strip, process.stderr or ())):
                self._read(line, step)
        step.has_failed = process.returncode != 0
        if step.has_failed and not step.troubles:
            step.troubles.append(Trouble.OTHER)
        if not (step.has_failed and self.is_stopped):
            self.outcomes.append(step)

    def _read(self, line: str, step: JobStep) -> None:
        if progress := _PROGRESS.fullmatch(line):
            self.percent = int(progress[1])
        elif line.startswith(OUTCOME):
            told = json.loads(line.removeprefix(OUTCOME))
            step.counts.update(told["counts"])
            step.troubles += map(Trouble, told["troubles"])
        else:
            step.lines.append(line)


def _end_tree(pid: int) -> None:
    with suppress(OSError):  # It has just ended by itself.
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/T", "/F", "/PID", str(pid)], capture_output=True, check=False)
        else:
            os.killpg(pid, signal.SIGTERM)
