"""Train models that propose Fugl-Meyer scores and Brunnstrom stages."""

import argparse
import importlib.util
from pathlib import Path

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.model import METHODS
from mmtbox.tasks.fma.scale import ITEMS, QUESTIONS
from mmtlab.cli import common


def _item(text: str) -> int:
    if not QUESTIONS[number := whole_number(ITEMS[0], ITEMS[-1])(text)].streams:
        raise argparse.ArgumentTypeError(f"no sensor can see item {number}")
    return number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    train = parser.add_subparsers(required=True, metavar="train").add_parser("train", description=__doc__)
    source = train.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--archive", type=Path, metavar="D", help="assessments from the box: items and stages"
    )
    source.add_argument(
        "--index", type=Path, metavar="F", help="recording, score, person; item, start_s, end_s"
    )
    source.add_argument(
        "--table", type=Path, metavar="F", help="stages alone: item_1..., arm_stage, hand_stage"
    )
    common.add_training_arguments(train)
    train.add_argument("--group", metavar="COLUMN", help="what to hold out (default: person)")
    train.add_argument(
        "--item", type=_item, action="append", default=[], metavar="N", help="only this one; may be repeated"
    )
    train.add_argument("--model", choices=("gru", "trees"), default="gru", help="trees need no PyTorch")
    train.add_argument("--method", choices=METHODS, default=METHODS[0], help="of preparing the signals")
    train.add_argument(
        "--fill-missing", action="store_true", help="the paper's mean action, in training rows"
    )
    common.add_mains_argument(train)


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive, publish_training
    from mmtlab.core.outputs import check_writable
    from mmtlab.tasks.fma.examples import archive_examples, index_examples
    from mmtlab.tasks.fma.items import GRU, TREES, ItemRecipe
    from mmtlab.tasks.fma.stages import archive_stages, table_stages
    from mmtlab.tasks.fma.training import Training

    if arguments.archive and arguments.group:
        raise ConfigError("--group names a column, and an archive holds out patients; leave it out")
    if arguments.model == GRU and not arguments.table and not importlib.util.find_spec("torch"):
        raise ConfigError("the GRU needs PyTorch; install mmtbox[fma], or use --model trees")
    check_writable(arguments.out)
    kinds = (GRU, TREES) if arguments.model == GRU else (TREES,)
    recipe = ItemRecipe(kinds, arguments.model, arguments.method, arguments.fill_missing, arguments.seed)
    training = Training(str(arguments.archive or arguments.index or arguments.table), arguments.seed)
    archive = Archive(arguments.archive) if arguments.archive else None
    if arguments.index:
        examples = index_examples(
            arguments.index,
            arguments.group,
            arguments.item,
            arguments.method,
            arguments.mains,
            arguments.encoding,
        )
        training.add_items(examples, recipe)
    elif archive:
        exams = list(archive.open_each(archive.select(FMA)))
        training.add_items(archive_examples(archive, exams, arguments.item, arguments.method), recipe)
        training.add_stages(archive_stages(exams))
    else:
        training.add_stages(table_stages(arguments.table, arguments.group or "person", arguments.encoding))
    trained = training.result()
    common.tell(training.notes)
    publish_training(trained, arguments.out, archive)
