"""Train a model that names a movement from its first moments."""

import argparse
from pathlib import Path

from mmtbox.core.settings import Settings, SignalSettings
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    train = parser.add_subparsers(required=True, metavar="train").add_parser("train", description=__doc__)
    source = train.add_mutually_exclusive_group(required=True)
    source.add_argument("--index", type=Path, metavar="F", help="recording, movement; person, start_s, end_s")
    source.add_argument("--archive", type=Path, metavar="D", help="movements collected on the box")
    common.add_training_arguments(train)
    train.add_argument("--compare", action="store_true", help="also judge the other classifiers and tuners")
    common.add_mains_argument(train)


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive, publish_training
    from mmtlab.core.outputs import check_writable
    from mmtlab.tasks.intent.training import train
    from mmtlab.tasks.intent.trials import archive_trials, index_trials

    check_writable(arguments.out)
    settings = Settings(signal=SignalSettings(mains_hz=arguments.mains))
    archive = Archive(arguments.archive) if arguments.archive else None
    data = archive_trials(archive) if archive else index_trials(arguments.index, settings, arguments.encoding)
    common.tell(data.notes)
    publish_training(train(data, arguments.seed, arguments.compare), arguments.out, archive)
