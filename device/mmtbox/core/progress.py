"""A bar for long work, on standard error and only if that is a terminal."""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

# With this variable set, progress and the outcome are written for another program to read.
PLAIN_PROGRESS, PLAIN_FORMAT = "MMT_PLAIN_PROGRESS", "[{percentage:.0f}%] {desc}\n"
OUTCOME = "[outcome] "


def tell_program(troubles: Iterable[str] = (), counts: Mapping[str, int] | None = None) -> None:
    """Gives the kinds of trouble that a command met, and its counts, to a program that has asked for them."""
    if os.environ.get(PLAIN_PROGRESS):
        print(OUTCOME + json.dumps({"troubles": list(troubles), "counts": counts or {}}), file=sys.stderr)


def progress_bar(title: str, total: float | None, unit: str = "", items: Iterable[Any] | None = None) -> Any:
    from tqdm import tqdm  # late, since the running box has no terminal

    bar = partial(tqdm, items, title, total, leave=False)
    if os.environ.get(PLAIN_PROGRESS):
        return bar(mininterval=0.3, bar_format=PLAIN_FORMAT)
    # A serial console reports no size, and tqdm would then draw nothing.
    columns, rows = shutil.get_terminal_size()
    is_large = (total or 0) >= 1000
    return bar(unit=unit, unit_scale=is_large, ncols=columns - 1, nrows=rows, disable=None)


def byte_bar(title: str, paths: Iterable[Path]) -> Any:
    return progress_bar(title, sum(path.stat().st_size for path in paths if path.is_file()), "B")
