"""Options that several commands share."""

import argparse
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from mmtbox.core.command import report_error, whole_number
from mmtbox.core.errors import TransferError
from mmtbox.core.words import marked
from mmtbox.formats.text import add_encoding_argument
from mmtlab.archive.remote import Route, connect

if TYPE_CHECKING:
    from mmtlab.archive.pulling import BoxCopy, Outcome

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


def visit_boxes(arguments: argparse.Namespace, work: Callable[["BoxCopy"], "Outcome"]) -> int:
    """A box that fails does not keep the others from their turn."""
    from mmtlab.archive.pulling import BoxCopy

    failed = False
    for host in arguments.host:
        try:
            with connect(host, route_of(arguments)) as connection:
                outcome = work(BoxCopy(arguments.archive, connection))
                counts = ", ".join(f"{count} {what}" for what, count in outcome.counts.items() if count)
                print(f"{host}: box {connection.box_id or 'with no identity yet'}: {counts or 'no exams'}")
                for warning in outcome.warnings:
                    log.warning("%s: %s", host, warning)
                if errors := outcome.errors:
                    raise TransferError(marked(errors[0], f" (and {len(errors) - 1} more)", len(errors) > 1))
        except TransferError as error:
            report_error(error)
            failed = True
    return 2 if failed else 0


def add_mains_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mains", type=int, choices=(50, 60), default=50, help="Hz, for an index's recordings"
    )
