"""The `mmtbox` command. Results go to standard output, messages to standard error."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from mmtbox.cli import demo, exams, replay, run, selftest, status
from mmtbox.errors import MmtError
from mmtbox.version import VERSION


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see `{self.prog} --help`\n")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="mmtbox", description="Muscle strength grades from deltoid sEMG and arm motion.")
    parser.add_argument("--version", action="version", version=f"mmtbox {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (demo, run, replay, exams, selftest, status):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    arguments = parser.parse_args(argv)
    logging.basicConfig(format="mmtbox: %(message)s", force=True)
    try:
        exit_status: int | None = arguments.execute(arguments)
        sys.stdout.flush()
    except MmtError as error:
        print("mmtbox:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 141
    return exit_status or 0
