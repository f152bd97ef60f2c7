"""What `mmtbox` and `mmtlab` share: results go to standard output, and bad input gets one line."""

import argparse
import codecs
import io
import logging
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

from mmtbox.core.errors import MmtError, Trouble
from mmtbox.core.progress import tell_program
from mmtbox.core.version import VERSION

log = logging.getLogger(__name__)

POSIX_MODULES = ("fcntl", "termios", "tty", "pty")
NEEDS_LINUX = "this command needs Linux; on Windows and macOS there are `mmtlab`, `mmtbox replay` and `exams`"
_PLAIN = {
    "−": "-",
    "–": "-",
    "≥": ">=",
    "±": "+/-",
    "°": " deg",
    "µ": "u",
    "μ": "u",
    "²": "2",
    "·": " ",
    "…": "...",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # With no default, so that a command's parser does not undo one given before the command.
        self.add_argument(
            "--debug", action="store_true", default=argparse.SUPPRESS, help="show the cause of an error"
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see `{self.prog} --help`\n")


def whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.removeprefix("-").isdecimal() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high}")
        return int(text)

    return parse


def parser_of(program: str, description: str, modules: Iterable[Any]) -> argparse.ArgumentParser:
    """Builds the parser. Each command has a `__name__`, a docstring, `add_arguments` and `execute`."""
    parser = _Parser(prog=program, description=description)
    parser.add_argument("--version", action="version", version=f"{program} {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in modules:
        name = module.__name__.rpartition(".")[2].rstrip("_")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def report_error(error: MmtError) -> None:
    """Logs an error in one line, and with --debug the tracebacks of all that led to it."""
    cause: BaseException | None = error
    while cause:
        cause.__suppress_context__ = False
        cause = cause.__context__
    log.debug("the cause follows", exc_info=error)
    log.error("%s", " ".join(str(error).splitlines()))
    tell_program([error.trouble])


def library_error(error: ImportError) -> MmtError:
    """Words the failure of a library that is installed, but that the system cannot load."""
    remedy = "install mmtbox again"
    if "DLL load failed" in str(error):  # Python's words on Windows, which does not come with these DLLs
        remedy = "install Microsoft's Visual C++ Redistributable, from https://aka.ms/vc14/vc_redist.x64.exe"
    return MmtError(f"a library cannot be loaded ({error}); {remedy}", Trouble.NO_LIBRARY)


def require_linux() -> None:
    if sys.platform != "linux":
        raise MmtError(NEEDS_LINUX)


def _spelt_plainly(error: UnicodeError) -> tuple[str, int]:
    """Spells in ASCII what the console cannot show. A grade of 4− must not become "4?"."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_PLAIN.get(each, "?") for each in error.object[error.start : error.end]), error.end


def run_command(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    codecs.register_error("plainly", _spelt_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plainly")
    arguments = parser.parse_args(argv)
    logging.basicConfig(format=f"{parser.prog}: %(message)s", force=True)
    debugging = "debug" in arguments or os.environ.get("MMT_DEBUG") == "1"
    log.setLevel(logging.DEBUG if debugging else logging.WARNING)
    try:
        exit_status: int | None = arguments.execute(arguments)
        sys.stdout.flush()
    except MmtError as error:
        report_error(error)
        return 2
    except PermissionError as error:
        report_error(MmtError(f"{error.filename}: permission denied; check who owns it, or use sudo"))
        return 2
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name not in POSIX_MODULES:
            raise
        report_error(MmtError(NEEDS_LINUX) if error.name in POSIX_MODULES else library_error(error))
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 141
    return exit_status or 0
