#!/usr/bin/env python3
"""Times `mmtlab report` and `export` on two sizes of archive, and measures their peak memory."""

import argparse
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import closing
from pathlib import Path

from mmtbox.store.exam_folder import EXAMS, ExamName

EXAMS_EACH = 10
COMMANDS = {
    "report": ["report"],
    "table, CSV": ["export", "--format", "csv"],
    "table, Excel": ["export", "--format", "xlsx"],
    "recordings": ["export", "--format", "recordings"],
    "BIDS": ["export", "--format", "bids"],
}


def fill(archive: Path, original: Path, count: int) -> None:
    """Copies of one exam, each with an identity of its own, and ten to a patient."""
    (archive / EXAMS).mkdir(parents=True)
    for number in range(1, count + 1):
        facts = {"id": (exam_id := uuid.uuid4().hex), "number": number, "patient": -(-number // EXAMS_EACH)}
        name = ExamName(number, -(-number // EXAMS_EACH), "left", exam_id[:8], simulated=True)
        with closing(sqlite3.connect(shutil.copy(original, archive / EXAMS / str(name)))) as db, db:
            db.execute("PRAGMA synchronous = OFF")
            db.executemany(
                "UPDATE exam SET value = ? WHERE key = ?", [(json.dumps(v), k) for k, v in facts.items()]
            )


def measure(command: list[str], archive: Path) -> tuple[float, float]:
    """Seconds, and the MiB of the largest process."""
    out, started_s = archive.with_name("out"), time.perf_counter()
    line = [sys.executable, "-m", "mmtlab", *command, "--archive", str(archive), "--out", str(out)]
    _, status, usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)
    elapsed_s = time.perf_counter() - started_s
    if status:
        sys.exit(f"{' '.join(command)} failed")
    shutil.rmtree(out)
    return elapsed_s, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=200, help="in the smaller archive (default 200)")
    count = parser.parse_args().exams
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        demo = [sys.executable, "-m", "mmtbox", "demo", "--data-dir", scratch]
        subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
        for size in (count, 10 * count):
            fill(folder / str(size), next((folder / EXAMS).iterdir()), size)
        print(f"| | {count} exams | {10 * count} exams | Ratio |\n|---|---|---|---|")
        for title, command in COMMANDS.items():
            small, large = (measure(command, folder / str(size)) for size in (count, 10 * count))
            cells = " | ".join(f"{seconds:.1f} s, {mib:.0f} MiB" for seconds, mib in (small, large))
            print(f"| {title} | {cells} | {large[0] / small[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
