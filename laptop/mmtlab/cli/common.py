"""Options that several commands share."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mmtbox.core.command import report_error, whole_number
from mmtbox.core.errors import TransferError, append_if
from mmtbox.formats.text import add_encoding_argument
from mmtlab.archive.remote import Route, connect
from mmtlab.core.outputs import Tally

if TYPE_CHECKING:
    from mmtlab.archive.pulling import BoxCopy

log = logging.getLogger(__name__)


def names(text: str) -> tuple[str, ...]:
    """From "a, b,c"."""
    return tuple(name.strip() for name in text.split(",") if name.strip())


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="D", required=True, help="folder for the model, report and metrics"
    )
    parser.add_argument(
        "--seed",
        type=whole_number(0, 2**31 - 1),
        default=0,
        metavar="N",
        help="the same seed, the same model",
    )
    add_encoding_argument(parser)


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        log.warning("%s", note)


def add_archive_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--archive", type=Path, metavar="D", required=True, help="the laptop's folder of exams"
    )


def add_host_arguments(parser: argparse.ArgumentParser, count: str | None = "+") -> None:
    parser.add_argument(
        "host", nargs=count, metavar="HOST", help="as ssh takes it, or the folder of a card in a reader"
    )
    add_ssh_arguments(parser)
    parser.add_argument("--data-dir", metavar="D", help="on the box, if not the configured one")
    parser.add_argument("--config", metavar="F", help="on the box, if not /etc/mmtbox/mmtbox.toml")


def add_ssh_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ssh", default=Route.ssh, metavar="COMMAND", help='such as "ssh -p 2222"')
    parser.add_argument("--mmtbox", default=Route.mmtbox, metavar="PATH", help="the command on the box")


def route_of(arguments: argparse.Namespace) -> Route:
    return Route(arguments.ssh, arguments.mmtbox, arguments.data_dir, arguments.config)


def visit_boxes(arguments: argparse.Namespace, work: Callable[["BoxCopy"], Tally]) -> int:
    """Does the work with each box. One that fails does not keep the others from their turn."""
    from mmtlab.archive.archive import changing
    from mmtlab.archive.box_list import note_identity
    from mmtlab.archive.pulling import BoxCopy

    failed = False
    for host in arguments.host:
        try:
            with connect(host, route_of(arguments)) as connection, changing(arguments.archive) as archive:
                note_identity(archive.folder, host, arguments.data_dir, connection.box_id)
                tally = work(BoxCopy(archive, connection))
                print(
                    f"{host}: box {connection.box_id or 'with no identity yet'}: {str(tally) or 'no exams'}"
                )
                tell([*(f"{host}: {warning}" for warning in tally.warnings), *archive.problems])
                if tally.errors:
                    raise TransferError(first_of(tally.errors))
        except TransferError as error:
            report_error(error)
            failed = True
    return 2 if failed else 0


def first_of(errors: Sequence[str]) -> str:
    return append_if(errors[0], f" (and {len(errors) - 1} more)", len(errors) > 1)


def confirms(question: str, answers: Sequence[str]) -> bool:
    """Asks, if there is a terminal to ask on. A script has decided already."""
    if not (sys.stdin and sys.stdin.isatty()):
        return True
    print(f"{question}: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in answers


def add_mains_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mains", type=int, choices=(50, 60), default=50, help="Hz, for an index's recordings"
    )
