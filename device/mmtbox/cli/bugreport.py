"""Write a file for a bug report, with no patient's data in it."""

import argparse
import json
import os
import platform
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

from mmtbox.app.selftest import check_box
from mmtbox.app.service import read_status
from mmtbox.cli import common
from mmtbox.core.command import require_linux
from mmtbox.core.errors import MmtError
from mmtbox.core.version import VERSION
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.patient import Person
from mmtbox.store.replay import grade

# A report has at most this many of the log's latest lines. Source: convention.
LOG_LINES = 500

_JOURNAL = "journalctl --no-hostname --output short-monotonic"  # With no dates, it shows nobody's visit.
_ABOUT_PARTS = re.compile(
    r'(mmtbox: (self-test|emg|imu[-\w]*|force|bend|screen|buttons|power)|hotspot): |\s*File "'
)
_EXCEPTION = re.compile(r"[\w.]+(Error|Exception)\b")
_EXAM_NAME = re.compile(r"\S*\d-p\d\S*")
_VALUE = re.compile(r"""(?<!\w)(['"]).*?\1|\S*[\d/]\S*""")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_storage_arguments(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("mmtbox-bugreport.txt"), metavar="F", help="default: %(default)s"
    )


def execute(arguments: argparse.Namespace) -> None:
    require_linux()
    journal = _output(f"{_JOURNAL} --unit mmtbox --unit mmtbox-hotspot --lines {20 * LOG_LINES}")
    log = list(filter(None, map(_without_patients, journal.splitlines())))
    sections: dict[str, Callable[[], str]] = {
        "Versions": lambda: "\n".join(_versions()),
        "Settings": lambda: json.dumps(asdict(common.settings_and_data_dir(arguments)[0]), indent=1),
        "Status": lambda: json.dumps(read_status() or "not running", indent=1),
        "Self-test": partial(_self_test, arguments, log),
        "Timings": lambda: "\n".join(_timings(arguments)),
        "Log": lambda: "\n".join(log[-LOG_LINES:]) or "None can be read; try sudo",
        "Kernel's warnings": partial(_output, f"{_JOURNAL} --dmesg --priority warning --lines {LOG_LINES}"),
    }
    report = ""
    for title, gather in sections.items():
        try:
            text = gather()
        except Exception as error:  # A broken box is what the report is for.
            text = f"Failed: {type(error).__name__}: {error}"
        report += f"## {title}\n\n{text}\n\n"
    try:
        arguments.out.write_text(_EXAM_NAME.sub("EXAM", report), "utf-8", errors="replace")
    except OSError as error:
        raise MmtError(f"{arguments.out}: cannot be written ({error.strerror}); change --out") from None
    print(arguments.out)


def _without_patients(line: str) -> str:
    """Gives what may be shown of a line of the journal. Results, and all that is unknown, give nothing."""
    if not (found := re.fullmatch(r"(\[[ \d.]+\] (\S+): )(.*)", line)):
        return line if line.startswith("-- Boot") else ""
    stamp, source, text = found.groups()
    if source == "systemd[1]" or _ABOUT_PARTS.match(text):
        return line
    if text.startswith("mmtbox: "):
        return stamp + _VALUE.sub("*", text)
    return stamp + exception[0] if (exception := _EXCEPTION.match(text)) else ""


def _output(command: str) -> str:
    try:
        done = subprocess.run(command.split(), capture_output=True, text=True, errors="replace")
    except OSError as error:
        return f"{error.filename}: {error.strerror}"
    return (done.stdout or done.stderr).strip()


def _versions() -> Iterator[str]:
    yield f"mmtbox {VERSION}, Python {platform.python_version()}, {platform.platform()}"
    yield _output("cat /proc/device-tree/model").rstrip("\0")
    yield _output("grep PRETTY_NAME /etc/os-release")
    yield from sorted(f"{each.name} {each.version}" for each in metadata.distributions())


def _self_test(arguments: argparse.Namespace, log: list[str]) -> str:
    if read_status() is None:
        return "\n".join(map(str, check_box(RaspberryPi(), arguments.config, arguments.data_dir)))
    advice = "None is in the log. Run it from the box's menu, or stop the service, and write the report again"
    return "\n".join(line for line in log if "self-test: " in line) or advice


def _timings(arguments: argparse.Namespace) -> Iterator[str]:
    yield _output("systemd-analyze time")
    facts = "InactiveExitTimestampMonotonic,ActiveEnterTimestampMonotonic,CPUUsageNSec,MemoryCurrent"
    yield _output(f"systemctl show mmtbox --property {facts},NRestarts")
    lifts = Bedside(Person(strength=3), np.random.default_rng(0)).free_lifts()
    try:
        yield f"Grading {lifts.span_s[1]:.0f} s of a simulated person: {_timed(partial(grade, lifts))}"
        with tempfile.TemporaryFile(dir=common.settings_and_data_dir(arguments)[1], buffering=0) as probe:
            probe.write(bytes(100_000))
            yield f"Syncing 100 kB to the card: {_timed(partial(os.fsync, probe))}"
    except (MmtError, OSError) as error:
        yield f"Failed: {error}"


def _timed(work: Callable[[], object]) -> str:
    started_s = time.monotonic()
    work()
    return f"{time.monotonic() - started_s:.3f} s"
