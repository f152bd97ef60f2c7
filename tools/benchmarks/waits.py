#!/usr/bin/env python3
"""Lists how long a person waits for each command, page and screen, with few exams and with very many."""

import argparse
import http.client
import json
import logging
import os
import random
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
from datetime import UTC, datetime, timedelta
from multiprocessing import Pool
from pathlib import Path
from urllib.parse import urlsplit

from mmtbox.record.entries import Marked
from mmtbox.record.listing import ExamName
from mmtbox.store.entry_files import encode, file_name, write_entry_files
from mmtbox.store.exam_folder import EXAMS, INDEX, list_exams

EXAMS_EACH = 10
LONG_STAY = 200  # exams of one patient
PRESSES = 600
TAKEN = "{scratch}/card --archive {archive}"
COMMANDS = {
    "mmtlab pull, nothing new": "mmtlab pull " + TAKEN,
    "mmtlab patients": "mmtlab patients --archive {archive}",
    "mmtlab correct": "mmtlab correct {exam} --note Tired --archive {archive}",
    "mmtlab report --summary": "mmtlab report --summary --patient 7 --archive {archive} --out {scratch}",
    "mmtlab agreement": "mmtlab agreement --archive {archive} --simulated",
    "mmtlab export, CSV": "mmtlab export --archive {archive} --simulated --out {scratch}/table",
    "mmtlab export, Excel": "mmtlab export --archive {archive} --simulated --out {scratch}/x --format xlsx",
    "mmtlab backup": "mmtlab backup --archive {archive} --out {scratch}/backup.zip",
    "mmtlab restore": "mmtlab restore {scratch}/backup.zip --archive {scratch}/restored",
    "mmtlab forget": "mmtlab forget 8 --yes --archive {archive}",
    "mmtbox exams": "mmtbox exams --data-dir {scratch}/card",
}
SLOW_COMMANDS = {
    "mmtlab report": "mmtlab report --archive {archive}",
    "mmtlab report, nothing new": "mmtlab report --archive {archive}",
}

Wait = tuple[str, float, float | None]  # what for, the seconds, and the MiB of the largest process


