"""A bar for long work, on standard error and only if that is a terminal."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def progress_bar(title: str, total: float | None, unit: str = "", items: Iterable[Any] | None = None) -> Any:
    from tqdm import tqdm  # late, since the running box has no terminal

    # A serial console reports no size, and tqdm would then draw nothing.
    columns, rows = shutil.get_terminal_size()
    is_large = (total or 0) >= 1000
    return tqdm(
        items,
        title,
        total,
        leave=False,
        unit=unit,
        unit_scale=is_large,
        ncols=columns - 1,
        nrows=rows,
        disable=None,
    )


def byte_bar(title: str, paths: Iterable[Path]) -> Any:
    return progress_bar(title, sum(path.stat().st_size for path in paths if path.is_file()), "B")
