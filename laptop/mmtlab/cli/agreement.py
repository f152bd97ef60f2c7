"""Find out how well the box agrees with the therapists' blind grades, and with itself."""

import argparse
import json
import sys
from pathlib import Path

from mmtbox.core.command import whole_number
from mmtbox.core.errors import ConfigError
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtlab.archive.layout import AGREEMENT
from mmtlab.cli import common

# Early after a stroke, strength can really change within a week.
USUAL_DAYS = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_archive_argument(parser)
    parser.add_argument("--out", type=Path, metavar="D", help="default: agreement, in the archive")
    parser.add_argument("--model", type=Path, metavar="F", help="judge this model in place of the box's")
    parser.add_argument("--test", choices=TESTS, help="this muscle test alone")
    parser.add_argument(
        "--within-days",
        type=whole_number(0, 365),
        default=USUAL_DAYS,
        metavar="N",
        help=f"the longest interval between an exam and its repeat (default {USUAL_DAYS})",
    )
    parser.add_argument(
        "--simulated", action="store_true", help="the simulated exams in place of the real ones"
    )
    parser.add_argument("--json", action="store_true", help="print the figures, as it also does into a pipe")


def execute(arguments: argparse.Namespace) -> None:
    from mmtlab.archive.archive import Archive
    from mmtlab.core.outputs import check_writable
    from mmtlab.study.findings import study_findings, write_findings

    archive = Archive(arguments.archive)
    out = arguments.out or archive.folder / AGREEMENT
    check_writable(out)
    if (out / "model.onnx").exists():
        raise ConfigError(
            f"{out}: holds a training's report, which this would replace; choose another folder"
        )
    findings = study_findings(
        archive, arguments.within_days, arguments.test, arguments.model, arguments.simulated
    )
    with archive.publishing(out):
        page = write_findings(findings, out)
    if arguments.json or not sys.stdout.isatty():
        print(json.dumps(findings, indent=2))
    verdict = findings["verdict"]
    common.tell([*findings["notes"], " ".join([verdict["headline"], *verdict["details"], f"See {page}"])])
