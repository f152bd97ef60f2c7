#!/usr/bin/env python3
"""Times a fetch, a summary and the pages of `mmtlab open` on a large archive, with their memory."""

import argparse
import http.client
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from archive import EXAMS_EACH, add_copy

from mmtbox.record.entries import Marked
from mmtbox.store.entry_files import encode, file_name, write_entry_files
from mmtbox.store.exam_folder import EXAMS, INDEX, list_exams

ROUNDS = 3
LONG_STAY = 200  # exams of one patient


def fetch(address: str, path: str) -> tuple[float, str]:
    """The slowest of a few rounds in seconds, and the page."""
    parts, slowest_s = urlsplit(address), 0.0
    for _ in range(ROUNDS):
        started_s, connection = time.perf_counter(), http.client.HTTPConnection(parts.netloc)
        connection.request("GET", parts.path + path)
        response = connection.getresponse()
        page = response.read().decode()
        slowest_s = max(slowest_s, time.perf_counter() - started_s)
        if response.status != 200:
            sys.exit(f"{path}: {response.status}")
    return slowest_s, page


def run(*words: object) -> tuple[float, float]:
    """Seconds, and the MiB of the largest process."""
    command, started_s = [sys.executable, "-m", "mmtlab", *map(str, words)], time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{words[0]} failed")
    return time.perf_counter() - started_s, usage.ru_maxrss / 1024


def fill(scratch: Path, count: int) -> Path:
    """Fetches copies of the exam in `scratch`, corrects every tenth, and clears the box of the older half.

    Only the latest keep their samples, since no page opens those of any other.
    """
    (original,), card, archive = (scratch / EXAMS).iterdir(), scratch / "card", scratch / "archive"
    with closing(sqlite3.connect(light := shutil.copy(original, scratch / "light"))) as db:
        db.executescript("DELETE FROM blocks; DELETE FROM model; VACUUM;")
    for numbers in (range(1, count // 2), range(count // 2, count + 1)):
        if card.exists():
            run("clear", card, "--archive", archive)
        for number in numbers:
            add_copy(card, original if number > count - EXAMS_EACH else Path(light), number)
        shutil.copy(scratch / "box-id", card)
        run("pull", card, "--archive", archive)
    keys = [name.key for name in list_exams(next(archive.glob(f"boxes/*/{EXAMS}")))[::10]]
    grades = (Marked(id=uuid.uuid4().hex, exam=key, action="result", repetition=3, value="4") for key in keys)
    write_entry_files(archive, {file_name(each): encode(each) for each in grades})
    run("pull", card, "--archive", archive)
    return archive


@contextmanager
def serving(archive: Path) -> Iterator[str]:
    """Runs `mmtlab open` and yields its address. Prints how soon it was ready, and its peak memory."""
    command = [sys.executable, "-m", "mmtlab", "open", "--no-browser", "--archive", str(archive)]
    started_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            address = server.stdout.readline().strip()
            print(f"Ready after {time.perf_counter() - started_s:.1f} s")
            yield address
            print(*re.findall("VmHWM.*", Path(f"/proc/{server.pid}/status").read_text()))
        finally:
            server.terminate()


def time_a_long_stay(scratch: Path) -> None:
    """Times the page of one patient with many exams, each with its samples, from its very first opening."""
    (original,), archive = (scratch / EXAMS).iterdir(), scratch / "long"
    for number in range(1, LONG_STAY + 1):
        add_copy(archive, original, number, exams_each=LONG_STAY)
    with serving(archive) as address:
        patient = re.findall(r"/(patients/\w+)", fetch(address, "patients")[1])[0]
        print(f"{fetch(address, patient)[0]:.2f} s  A patient with {LONG_STAY} exams")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=5000, help="0: only the patient with many exams")
    count = parser.parse_args().exams
    with tempfile.TemporaryDirectory() as scratch:
        demo = [sys.executable, "-m", "mmtbox", "demo", "--collect", "--data-dir", scratch]
        subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
        time_a_long_stay(Path(scratch))
        if not count:
            return
        archive = fill(Path(scratch), count)
        summary = ["report", "--summary", "--patient", "7", "--out", f"{scratch}/summary.html"]
        for title, words in (
            ("A fetch with nothing new", ["pull", f"{scratch}/card"]),
            ("One summary", summary),
            ("The list of patients", ["patients"]),
        ):
            seconds, mib = zip(*(run(*words, "--archive", archive) for _ in range(ROUNDS)), strict=True)
            print(f"{max(seconds):.2f} s, {max(mib):.0f} MiB  {title}")
        (archive / INDEX).unlink()
        print("{:.2f} s, {:.0f} MiB  One summary, with no index".format(*run(*summary, "--archive", archive)))
        with serving(archive) as address:
            today_s, today = fetch(address, "")
            print(f"{today_s:.2f} s  /")
            patient, exam = (re.findall(rf"/({kind}/[\w-]+)", today)[0] for kind in ("patients", "exams"))
            trends = f"{patient}/trends/shoulder-flexion"
            for path in (
                "patients",
                patient,
                trends,
                exam,
                f"{patient}/forget",
                "boxes",
                "research",
                "backup",
            ):
                print(f"{fetch(address, path)[0]:.2f} s  /{path}")


if __name__ == "__main__":
    main()
