"""The commands that train models."""

import importlib.util
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace
from pathlib import Path

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import DELTOID, FEATURE_SETS, FILTERS, ORIENTATIONS, Settings, SignalSettings
from mmtbox.formats.text import add_encoding_argument
from mmtbox.tasks.fma import FMA, METHODS
from mmtbox.tasks.fma.scale import ITEMS, QUESTIONS
from mmtlab.cli.common import command, flag, group, one_of, option, tell
from mmtlab.core.outputs import check_writable
from mmtlab.tasks.strength.recipe import ALGORITHMS, RANDOM_SPLITS, Recipe

_TRAINING = (
    option("--out", "D", "folder for the model, report and metrics", type=Path, required=True),
    option("--seed", "N", "the same seed, the same model", type=whole_number(0, 2**31 - 1), default=0),
    add_encoding_argument,
)
_MAINS = option("--mains", help="Hz, for an index's recordings", type=int, choices=(50, 60), default=50)
_SIGNAL_OPTIONS = {"features": FEATURE_SETS, "filter": FILTERS, "orientation": ORIENTATIONS}
_ONLY_WITH = {
    "table": ("label", "person", "exam", "ignore", "sheet", "skip_bad_rows", "encoding"),
    "archive": ("blind_only",),
    "simulated": ("muscles",),
}


def _names(text: str) -> tuple[str, ...]:
    """Splits "a, b,c" at its commas."""
    return tuple(name.strip() for name in text.split(",") if name.strip())


def _item(text: str) -> int:
    if not QUESTIONS[number := whole_number(ITEMS[0], ITEMS[-1])(text)].streams:
        raise ArgumentTypeError(f"no sensor can see item {number}")
    return number


def _train_subcommand(parser: ArgumentParser) -> ArgumentParser:
    subcommands = parser.add_subparsers(required=True, metavar="train")
    return subcommands.add_parser("train", description=parser.description)


@command(
    one_of(
        option("--archive", "D", "exams with the therapists' grades", type=Path),
        option("--table", "F", "features and a label, in CSV or Excel", type=Path),
        option("--simulated", "N", "simulated people: a DEMO model", type=whole_number(2, 4000)),
    ),
    *_TRAINING,
    option("--model", type=str.lower, choices=ALGORITHMS, default=Recipe.algorithm),
    option("--test", help="the muscle test; default: the only one, or shoulder-flexion", choices=TESTS),
    flag("--compare", "also judge every other model"),
    option("--random-split", choices=RANDOM_SPLITS, default=Recipe.random_split),
    flag("--full-search", "let a swarm that has settled run on"),
    *(option(f"--{name}", type=str.lower, choices=of, default=of[0]) for name, of in _SIGNAL_OPTIONS.items()),
    group(
        lambda parser: parser.add_argument_group("with --table"),
        option("--label", "COLUMN", "what to predict: grades, or any numbers"),
        option("--person", "COLUMN", "whose repetition each row is"),
        option("--exam", "COLUMN", "which exam a row is from, for test-retest figures"),
        option("--ignore", "A,B", "columns that are not features", type=_names),
        option("--sheet", "NAME", "default: the first that has the columns"),
        flag("--skip-bad-rows", "leave out rows with empty or text cells"),
    ),
    group(
        lambda parser: parser.add_argument_group("with --archive"),
        flag("--blind-only", "only grades entered before the box's was shown"),
    ),
    group(
        lambda parser: parser.add_argument_group("with --simulated"),
        option("--muscles", "A,B", "default: the three heads of the deltoid", type=_names),
    ),
)
def train(arguments: Namespace) -> None:
    """Train a strength model, and judge it on people it has not seen."""
    for source, names in _ONLY_WITH.items():
        for name in names:
            if getattr(arguments, name) and not getattr(arguments, source):
                raise ConfigError(f"--{name.replace('_', '-')} goes with --{source}; leave it out")
    if arguments.table and not (arguments.label and arguments.person):
        raise ConfigError("--table needs --label COLUMN and --person COLUMN; name both")
    if arguments.simulated and (arguments.test or arguments.features == "force"):
        raise ConfigError(
            "simulated people have no pad, and stand for every test; leave out --test and force"
        )
    from mmtlab.archive.archive import Archive, publish_training
    from mmtlab.tasks.strength.from_archive import archive_table
    from mmtlab.tasks.strength.from_sheet import Columns, sheet_table
    from mmtlab.tasks.strength.from_simulation import simulated_table
    from mmtlab.tasks.strength.training import train

    signal = SignalSettings(**{name: getattr(arguments, name) for name in _SIGNAL_OPTIONS})
    check_writable(arguments.out)
    archive = Archive(arguments.archive) if arguments.archive else None
    if archive:
        table = archive_table(archive, signal, arguments.blind_only, arguments.test)
    elif arguments.table:
        columns = Columns(arguments.label, arguments.person, arguments.exam, arguments.ignore or ())
        table = sheet_table(
            arguments.table,
            columns,
            signal,
            arguments.sheet,
            arguments.skip_bad_rows,
            arguments.test,
            arguments.encoding,
        )
    else:
        settings = replace(Settings().with_muscles(arguments.muscles or DELTOID), signal=signal)
        table = simulated_table(arguments.simulated, arguments.seed, settings)
    tell(table.all_notes)
    recipe = Recipe(arguments.model, arguments.seed, arguments.random_split, arguments.full_search)
    publish_training(train(table, recipe, arguments.compare), arguments.out, archive)


