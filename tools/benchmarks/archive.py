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
from datetime import UTC, datetime, timedelta
from pathlib import Path

from mmtbox.record.listing import ExamName
from mmtbox.store.entry_files import ENTRIES
from mmtbox.store.exam_folder import EXAMS

EXAMS_EACH = 10
LAST_EXAM = 5000  # The exams are an hour apart, and this one is of now.
COMMANDS = {
    "report": ["report"],
    "report again, after one new exam": ["report"],
    "agreement": ["agreement"],
    "table, CSV": ["export", "--format", "csv"],
    "table, Excel": ["export", "--format", "xlsx"],
    "recordings": ["export", "--format", "recordings"],
    "BIDS": ["export", "--format", "bids"],
}


def add_copy(data_dir: Path, original: Path, number: int, exams_each: int = EXAMS_EACH) -> None:
    """With an identity of its own, and so many to a patient."""
    (data_dir / EXAMS).mkdir(parents=True, exist_ok=True)
    exam_id, patient = uuid.uuid4().hex, -(-number // exams_each)
    facts = {"id": exam_id, "number": number, "patient": patient, "patient_id": f"{patient:012x}" + "0" * 20}
    facts["started"] = (datetime.now(UTC) - timedelta(hours=LAST_EXAM - number)).isoformat(timespec="seconds")
    name = ExamName(number, patient, "left", exam_id[:8], simulated=True)
    with closing(sqlite3.connect(shutil.copy(original, data_dir / EXAMS / str(name)))) as db, db:
        db.execute("PRAGMA synchronous = OFF")
        db.executemany(
            "UPDATE exam SET value = ? WHERE key = ?", [(json.dumps(v), k) for k, v in facts.items()]
        )


def measure(command: list[str], archive: Path) -> tuple[float, float]:
    """Seconds, and the MiB of the largest process."""
    out, started_s = archive.with_name(f"{archive.name}-{command[-1]}"), time.perf_counter()
    line = [sys.executable, "-m", "mmtlab", *command, "--archive", str(archive), "--out", str(out)]
    _, status, usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)
    elapsed_s = time.perf_counter() - started_s
    if status:
        sys.exit(f"{' '.join(command)} failed")
    if command != ["report"]:
        shutil.rmtree(out)
    return elapsed_s, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=200, help="in the smaller archive (default 200)")
    parser.add_argument("--only", default="", metavar="WORD", help="the rows whose title has it")
    arguments = parser.parse_args()
    count = arguments.exams
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        demo = [sys.executable, "-m", "mmtbox", "demo", "--collect", "--data-dir", scratch]
        subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
        (original,) = (folder / EXAMS).iterdir()
        for size in (count, 10 * count):
            (folder / str(size) / ENTRIES).mkdir(parents=True)
            for number in range(1, size):
                add_copy(folder / str(size), original, number)
        print(f"| | {count} exams | {10 * count} exams | Ratio |\n|---|---|---|---|")
        for title, command in (each for each in COMMANDS.items() if arguments.only in each[0]):
            for size in (count, 10 * count) if "new exam" in title else ():
                add_copy(folder / str(size), original, size)
            small, large = (measure(command, folder / str(size)) for size in (count, 10 * count))
            cells = " | ".join(f"{seconds:.1f} s, {mib:.0f} MiB" for seconds, mib in (small, large))
            print(f"| {title} | {cells} | {large[0] / small[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
