"""Answer `mmtlab pull`, `clear` and `deploy`, which start this over SSH."""

import argparse
import sys

from mmtbox.core.errors import TransferError
from mmtbox.link import wire
from mmtbox.link.transfer import answer_requests


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds none, since paths come over the wire, where no shell can read them."""


def execute(arguments: argparse.Namespace) -> None:
    if sys.stdin.isatty():
        raise TransferError("transfer is not for typing; run `mmtlab pull` on the laptop")
    sys.stdout.buffer.write(b"\n%s%d\n" % (wire.GREETING, wire.VERSION))
    sys.stdout.buffer.flush()
    answer_requests(wire.Wire(sys.stdin.buffer, sys.stdout.buffer))
