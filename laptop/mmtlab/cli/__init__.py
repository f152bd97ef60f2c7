"""The `mmtlab` command.

The box's base install has this command without the libraries behind it, so each command imports its own late.
"""

import sys
from collections.abc import Sequence

from mmtbox.core.command import parser_of, run_command
from mmtlab.cli import (
    agreement,
    backup,
    clear,
    correct,
    deploy,
    examples,
    export,
    fma,
    forget,
    import_,
    intent,
    open_,
    patients,
    pull,
    report,
    restore,
    rollback,
    train,
)

_LAPTOP_MODULES = (
    "c3d",
    "edfio",
    "filelock",
    "flask",
    "jinja2",
    "joblib",
    "matplotlib",
    "onnx",
    "openpyxl",
    "platformdirs",
    "skl2onnx",
    "sklearn",
    "waitress",
)


def main(argv: Sequence[str] | None = None) -> int:
    commands = (
        open_,
        pull,
        clear,
        patients,
        correct,
        report,
        agreement,
        export,
        import_,
        train,
        intent,
        fma,
        deploy,
        rollback,
        forget,
        backup,
        restore,
        examples,
    )
    parser = parser_of("mmtlab", "The laptop side of mmtbox: data, reports and models.", commands)
    try:
        return run_command(parser, argv)
    except ModuleNotFoundError as error:
        if (missing := (error.name or "").partition(".")[0]) not in _LAPTOP_MODULES:
            raise
        print(f"mmtlab: this needs {missing}; install mmtbox[laptop]", file=sys.stderr)
        return 2
