"""Open the archive in the browser: fetch, read, correct and print with no terminal."""

import argparse
import signal
import sys
import webbrowser
from pathlib import Path

from mmtlab.archive.remote import Route
from mmtlab.cli import common

USUAL_ARCHIVE = "mmtbox-exams"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--archive", type=Path, metavar="D", help=f"default: {USUAL_ARCHIVE}, in your home folder"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--shortcut", action="store_true", help="put a shortcut on the desktop, and do no more"
    )
    common.add_ssh_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.core.outputs import writing_to
    from mmtlab.web.server import serve
    from mmtlab.web.shortcut import make_shortcut

    archive = (arguments.archive or Path.home() / USUAL_ARCHIVE).expanduser().resolve()
    again = [f"--archive={archive}"]
    again += [
        f"--{key}={value}"
        for key in ("ssh", "mmtbox")
        if (value := getattr(arguments, key)) != getattr(Route, key)
    ]
    if arguments.shortcut:
        print(make_shortcut(again))
        return
    with writing_to(archive):
        archive.mkdir(parents=True, exist_ok=True)

    def on_ready(address: str) -> None:
        print(address, flush=True)
        common.tell(["it runs until you press Quit on the page, or Ctrl-C here"])
        if not arguments.no_browser:
            webbrowser.open(address)

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # so that no backup stays in the temporary folder
    serve(archive, Route(arguments.ssh, arguments.mmtbox), again, on_ready)
