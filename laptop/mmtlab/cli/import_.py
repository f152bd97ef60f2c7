"""Turn another instrument's export into a recording."""

import argparse
import logging
import math
from collections.abc import Callable
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.core.streams import EMG, FORCE
from mmtbox.drivers.table import SENSORS
from mmtbox.formats import units
from mmtbox.formats.numeric_csv import unit_of
from mmtbox.formats.recording import write_recording
from mmtlab.cli import common
from mmtlab.core.outputs import writing_to

log = logging.getLogger(__name__)

FORMATS = ("delsys", "noraxon", "opensignals", "c3d", "edf", "csv")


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
        if or_number and text[:1].isdigit():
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
        help="V, mV, uV, or the mV in a count",
    )
    parser.add_argument(
        "--accel-unit", type=_unit_among(units.ACCEL_UNITS), metavar="UNIT", help="g, mg or m/s2"
    )
    parser.add_argument(
        "--gyro-unit", type=_unit_among(units.GYRO_UNITS), metavar="UNIT", help="deg/s or rad/s"
    )
    parser.add_argument("--force", action="store_true", help="replace a recording that is there")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.importing.assembly import Given, assemble
    from mmtlab.importing.choosing import muscles_among, pad_among, sensors_among
    from mmtlab.importing.detection import files_in, read_channels

    paths = [path for given in arguments.files for path in files_in(given)]
    read = [read_channels(path, arguments.format) for path in paths]
    channels = [channel for _, found in read for channel in found]
    if arguments.list:
        for channel in channels:
            rate = f"{channel.rate_hz:g} Hz" if channel.rate_hz else "no stated rate"
            print(f"{channel}: {len(channel.values)} samples, {rate}, {channel.unit or 'no stated unit'}")
        return
    source = arguments.files[0]
    try:
        streams = {EMG: muscles_among(channels, dict(arguments.muscle))}
        streams |= sensors_among(channels, arguments.imu, arguments.forearm, arguments.trunk)
        streams[FORCE] = pad_among(channels, arguments.pad)
        if not any(streams.values()):
            raise DataError("has no sEMG that is marked as such; see --list, and give --muscle NAME=CHANNEL")
    except DataError as error:
        raise DataError(f"{source}: {error}") from None
    given = Given(arguments.rate, arguments.emg_unit, arguments.accel_unit, arguments.gyro_unit)
    recording = assemble(source, streams, given)
    targets = {name: arguments.out / f"{name}.csv" for name in (*SENSORS, "steps")}
    if there := [target for target in targets.values() if target.exists()]:
        if any(target.samefile(path) for target in there for path in paths):
            raise ConfigError(f"{arguments.out}: holds the input; choose another --out")
        if not arguments.force:
            raise ConfigError(f"{there[0]}: is there already; choose another --out, or add --force")
    with writing_to(arguments.out):
        write_recording(recording, arguments.out)
        for name in targets.keys() - recording.streams.keys():
            targets[name].unlink(missing_ok=True)
    common.tell(recording.notes)
    if unused := len(channels) - len({id(each) for chosen in streams.values() for each in chosen.values()}):
        log.warning(
            "%d of %d channels are left out; see --list, and choose with --muscle", unused, len(channels)
        )
    for name, runs in recording.streams.items():
        seconds, columns = sum(len(run) * run.period_s for run in runs), ", ".join(runs[0].stream.channels)
        print(f"{targets[name]}: {seconds:.1f} s at {1 / runs[0].period_s:g} Hz of {columns} ({read[0][0]})")
