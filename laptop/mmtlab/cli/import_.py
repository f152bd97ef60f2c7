"""The command that reads other instruments' files."""

import math
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec

from mmtbox.formats.cells import unit_of
from mmtbox.formats.text import add_encoding_argument
from mmtlab.cli.common import command, flag, one_of, option, tell
from mmtlab.importing import FORMATS


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < (value := float(text.replace(",", "."))) < math.inf:
            return value
    raise ArgumentTypeError(f"{text!r} is not a number above zero")


def _unit_among(table: str, or_number: bool = False) -> Callable[[str], str | float]:
    def parse(text: str) -> str | float:
        from mmtbox.formats import units

        if (unit := unit_of(text)) in (known := getattr(units, table)):
            return unit
        if or_number and text.lstrip(".,")[:1].isdigit():
            return _positive(text)
        raise ArgumentTypeError(f"{text!r} is not one of {', '.join(known)}")

    return parse


@command(
    option("files", "FILE", "or a folder; all of one recording", type=Path, nargs="+"),
    one_of(
        option("--out", "RECORDING", "the folder to make", type=Path),
        flag("--list", "only show the channels"),
    ),
    option("--format", help="default: told from the content", type=str.lower, choices=FORMATS),
    option(
        "--muscle", "NAME=CHANNEL", "once for each; default: all sEMG channels", action="append", default=[]
    ),
    option("--imu", "SENSOR", "the tested limb's motion sensor, or none"),
    option("--forearm", "SENSOR", "a second motion sensor"),
    option("--trunk", "SENSOR", "a motion sensor on the breastbone"),
    option("--pad", "CHANNEL", "the force, or none; default: the only one in N, kgf or lbf"),
    option("--rate", "HZ", "where the file has no times", type=_positive, dest="rate_hz"),
    option(
        "--emg-unit",
        "UNIT",
        "where the file has none: V, mV, uV, or the mV in a count",
        type=_unit_among("EMG_UNITS", or_number=True),
    ),
    option("--gain", "N", "an amplifier's, to divide the sEMG by", type=_positive, default=1.0),
    option("--accel-unit", "UNIT", "g, mg or m/s2", type=_unit_among("ACCEL_UNITS")),
    option("--gyro-unit", "UNIT", "deg/s or rad/s", type=_unit_among("GYRO_UNITS")),
    option("--pad-unit", "UNIT", "N, kgf or lbf", type=_unit_among("FORCE_UNITS")),
    add_encoding_argument,
    flag("--force", "replace a recording that is there"),
)
def import_(arguments: Namespace) -> None:
    """Turn another instrument's export into a recording."""
    from mmtlab.importing.assembly import ImportOptions
    from mmtlab.importing.importer import Import

    files = Import(arguments.files, arguments.format, arguments.encoding)
    if arguments.list:
        for channel in files.channels:
            rate = f"{channel.rate_hz:g} Hz" if channel.rate_hz else "no stated rate"
            print(f"{channel}: {len(channel.values)} samples, {rate}, {channel.unit or 'no stated unit'}")
        return
    recording = files.recording(msgspec.convert(arguments, ImportOptions, from_attributes=True))
    files.write(recording, arguments.out, arguments.force)
    tell(recording.notes)
    for name, runs in recording.streams.items():
        seconds, columns = sum(len(run) * run.period_s for run in runs), ", ".join(runs[0].stream.channels)
        target, rate_hz = arguments.out / f"{name}.csv", 1 / runs[0].period_s
        print(f"{target}: {seconds:.1f} s at {rate_hz:g} Hz of {columns} ({files.format})")