def add_copy(data_dir: Path, original: Path, number: int, last: int, exams_each: int = EXAMS_EACH) -> None:
    """With an identity of its own, and so many to a patient. They are an hour apart, and `last` is of now."""
    (data_dir / EXAMS).mkdir(parents=True, exist_ok=True)
    exam_id, patient = uuid.uuid4().hex, -(-number // exams_each)
    facts = {"id": exam_id, "number": number, "patient": patient, "patient_id": f"{patient:012x}" + "0" * 20}
    facts["started"] = (datetime.now(UTC) - timedelta(hours=last - number)).isoformat(timespec="seconds")
    name = ExamName(number, patient, "left", exam_id[:8], simulated=True)
    with closing(sqlite3.connect(shutil.copy(original, data_dir / EXAMS / str(name)))) as db, db:
        db.execute("PRAGMA synchronous = OFF")
        db.executemany(
            "UPDATE exam SET value = ? WHERE key = ?", [(json.dumps(v), k) for k, v in facts.items()]
        )


def run(title: str, line: str) -> Wait:
    command, started_s = [sys.executable, "-m", *line.split()], time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{line} failed")
    return title, time.perf_counter() - started_s, usage.ru_maxrss / 1024


def fill(scratch: Path, archive: Path, count: int) -> Iterator[Wait]:
    """Fetches copies of the exam in `scratch`, corrects every tenth, and clears the box of the older half.

    Only the latest keep their samples, which would otherwise fill the disk.
    """
    (original,), card = (scratch / EXAMS).iterdir(), scratch / "card"
    taken = TAKEN.format(scratch=scratch, archive=archive)
    with closing(sqlite3.connect(light := shutil.copy(original, scratch / "light"))) as db:
        db.executescript("DELETE FROM blocks; DELETE FROM model; VACUUM;")
    for numbers in (range(1, count // 2), range(count // 2, count + 1)):
        if card.exists():
            yield run("mmtlab clear, half of the exams", f"mmtlab clear {taken}")
        for number in numbers:
            add_copy(card, original if number > count - EXAMS_EACH else Path(light), number, count)
        shutil.copy(scratch / "box-id", card)
        yield run("mmtlab pull, half of the exams", f"mmtlab pull {taken}")
    keys = [name.key for name in list_exams(next(archive.glob(f"boxes/*/{EXAMS}")))[::10]]
    grades = (Marked(id=uuid.uuid4().hex, exam=key, action="result", repetition=3, value="4") for key in keys)
    write_entry_files(archive, {file_name(each): encode(each) for each in grades})
    run("", f"mmtlab pull {taken}")


def fetch(address: str, path: str) -> tuple[float, str]:
    """Gives the seconds until a page's last byte, and the page."""
    parts, started_s = urlsplit(address), time.perf_counter()
    connection = http.client.HTTPConnection(parts.netloc)
    connection.request("GET", parts.path + path)
    response = connection.getresponse()
    page = response.read().decode()
    if response.status != 200:
        sys.exit(f"{path}: {response.status}")
    return time.perf_counter() - started_s, page


@contextmanager
def serving(archive: Path) -> Iterator[tuple[str, int]]:
    """Runs `mmtlab open`, and yields its address and its process's id."""
    command = [sys.executable, "-m", "mmtlab", "open", "--no-browser", "--archive", str(archive)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().strip(), server.pid
        finally:
            server.terminate()


def pages(archive: Path) -> Iterator[Wait]:
    started_s = time.perf_counter()
    with serving(archive) as (address, process):
        today = fetch(address, "")[1]
        opened_s = time.perf_counter() - started_s
        patient, exam = (re.findall(rf"/({kind}/[\w-]+)", today)[0] for kind in ("patients", "exams"))
        paths = {
            "Today": "",
            "Patients": "patients",
            "A patient": patient,
            "Larger charts": f"{patient}/trends/shoulder-flexion",
            "An exam": exam,
            "Erase a patient": f"{patient}/forget",
            **{each.title(): each for each in ("boxes", "research", "backup")},
        }
        yield from ((f"Page: {title}", fetch(address, path)[0], None) for title, path in paths.items())
        peak_kib = re.findall(r"VmHWM\D*(\d+)", Path(f"/proc/{process}/status").read_text())[0]
        yield "mmtlab open, until Today", opened_s, int(peak_kib) / 1024


def long_stay(scratch: Path, count: int) -> Wait:
    (original,), archive = (scratch / EXAMS).iterdir(), scratch / "long"
    for number in range(1, count + 1):
        add_copy(archive, original, number, count, exams_each=count)
    with serving(archive) as (address, _):
        patient = re.findall(r"/(patients/\w+)", fetch(address, "patients")[1])[0]
        return f"Page: A patient with up to {LONG_STAY} exams", fetch(address, patient)[0], None


def screens(card: Path) -> list[Wait]:
    """Presses buttons at random. Gives the box's start, and the longest that it worked on one input."""
    from mmtbox import Recording, Settings
    from mmtbox.app.box import Box
    from mmtbox.app.starting import load_filters
    from mmtbox.sim.bench import Bench

    logging.disable(logging.WARNING)
    load_filters()
    settings, rng, slowest_s = Settings(), random.Random(0), 0.0
    with closing(Bench(settings, Recording({}))) as bench:
        started_s = time.process_time()
        with Box(bench, settings, card) as box:
            box.tick()
            ready_s, buttons = time.process_time() - started_s, settings.buttons
            for _ in range(PRESSES):
                bench.pins.press(rng.choice([buttons.up, buttons.down, buttons.ok]))
                while bench.pins.busy:
                    started_s = time.process_time()
                    box.tick()
                    slowest_s = max(slowest_s, time.process_time() - started_s)
    return [
        ("Screen: the first, once the program is loaded", ready_s, None),
        ("Screen: the slowest other", slowest_s, None),
    ]


def waits(scratch: Path, count: int, commands: dict[str, str]) -> Iterator[Wait]:
    run("", f"mmtbox demo --collect --data-dir {scratch}")
    archive = scratch / "archive"
    yield from fill(scratch, archive, count)
    exam = list_exams(next(archive.glob(f"boxes/*/{EXAMS}")))[-1]
    lines = {
        title: each.format(scratch=scratch, archive=archive, exam=exam) for title, each in commands.items()
    }
    yield from map(run, lines, lines.values())
    (archive / INDEX).unlink()
    yield run("mmtlab patients, first after an upgrade", lines["mmtlab patients"])
    yield from pages(archive)
    yield long_stay(scratch, min(count // EXAMS_EACH, LONG_STAY))
    with Pool(1) as elsewhere:  # A child's peak memory starts at its parent's.
        yield from elsewhere.apply(screens, [scratch / "card"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, nargs="+", default=[200, 20_000])
    parser.add_argument("--report", action="store_true", help="also write every patient's page")
    arguments = parser.parse_args()
    columns = []
    for count in arguments.exams:
        with tempfile.TemporaryDirectory() as scratch:
            measured = waits(Path(scratch), count, COMMANDS | (SLOW_COMMANDS if arguments.report else {}))
            columns.append({title: (seconds, mib) for title, seconds, mib in measured})
    print("| |", *(f"{count:,} exams |" for count in arguments.exams))
    print("|---" * (len(columns) + 1) + "|")
    for title in sorted(columns[-1], key=lambda title: -columns[-1][title][0]):
        cells = (column[title] for column in columns)
        print(f"| {title} |", *(f"{s:.2f} s{f', {mib:.0f} MiB' if mib else ''} |" for s, mib in cells))


if __name__ == "__main__":
    main()
