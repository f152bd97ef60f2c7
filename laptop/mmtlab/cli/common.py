"""Declaring a command and its options, and what several commands share."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

Option = Callable[[ArgumentParser], object]  # adds itself to a parser
Execute = Callable[[Namespace], int | None]


class Command:
    """A function as a command: it has that name, and the docstring is its help."""

    def __init__(self, options: Iterable[Option], execute: Execute) -> None:
        self.__name__, self.__doc__ = execute.__name__, execute.__doc__
        self.add_arguments, self.execute = group(lambda parser: parser, *options), execute


def command(*options: Option) -> Callable[[Execute], Command]:
    return partial(Command, options)


def option(names: str, metavar: Any = None, help: str | None = None, **details: Any) -> Option:
    """An argument that takes a value. `names` are separated by spaces, and `details` are argparse's."""
    return lambda parser: parser.add_argument(*names.split(), metavar=metavar, help=help, **details)


def flag(name: str, help: str, action: Any = "store_true", **details: Any) -> Option:
    return lambda parser: parser.add_argument(name, action=action, help=help, **details)


def group(make: Callable[[ArgumentParser], Any], *options: Option) -> Option:
    """Options that go into what `make` adds to the parser: a section, a subcommand or the like."""

    def add(parser: ArgumentParser) -> None:
        made = make(parser)
        for each in options:
            each(made)

    return add


def one_of(*options: Option, required: bool = True) -> Option:
    return group(lambda parser: parser.add_mutually_exclusive_group(required=required), *options)


ARCHIVE = option("--archive", "D", "the laptop's folder of exams", type=Path, required=True)
SSH = (
    option("--ssh", "COMMAND", 'such as "ssh -p 2222"', default="ssh"),
    option("--mmtbox", "PATH", "the command on the box", default="mmtbox"),
)


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        log.warning("%s", note)
