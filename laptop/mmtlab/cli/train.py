"""Train a strength model, and judge it on people it has not seen."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError
from mmtbox.core.settings import DELTOID, FEATURE_SETS, FILTERS, ORIENTATIONS, Settings, SignalSettings
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtlab.cli import common
from mmtlab.tasks.strength.recipe import ALGORITHMS, RANDOM_SPLITS, Recipe

if TYPE_CHECKING:
    from mmtlab.archive.archive import Archive
    from mmtlab.tasks.strength.training_table import TrainingTable

_SIGNAL_OPTIONS = {"features": FEATURE_SETS, "filter": FILTERS, "orientation": ORIENTATIONS}
_ONLY_WITH = {
    "table": ("label", "person", "exam", "ignore", "sheet", "skip_bad_rows", "encoding"),
    "archive": ("blind_only",),
    "simulated": ("muscles",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--archive", type=Path, metavar="D", help="exams with the therapists' grades")
    source.add_argument("--table", type=Path, metavar="F", help="features and a label, in CSV or Excel")
    source.add_argument(
        "--simulated", type=whole_number(2, 4000), metavar="N", help="simulated people: a DEMO model"
    )
    common.add_training_arguments(parser)
    parser.add_argument("--model", type=str.lower, choices=ALGORITHMS, default=Recipe.algorithm)
    parser.add_argument(
        "--test", choices=TESTS, help="the muscle test; default: the only one, or shoulder-flexion"
    )
    parser.add_argument("--compare", action="store_true", help="also judge every other model")
    parser.add_argument("--random-split", choices=RANDOM_SPLITS, default=Recipe.random_split)
    parser.add_argument("--full-search", action="store_true", help="let a swarm that has settled run on")
    for name, choices in _SIGNAL_OPTIONS.items():
        parser.add_argument(f"--{name}", type=str.lower, choices=choices, default=choices[0])
    table = parser.add_argument_group("with --table")
    table.add_argument("--label", metavar="COLUMN", help="what to predict: grades, or any numbers")
    table.add_argument("--person", metavar="COLUMN", help="whose repetition each row is")
    table.add_argument("--exam", metavar="COLUMN", help="which exam a row is from, for test-retest figures")
    table.add_argument("--ignore", type=common.names, metavar="A,B", help="columns that are not features")
    table.add_argument("--sheet", metavar="NAME", help="default: the first that has the columns")
    table.add_argument("--skip-bad-rows", action="store_true", help="leave out rows with empty or text cells")
    parser.add_argument_group("with --archive").add_argument(
        "--blind-only", action="store_true", help="only grades entered before the box's was shown"
    )
    parser.add_argument_group("with --simulated").add_argument(
        "--muscles", type=common.names, metavar="A,B", help="default: the three heads of the deltoid"
    )


def execute(arguments: argparse.Namespace) -> None:
    for source, options in _ONLY_WITH.items():
        for option in options:
            if getattr(arguments, option) and not getattr(arguments, source):
                raise ConfigError(f"--{option.replace('_', '-')} goes with --{source}; leave it out")
    if arguments.table and not (arguments.label and arguments.person):
        raise ConfigError("--table needs --label COLUMN and --person COLUMN; name both")
    if arguments.simulated and (arguments.test or arguments.features == "force"):
        raise ConfigError(
            "simulated people have no pad, and stand for every test; leave out --test and force"
        )
    from mmtlab.archive.archive import Archive, publish_training
    from mmtlab.core.outputs import check_writable
    from mmtlab.tasks.strength.training import train

    check_writable(arguments.out)
    archive = Archive(arguments.archive) if arguments.archive else None
    table = _table(arguments, archive)
    common.tell(table.all_notes)
    recipe = Recipe(arguments.model, arguments.seed, arguments.random_split, arguments.full_search)
    publish_training(train(table, recipe, arguments.compare), arguments.out, archive)


def _table(arguments: argparse.Namespace, archive: "Archive | None") -> "TrainingTable":
    from mmtlab.tasks.strength.from_archive import archive_table
    from mmtlab.tasks.strength.from_sheet import Columns, sheet_table
    from mmtlab.tasks.strength.from_simulation import simulated_table

    signal = SignalSettings(**{name: getattr(arguments, name) for name in _SIGNAL_OPTIONS})
    if archive:
        return archive_table(archive, signal, arguments.blind_only, arguments.test)
    if arguments.table:
        columns = Columns(arguments.label, arguments.person, arguments.exam, arguments.ignore or ())
        return sheet_table(
            arguments.table,
            columns,
            signal,
            arguments.sheet,
            arguments.skip_bad_rows,
            arguments.test,
            arguments.encoding,
        )
    settings = replace(Settings().with_muscles(arguments.muscles or DELTOID), signal=signal)
    return simulated_table(arguments.simulated, arguments.seed, settings)
