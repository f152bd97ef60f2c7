"""The `mmtbox` command."""

from collections.abc import Sequence

from mmtbox.cli import calibrate, demo, exams, model, replay, run, selftest, status, transfer
from mmtbox.core.command import parser_of, run_command


def main(argv: Sequence[str] | None = None) -> int:
    description = "Muscle strength grades from sEMG, arm motion and force."
    commands = (demo, run, replay, exams, selftest, calibrate, status, model, transfer)
    return run_command(parser_of("mmtbox", description, commands), argv)
