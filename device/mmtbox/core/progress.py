"""A bar for long work, on standard error and only if that is a terminal."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any


def progress_bar(title: str, total: float | None, unit: str = "") -> Any:
    from tqdm import tqdm  # late, since the running box has no terminal

    return tqdm(desc=title, total=total, unit=unit, unit_scale=True, leave=False, disable=None)


def byte_bar(title: str, paths: Iterable[Path]) -> Any:
    return progress_bar(title, sum(path.stat().st_size for path in paths if path.is_file()), "B")
