"""Long work: `mmtlab` commands, run beside the server. Each is safe to kill, and takes its memory with it."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mmtbox.core.progress import PLAIN_PROGRESS

_PROGRESS = re.compile(r"\[(\d+)%\] (.*)")


@dataclass(frozen=True)
class Step:
    title: str
    arguments: Sequence[object]
    prints_json: bool = False
    subject: str = ""  # the host or file that its lines begin with, which `title` already names


@dataclass
class Outcome:
    title: str
    lines: list[str] = field(default_factory=list)
    has_failed: bool = False


class Job:
    """A step that fails does not keep the others from their turn."""

    def __init__(self, steps: Sequence[Step], then: Callable[[], object]) -> None:
        self.outcomes: list[Outcome] = []
        self.doing, self.percent, self.is_running = steps[0].title, 0, True
        self._process: subprocess.Popen[str] | None = None
        self._is_stopped = False
        threading.Thread(target=self._run, args=(steps, then), daemon=True).start()

    def stop(self) -> None:
        self._is_stopped = True
        if self._process:
            self._process.terminate()

    def _run(self, steps: Sequence[Step], then: Callable[[], object]) -> None:
        try:
            for step in (step for step in steps if not self._is_stopped):
                self.outcomes.append(self._run_step(step))
            then()
        finally:
            self.is_running = False

    def _run_step(self, step: Step) -> Outcome:
        self.doing, self.percent, outcome = step.title, 0, Outcome(step.title)
        with subprocess.Popen(
            [sys.executable, "-m", "mmtlab", *map(str, step.arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if step.prints_json else subprocess.PIPE,
            stderr=subprocess.PIPE if step.prints_json else subprocess.STDOUT,
            env=os.environ | {PLAIN_PROGRESS: "1", "PYTHONIOENCODING": "utf-8"},
            encoding="utf-8",
            errors="replace",
        ) as self._process:
            for line in filter(None, map(str.strip, self._process.stdout or self._process.stderr or ())):
                if progress := _PROGRESS.fullmatch(line):
                    self.doing, self.percent = f"{step.title}: {progress[2].lower()}", int(progress[1])
                else:
                    outcome.lines.append(
                        re.sub(
                            r"^box [0-9a-f]{12}: | See \S.*report\.html$",
                            "",
                            line.removeprefix("mmtlab: ").removeprefix(f"{step.subject}: "),
                        )
                    )
        outcome.has_failed = self._process.returncode != 0
        if outcome.has_failed and not outcome.lines:
            outcome.lines.append("It was stopped. Nothing is lost, so try again.")
        return outcome
