#!/usr/bin/env python3
"""Times `mmtlab train` on made-up tables of 1,000 and 10,000 rows."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

FEATURES, ROWS_EACH = 21, 10


def seconds(rows: int, folder: Path) -> float:
    rng = np.random.default_rng(0)
    grades = rng.integers(2, 6, rows)
    features = np.tanh(np.outer(grades - 3.5, rng.normal(0, 0.5, FEATURES))) + rng.normal(
        0, 0.6, (rows, FEATURES)
    )
    header = ",".join(["person", "grade", *(f"f{n}" for n in range(FEATURES))])
    table = np.column_stack([np.arange(rows) // ROWS_EACH, grades, features])
    np.savetxt(folder / "table.csv", table, "%.5g", ",", header=header, comments="")
    command = "mmtlab train --table table.csv --label grade --person person --out model"
    started_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started_s


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        small_s, large_s = (seconds(rows, Path(scratch)) for rows in (1000, 10_000))
    print(f"1,000 rows: {small_s:.0f} s; 10,000 rows: {large_s:.0f} s; ratio {large_s / small_s:.1f}")
