"""The `mmtbox` command. Its parts take a Pi 3 many seconds to load, so `run` first tells the screen."""

import argparse
import ast
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from mmtbox.core.command import parser_of, run_command

COMMANDS = (
    "demo",
    "run",
    "replay",
    "exams",
    "selftest",
    "calibrate",
    "status",
    "bugreport",
    "model",
    "transfer",
)


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    with ExitStack() as stack:
        if early := _real_run(argv):
            from mmtbox.app.starting import failure_shown, say_starting
            from mmtbox.drivers.hardware import RaspberryPi, reader_processes

            say_starting(RaspberryPi(), early.config)
            stack.enter_context(failure_shown(RaspberryPi(), early.config))
            reader_processes()  # It loads on another core meanwhile.
        needed = [name for name in COMMANDS if name in argv[:1]] or COMMANDS
        commands = [import_module(f"mmtbox.cli.{name}") if name in argv else _named(name) for name in needed]
    description = "Muscle strength grades from sEMG, limb motion and force."
    return run_command(parser_of("mmtbox", description, commands), argv)


def _named(command: str) -> SimpleNamespace:
    """Stands for a command that was not typed. It has the command's help, and loads none of its parts."""
    about = ast.get_docstring(ast.parse(Path(__file__).with_name(f"{command}.py").read_bytes()))
    return SimpleNamespace(__name__=command, __doc__=about, add_arguments=lambda _: None, execute=None)


def _real_run(argv: Sequence[str]) -> argparse.Namespace | None:
    """Picks out `config`, if this is `run` on the box's own hardware. The full parser judges the rest."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--config", type=Path, nargs="?")
    parser.add_argument("--simulate", "--help", "-h", nargs="?", const=True)
    if list(argv[:1]) != ["run"] or sys.platform != "linux":
        return None
    early, _ = parser.parse_known_args(argv)
    return None if early.simulate else early
