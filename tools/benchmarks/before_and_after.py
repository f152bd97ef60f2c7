#!/usr/bin/env python3
"""Processor time and peak memory of the longest jobs, beside an earlier commit's, and pandas and SciPy's."""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PEER = """
import pandas, scipy.signal as s
emg, imu = pandas.read_csv("recording/emg.csv"), pandas.read_csv("recording/imu.csv")
band = s.butter(4, (20, 450), "bandpass", fs=2000, output="sos")
notch = s.tf2sos(*s.iirnotch(50, 30, fs=2000))
s.sosfilt([*band, *notch], emg.to_numpy()[:, 1:], axis=0)
"""
COMMANDS = {
    "`mmtbox replay`, the recording": "mmtbox replay recording",
    "`mmtlab import`, the recording": "mmtlab import recording --out {out}",
    "`mmtlab report`, the archive": "mmtlab report --archive archive --out {out}",
    "`mmtlab train`, the table": "mmtlab train --table {table} --label RPE --person person --out {out}",
    "`mmtlab --help`": "mmtlab --help",
}
# An earlier commit may not know the format of the exam that these read.
NEW_COMMANDS = {
    "`mmtlab export`, as CSV": "mmtlab export --archive card --format recordings --out {out}",
    "`mmtlab export`, as BIDS": "mmtlab export --archive card --format bids --out {out}",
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


def make_archive(folder: Path, count: int) -> None:
    """Fills it with copies of the exam in `demo`."""
    from waits import add_copy

    (original,) = (folder / "demo/exams").iterdir()
    for number in range(1, count + 1):
        add_copy(folder / "archive", original, number, count)


def measure(arguments: list[str], folder: Path, code: Path = ROOT) -> tuple[float, float, bytes]:
    """Gives seconds of processor time, MiB and the output. It runs in one process, so all is counted."""
    environment = os.environ | dict.fromkeys(
        ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"], "1"
    )
    environment["PYTHONPATH"] = os.pathsep.join([str(code / "device"), str(code / "laptop")])
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.PIPE
    )
    output = process.stdout.read() if process.stdout else b""
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    shutil.rmtree(folder / "out", ignore_errors=True)
    (folder / "archive/.index").unlink(missing_ok=True)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output


def print_row(title: str, runs: list[list[tuple[float, float, bytes]]]) -> None:
    """`runs` has a list for each round, with today's code first."""
    times_s = [statistics.median(seconds for seconds, _, _ in each) for each in zip(*runs, strict=True)]
    cells = [
        f"{seconds:.2f} s, {mib:.0f} MiB" for seconds, (_, mib, _) in zip(times_s, runs[-1], strict=True)
    ]
    ratio = f"{times_s[0] / times_s[1]:.2f}" if len(cells) > 1 else ""
    print("|", " | ".join([title, *[*cells, ""][:2], ratio]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the exertion table of docs/validation.md")
    parser.add_argument("--against", default="47130c1", metavar="COMMIT")
    parser.add_argument("--hours", type=float, default=1, help="of the recording")
    parser.add_argument("--exams", type=int, default=200, help="in the archive")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", metavar="WORD", help="the rows whose title has it")
    arguments = parser.parse_args()
    rounds = range(arguments.rounds)
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as elsewhere:
        folder, earlier = Path(scratch), Path(scratch, "earlier")
        packed = subprocess.check_output(["git", "archive", "--prefix=earlier/", arguments.against], cwd=ROOT)
        subprocess.run(["tar", "x"], input=packed, cwd=folder, check=True)
        measure(["-m", "compileall", "-q", "earlier", str(ROOT / "device"), str(ROOT / "laptop")], folder)
        measure(["-m", "mmtbox", "demo", "--collect", "--data-dir", "demo"], folder, earlier)
        lifts = elsewhere.submit(
            make, folder, arguments.hours
        ).result()  # A child's peak starts at its parent's.
        elsewhere.submit(make_archive, folder, arguments.exams).result()
        print(f"| | Today | {arguments.against} | Ratio |\n|---|---|---|---|")
        print_row(
            "pandas and SciPy read and filter the recording",
            [[measure(["-c", PEER], folder)] for _ in rounds],
        )
        for title, line in (COMMANDS | NEW_COMMANDS).items():
            if arguments.only in title:
                words = [each.format(out="out", table=arguments.table.resolve()) for each in line.split()]
                codes = [ROOT, earlier] if title in COMMANDS else [ROOT]
                # In turn, so that a slow spell of the machine falls on both alike.
                runs = [[measure(["-m", *words], folder, code) for code in codes] for _ in rounds]
                if "replay" in words and runs[0][0][2].count(b" grade 3 ") != lifts:
                    sys.exit("replay did not grade every lift")
                print_row(title, runs)


if __name__ == "__main__":
    main()
