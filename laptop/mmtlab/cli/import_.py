"""The command that reads other instruments' files."""

import math
import sys
from argparse import ArgumentTypeError, Namespace
from contextlib import suppress
from pathlib import Path

from mmtbox.core.errors import ConfigError, DataError
from mmtbox.formats.text import add_encoding_argument
from mmtlab.cli.common import command, flag, one_of, option, tell
from mmtlab.importing import FORMATS

BLANKS = ("HZ", "UNIT")  # what stands in a printed command where nothing can be guessed


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < (value := float(text.replace(",", "."))) < math.inf:
            return value
    raise ArgumentTypeError(f"{text!r} is not a number above zero")


@command(
    option("files", "FILE", "or a folder; all of one recording", type=Path, nargs="+"),
    one_of(
        option("--out", "RECORDING", "the folder to make", type=Path),
        flag("--list", "only show the columns, and what each is taken for"),
    ),
    option("--plot", "F", "draw what was read, as .png, .svg or .pdf", type=Path),
    option("--format", help="default: told from the content", type=str.lower, choices=FORMATS),
    option("--time", "COLUMN[:UNIT]", "a heading, a number from 1, or none", action="append", default=[]),
    option("--rate", "HZ", "samples a second", type=_positive),
    option("--muscle", "NAME=COLUMN[:UNIT]", "once for each, or none", action="append", default=[]),
    option("--accel", "A,B,C", "the columns of acceleration"),
    option("--gravity", "A,B,C", "those of gravity, where a phone saves it apart"),
    option("--gyro", "A,B,C", "those of the gyro"),
    option("--imu", "SENSOR", "the tested limb's motion sensor, by a part of its headings; or none"),
    option("--forearm", "SENSOR", "a second motion sensor"),
    option("--trunk", "SENSOR", "a motion sensor on the breastbone"),
    option("--pad", "COLUMN", "the force, or none; default: the only one in N, kgf or lbf"),
    option("--emg-unit", "UNIT", "V, mV, uV, or the mV in a count"),
    option("--accel-unit", "UNIT", "g, mg, m/s2, or the g in a count, such as 1/16384"),
    option("--gyro-unit", "UNIT", "deg/s, rad/s, or the deg/s in a count, such as 1/131"),
    option("--pad-unit", "UNIT", "N, kgf, lbf, or the N in a count"),
    option("--gain", "N", "an amplifier's, to divide the sEMG by", type=_positive, default=1.0),
    option("--from", "S", "leave out all before this second", type=float, default=-math.inf, dest="from_s"),
    option("--to", "S", "and all after this one", type=float, default=math.inf, dest="to_s"),
    add_encoding_argument,
    flag("--force", "replace a recording that is there"),
)
def import_(arguments: Namespace) -> None:
    """Turn another instrument's export into a recording."""
    from mmtlab.importing import showing
    from mmtlab.importing.channels import Mapping
    from mmtlab.importing.importer import Import

    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ConfigError(f"{arguments.plot}: is no picture; let --plot end in .png, .svg or .pdf")
    files = Import(arguments.files, arguments.format, arguments.encoding)
    mapping, recording = Mapping(files.channels, arguments), None
    try:
        recording = files.recording(mapping)
    except DataError as error:
        if not (mapping.doubts or arguments.list):
            raise
        mapping.doubts.append(f"as guessed, {error}" if mapping.doubts else str(error))
    if any(guess[0] in BLANKS for guess in mapping.guesses.values()):
        recording = None
    if arguments.plot and recording:
        showing.plot(recording, arguments.plot, files.source + (": a best guess" if mapping.doubts else ""))
    if arguments.list or mapping.doubts:
        print("\n".join(showing.columns_of(mapping)))
    if arguments.list:
        tell(mapping.doubts)
        return
    if mapping.doubts:
        how = "To import it so" if recording else "Complete this command, and run it"
        print(f"\n{how}:\n\n    {showing.command_of(mapping)}\n", flush=True)
        question = "; ".join(dict.fromkeys(mapping.doubts))
        if not (recording and _agrees(question)):
            raise DataError(question)
    assert recording
    files.write(recording, arguments.out, arguments.force)
    tell(recording.notes)
    for name, runs in recording.streams.items():
        seconds, columns = sum(len(run) * run.period_s for run in runs), ", ".join(runs[0].stream.channels)
        target, rate_hz = arguments.out / f"{name}.csv", 1 / runs[0].period_s
        print(f"{target}: {seconds:.1f} s at {rate_hz:g} Hz of {columns} ({files.format})")


def _agrees(question: str) -> bool:
    """Offers to run the command, if a person is there to answer."""
    with suppress(EOFError):
        if sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
            return input(f"{question}.\nRun that command? [y/N] ").strip().lower() in ("y", "yes")
    return False
