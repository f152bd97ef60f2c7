"""Turn another instrument's export into a recording."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from mmtbox.formats import units
from mmtbox.formats.cells import unit_of
from mmtbox.formats.text import add_encoding_argument
from mmtlab.cli import common

FORMATS = (
    "delsys",
    "noraxon",
    "opensignals",
    "emgworks",
    "labchart",
    "openbci",
    "vicon",
    "biopac",
    "c3d",
    "edf",
    "csv",
)


def _positive(text: str) -> float:
    try:
        if 0 < (value := float(text.replace(",", "."))) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero")


def _unit_among(known: dict[str, float], or_number: bool = False) -> Callable[[str], str | float]:
    def parse(text: str) -> str | float:
        if (unit := unit_of(text)) in known:
            return unit
        if or_number and text.lstrip(".,")[:1].isdigit():
            return _positive(text)
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(known)}")

    return parse


def _mapping(text: str) -> tuple[str, str]:
    name, _, channel = text.partition("=")
    return name, channel or name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="or a folder; all of one recording"
    )
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("--out", type=Path, metavar="RECORDING", help="the folder to make")
    goal.add_argument("--list", action="store_true", help="only show the channels")
    parser.add_argument("--format", type=str.lower, choices=FORMATS, help="default: told from the content")
    parser.add_argument(
        "--muscle",
        type=_mapping,
        action="append",
        default=[],
        metavar="NAME=CHANNEL",
        help="once for each; default: all sEMG channels",
    )
    parser.add_argument("--imu", metavar="SENSOR", help="the upper arm's motion sensor, or none")
    parser.add_argument("--forearm", metavar="SENSOR", help="a second motion sensor")
    parser.add_argument("--trunk", metavar="SENSOR", help="a motion sensor on the breastbone")
    parser.add_argument(
        "--pad", metavar="CHANNEL", help="the force, or none; default: the only one in N, kgf or lbf"
    )
    parser.add_argument("--rate", type=_positive, metavar="HZ", help="where the file has no times")
    parser.add_argument(
        "--emg-unit",
        type=_unit_among(units.EMG_UNITS, True),
        metavar="UNIT",
        help="where the file has none: V, mV, uV, or the mV in a count",
    )
    parser.add_argument(
        "--gain", type=_positive, default=1.0, metavar="N", help="an amplifier's, to divide the sEMG by"
    )
    parser.add_argument(
        "--accel-unit", type=_unit_among(units.ACCEL_UNITS), metavar="UNIT", help="g, mg or m/s2"
    )
    parser.add_argument(
        "--gyro-unit", type=_unit_among(units.GYRO_UNITS), metavar="UNIT", help="deg/s or rad/s"
    )
    parser.add_argument(
        "--pad-unit", type=_unit_among(units.FORCE_UNITS), metavar="UNIT", help="N, kgf or lbf"
    )
    add_encoding_argument(parser)
    parser.add_argument("--force", action="store_true", help="replace a recording that is there")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.importing.assembly import Given
    from mmtlab.importing.importer import Import, ImportOptions

    files = Import(arguments.files, arguments.format, arguments.encoding)
    if arguments.list:
        for channel in files.channels:
            rate = f"{channel.rate_hz:g} Hz" if channel.rate_hz else "no stated rate"
            print(f"{channel}: {len(channel.values)} samples, {rate}, {channel.unit or 'no stated unit'}")
        return
    recording = files.recording(
        ImportOptions(
            dict(arguments.muscle), arguments.imu, arguments.forearm, arguments.trunk, arguments.pad
        ),
        Given(
            arguments.rate,
            arguments.emg_unit,
            arguments.accel_unit,
            arguments.gyro_unit,
            arguments.gain,
            arguments.pad_unit,
        ),
    )
    files.write(recording, arguments.out, arguments.force)
    common.tell(recording.notes)
    for name, runs in recording.streams.items():
        seconds, columns = sum(len(run) * run.period_s for run in runs), ", ".join(runs[0].stream.channels)
        target, rate_hz = arguments.out / f"{name}.csv", 1 / runs[0].period_s
        print(f"{target}: {seconds:.1f} s at {rate_hz:g} Hz of {columns} ({files.format})")