@command(
    group(
        _train_subcommand,
        one_of(
            option("--index", "F", "recording, movement; person, session, start_s, end_s", type=Path),
            option("--archive", "D", "movements collected on the box", type=Path),
        ),
        *_TRAINING,
        option("--patient", "P", "train on this patient, or person of the index, and for them only"),
        option("--model", help="default: what is best held out", type=str.lower, choices=("lda", "kelm")),
        flag("--compare", "also judge the other classifiers and tuners"),
        _MAINS,
    )
)
def intent(arguments: Namespace) -> None:
    """Train a model that names a movement from its first moments."""
    from mmtlab.archive.archive import Archive, publish_training
    from mmtlab.tasks.intent.training import train
    from mmtlab.tasks.intent.trials import archive_trials, index_trials

    check_writable(arguments.out)
    archive = Archive(arguments.archive) if arguments.archive else None
    settings = Settings(signal=SignalSettings(mains_hz=arguments.mains))
    if archive:
        data = archive_trials(archive, arguments.patient)
    else:
        data = index_trials(arguments.index, settings, arguments.encoding, arguments.patient)
    tell(data.notes)
    publish_training(train(data, arguments.seed, arguments.compare, arguments.model), arguments.out, archive)


@command(
    group(
        _train_subcommand,
        one_of(
            option("--archive", "D", "assessments from the box: items and stages", type=Path),
            option("--index", "F", "recording, score, person; item, start_s, end_s", type=Path),
            option("--table", "F", "stages alone: item_1..., arm_stage, hand_stage", type=Path),
        ),
        *_TRAINING,
        option("--group", "COLUMN", "what to hold out (default: person)"),
        option("--item", "N", "only this one; may be repeated", type=_item, action="append", default=[]),
        option("--model", help="gru needs PyTorch", choices=("kernels", "gru"), default="kernels"),
        option("--method", help="of preparing the signals", choices=METHODS, default=METHODS[0]),
        flag("--fill-missing", "the paper's mean action, in training rows"),
        _MAINS,
    )
)
def fma(arguments: Namespace) -> None:
    """Train models that propose Fugl-Meyer scores and Brunnstrom stages."""
    from mmtlab.archive.archive import Archive, publish_training
    from mmtlab.tasks.fma.examples import archive_examples, index_examples
    from mmtlab.tasks.fma.items import GRU, ItemRecipe
    from mmtlab.tasks.fma.stages import archive_stages, table_stages
    from mmtlab.tasks.fma.training import Training

    if arguments.archive and arguments.group:
        raise ConfigError("--group names a column, and an archive holds out patients; leave it out")
    if arguments.model == GRU and not arguments.table and not importlib.util.find_spec("torch"):
        raise ConfigError("the GRU needs PyTorch; install mmtbox[fma], or leave out --model")
    items, method, encoding = arguments.item, arguments.method, arguments.encoding
    recipe = ItemRecipe(arguments.model, method, arguments.fill_missing, arguments.seed)
    training = Training(str(arguments.archive or arguments.index or arguments.table), arguments.seed)
    check_writable(arguments.out)
    archive = Archive(arguments.archive) if arguments.archive else None
    if archive:
        exams = list(archive.open_each(archive.select(FMA)))
        training.add_items(archive_examples(archive, exams, items, method), recipe)
        training.add_stages(archive_stages(exams))
    elif arguments.index:
        examples = index_examples(arguments.index, arguments.group, items, method, arguments.mains, encoding)
        training.add_items(examples, recipe)
    else:
        training.add_stages(table_stages(arguments.table, arguments.group or "person", encoding))
    trained = training.result()
    tell(training.notes)
    publish_training(trained, arguments.out, archive)
