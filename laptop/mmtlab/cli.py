"""The `mmtlab` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from mmtbox.errors import ConfigError, MmtError
from mmtbox.settings import FEATURE_SETS, FILTERS, ORIENTATIONS, SignalSettings
from mmtbox.version import VERSION

STARTER_PEOPLE = 120
PEOPLE_LIMITS = (2, 5000)
SEED_LIMITS = (0, 2**32 - 1)
SIGNAL_OPTIONS = {"filter": FILTERS, "orientation": ORIENTATIONS, "features": FEATURE_SETS}
LAPTOP_MODULES = ("sklearn", "skl2onnx", "onnx")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ConfigError(f"{message}; see `{self.prog} --help`")


def _parser(has_starter: bool) -> argparse.ArgumentParser:
    parser = _Parser(prog="mmtlab", description="Trains models for the mmtbox.")
    parser.add_argument("--version", action="version", version=f"mmtlab {VERSION}")
    train = parser.add_subparsers(dest="command", required=True).add_parser(
        "train", help="train a strength model", description="Trains a strength model."
    )
    train.add_argument(
        "--simulated",
        type=int,
        metavar="N",
        required=not has_starter,
        default=STARTER_PEOPLE,
        help="train on N simulated people; the model is marked DEMO",
    )
    train.add_argument(
        "--out",
        type=Path,
        metavar="D",
        required=not has_starter,
        help="folder for model.onnx, metrics.json and model.md"
        + " (default: replace the starter model in models/)" * has_starter,
    )
    train.add_argument("--seed", type=int, default=0, help="the same seed gives the same model (default: 0)")
    for name, choices in SIGNAL_OPTIONS.items():
        train.add_argument(f"--{name}", choices=choices, default=choices[0], help="(default: %(default)s)")
    return parser


def _command_line(options: argparse.Namespace) -> str:
    """What would make this model again. It leaves out the folder, so that the card is reproducible."""
    program = "mmtlab train" if options.out else "scripts/train_offline.py"
    changed = [
        f" --{name} {getattr(options, name)}"
        for name, choices in SIGNAL_OPTIONS.items()
        if getattr(options, name) != choices[0]
    ]
    return f"{program} --simulated {options.simulated} --seed {options.seed}{''.join(changed)}"


def _train(options: argparse.Namespace, starter_dir: Path | None) -> None:
    for name, (low, high) in (("simulated", PEOPLE_LIMITS), ("seed", SEED_LIMITS)):
        if not low <= getattr(options, name) <= high:
            raise ConfigError(f"--{name} is {getattr(options, name)}; it must be from {low} to {high}")
    # Imported late: the box's base install has this command, but not the libraries behind it.
    try:
        from mmtlab.card import model_card
        from mmtlab.simulated import simulated_table
        from mmtlab.training import metrics_json, train, write_atomically
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in LAPTOP_MODULES:
            raise
        raise ConfigError(f"training needs {error.name}; install mmtbox[laptop]") from None

    folder = options.out or starter_dir
    assert folder, "the parser requires --out where there is no starter"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        signal = SignalSettings(**{name: getattr(options, name) for name in SIGNAL_OPTIONS})
        model = train(simulated_table(options.simulated, options.seed, signal), options.seed)
        card, metrics = model_card(model, _command_line(options)), metrics_json(model)
        files = {"starter.onnx": model.onnx_bytes, "README.md": card.encode()}
        if options.out:
            files = {
                "model.onnx": model.onnx_bytes,
                "model.md": card.encode(),
                "metrics.json": metrics.encode(),
            }
        for name, content in files.items():
            write_atomically(folder / name, content)
    except OSError as error:
        raise ConfigError(f"{folder}: cannot be written ({error.strerror}); choose another --out") from None
    print(metrics, end="")
    print(f"Wrote {', '.join(files)} to {folder}. DEMO: trained on simulated people.", file=sys.stderr)


def main(argv: Sequence[str] | None = None, starter_dir: Path | None = None) -> int:
    """With `starter_dir`, training without --out replaces the starter model there."""
    try:
        _train(_parser(starter_dir is not None).parse_args(argv), starter_dir)
    except MmtError as error:
        print(f"mmtlab: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
