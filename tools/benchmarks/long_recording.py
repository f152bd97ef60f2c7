#!/usr/bin/env python3
"""Processor time and peak memory of replay, import and export of one long exam, beside pandas and SciPy."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

ROUNDS = 5
PEER = """
import pandas, scipy.signal as s
emg, imu = pandas.read_csv("recording/emg.csv"), pandas.read_csv("recording/imu.csv")
band = s.butter(4, (20, 450), "bandpass", fs=2000, output="sos")
notch = s.tf2sos(*s.iirnotch(50, 30, fs=2000))
s.sosfilt([*band, *notch], emg.to_numpy()[:, 1:], axis=0)
"""
COMMANDS = {
    "pandas and SciPy: read, and filter one way": ["-c", PEER],
    "`mmtbox replay`": ["-m", "mmtbox", "replay", "recording"],
    "`mmtlab import`": ["-m", "mmtlab", "import", "recording", "--out", "imported", "--force"],
    "`mmtlab export`, recordings": ["-m", "mmtlab", "export", "--archive", "card", "--format", "recordings"],
    "`mmtlab export`, BIDS": ["-m", "mmtlab", "export", "--archive", "card", "--format", "bids"],
}


def make(folder: Path, hours: float) -> int:
    """One lift over and over, as a recording and as a stored exam. Returns how many."""
    import numpy as np

    from mmtbox import Settings
    from mmtbox.core.live_exam import Subject
    from mmtbox.formats.recording import samples_of, write_recording
    from mmtbox.sim.bedside import Bedside
    from mmtbox.sim.patient import Person
    from mmtbox.store.card import Card
    from mmtbox.store.exam_folder import read_exams

    lift = Bedside(Person(strength=3, speed_dps=60), np.random.default_rng(0)).free_lifts()
    period_s = int(min(runs[0].end_s for runs in lift.streams.values()))
    blocks = [block for block in lift.events() if block.start_s < period_s - 0.5]
    count = round(hours * 3600 / period_s)
    with closing(Card(folder / "card", simulated=True, min_free_mb=1)) as card:
        card.obstacle()
        exam = card.new_exam(Subject(1, "left"), Settings(), None)
        for number in range(count):
            for block in blocks:
                exam.log(replace(block, start_s=block.start_s + number * period_s))
        exam.finish(True)
    (stored,) = read_exams(folder / "card")
    write_recording(samples_of(stored.events()), folder / "recording")
    return count


def measure(arguments: list[str], folder: Path) -> tuple[float, float, bytes]:
    """Seconds of processor time, MiB, and the output."""
    with tempfile.TemporaryDirectory(dir=folder) as out:
        command = [sys.executable, *arguments, *(["--out", out] if "export" in arguments else [])]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        with ProcessPoolExecutor(1) as elsewhere:  # a child's peak memory starts at its parent's
            lifts = elsewhere.submit(make, Path(scratch), arguments.hours).result()
        print(f"| {arguments.hours:g} h, {lifts} lifts | Processor time | Peak memory |\n|---|---|---|")
        # In turn, so that a slow spell of the machine falls on all of them alike.
        rounds = [
            [measure(command, Path(scratch)) for command in COMMANDS.values()]
            for _ in range(arguments.rounds)
        ]
        for (title, command), runs in zip(COMMANDS.items(), zip(*rounds, strict=True), strict=True):
            times_s, mib, outputs = zip(*runs, strict=True)
            if "replay" in command and outputs[0].count(b" grade 3 ") != lifts:
                sys.exit("replay did not grade every lift")
            print(f"| {title} | {statistics.median(times_s):.1f} s | {max(mib):.0f} MiB |", flush=True)


if __name__ == "__main__":
    main()
