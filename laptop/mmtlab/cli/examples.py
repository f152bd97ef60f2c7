"""Fill an archive with simulated patients, to try the rest with no box."""

import argparse

from mmtbox.core.errors import ConfigError
from mmtlab.archive.layout import BOXES, SIMULATED_BOX
from mmtlab.cli import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)


def execute(arguments: argparse.Namespace) -> None:
    from mmtbox.sim.example_exams import EXAM_COUNT, write_examples
    from mmtlab.core.outputs import new_folder
    from mmtlab.core.progress import counted

    folder = arguments.archive / BOXES / SIMULATED_BOX
    if folder.exists():
        raise ConfigError(f"{folder}: holds the simulated patients already; delete it to make them again")
    with new_folder(folder) as draft:
        count = len(list(counted(write_examples(draft, SIMULATED_BOX), "Simulating", EXAM_COUNT)))
    print(f"{count} exams of simulated patients")
