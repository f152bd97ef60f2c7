"""The `mmtlab` command.

Each command imports its own parts late, so that --help is quick, and works in the box's base install.
"""

import sys
from collections.abc import Sequence

from mmtbox.core.command import parser_of, run_command
from mmtlab.cli import boxes, import_, record, results, training

COMMANDS = (
    results.open_,
    boxes.pull,
    boxes.clear,
    record.patients,
    record.correct,
    results.report,
    results.agreement,
    results.export,
    import_.import_,
    training.train,
    training.intent,
    training.fma,
    boxes.deploy,
    boxes.rollback,
    record.forget,
    record.backup,
    record.restore,
    record.examples,
)


def main(argv: Sequence[str] | None = None) -> int:
    parser = parser_of("mmtlab", "The laptop side of mmtbox: data, reports and models.", COMMANDS)
    try:
        return run_command(parser, argv)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if missing in ("", "mmtbox", "mmtlab", *sys.stdlib_module_names):  # Only a library can be installed.
            raise
        print(f"mmtlab: this needs {missing}; install the laptop program as README.md says", file=sys.stderr)
        return 2
