#!/usr/bin/env python3
"""Times the pages of `mmtlab open` on a large archive, and reads the server's peak memory. Linux only."""

import argparse
import http.client
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

from archive import add_copy

from mmtbox.store.exam_folder import EXAMS

ROUNDS = 3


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=2000)
    count = parser.parse_args().exams
    with tempfile.TemporaryDirectory() as scratch:
        demo = [sys.executable, "-m", "mmtbox", "demo", "--collect", "--data-dir", scratch]
        subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
        (original,), archive = (Path(scratch) / EXAMS).iterdir(), Path(scratch, "archive")
        for number in range(1, count + 1):
            add_copy(archive, original, number)
        command = [sys.executable, "-m", "mmtlab", "open", "--no-browser", "--archive", str(archive)]
        started_s = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                address = server.stdout.readline().strip()
                print(f"Ready after {time.perf_counter() - started_s:.1f} s")
                today = fetch(address, "")[1]
                patient, exam = (re.findall(rf"/({kind}/[\w-]+)", today)[0] for kind in ("patients", "exams"))
                for path in (
                    "",
                    "patients",
                    patient,
                    f"{patient}/trends/shoulder-flexion",
                    exam,
                    "boxes",
                    "research",
                    "backup",
                ):
                    print(f"{fetch(address, path)[0]:.2f} s  /{path}")
                print(*re.findall("VmHWM.*", Path(f"/proc/{server.pid}/status").read_text()))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
