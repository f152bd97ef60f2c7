#!/usr/bin/env python3
"""Prints the tables of docs/performance.md. Run it through tools/benchmark, on an idle machine."""

import argparse
import json
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from mmtbox import Settings
from mmtbox.core.model import require
from mmtbox.formats.recording import write_recording
from mmtbox.record.listing import ExamName
from mmtbox.signals.cleaning import clean
from mmtbox.signals.quality import channel_fault
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.patient import Person
from mmtbox.sim.scenarios import simulate_attempts
from mmtbox.store.exam_folder import EXAMS
from mmtbox.store.models import parse_model
from mmtbox.tasks.intent.model import IntentModel
from mmtlab.tasks.intent.training import train
from mmtlab.tasks.intent.trials import index_trials

HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
ROUNDS = 3
FEATURES_AGREE, TUNING_AGREES = 0.03, 0.01
STORED_EXAMS = 10_000


def ask(python: str, script: str, *arguments: object, cwd: Path) -> dict[str, Any]:
    command = [python, str(HERE / script), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def table(*rows: list[str]) -> None:
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("|", " | ".join(row), "|")
    print(flush=True)


def features(peers: str, scratch: Path) -> None:
    """Each peer beside us at the same work. LibEMG and NeuroKit2 can only filter both ways."""
    races = {
        "scipy": (sys.executable, "mmtbox"),
        "libemg": (peers, "mmtbox_two_ways"),
        "neurokit2": (peers, "mmtbox_two_ways"),
    }
    rows = {name: [name] for name in races}
    for rate_hz in (2000, 10_000):
        band = signal.butter(2, (40, 160), "bandpass", fs=rate_hz, output="sos")
        times_s = np.arange(60 * rate_hz) / rate_hz
        emg_mv = signal.sosfilt(band, np.random.default_rng(0).normal(size=(3, len(times_s))))
        np.savez(scratch / "in.npz", emg_mv=emg_mv + 0.05 * np.sin(2 * np.pi * 50 * times_s), rate_hz=rate_hz)
        for name, (python, our_way) in races.items():
            turns = [(python, name), (sys.executable, our_way)] * ROUNDS
            found = [
                ask(each, "contestants.py", "features", who, "in.npz", cwd=scratch) for each, who in turns
            ]
            apart = np.abs(np.divide(found[0]["answer"], found[1]["answer"]) - 1)
            if apart.max() > FEATURES_AGREE:
                raise SystemExit(f"{name} disagrees: {found[0]['answer']} against {found[1]['answer']}")
            theirs_s, ours_s = (statistics.median(each["seconds"] for each in found[n::2]) for n in (0, 1))
            rows[name] += [f"{1000 * theirs_s:.1f} ms", f"{1000 * ours_s:.1f} ms", f"{theirs_s / ours_s:.2f}"]
    table(["Filter and features", "2 kHz", "Ours", "Ratio", "10 kHz", "Ours", "Ratio"], *rows.values())


def tuning(peers: str, scratch: Path) -> None:
    rng = np.random.default_rng(0)
    labels = rng.integers(2, 6, 145).astype(float)
    rows = np.tanh(np.outer(labels - 3.5, rng.normal(0, 0.5, 21))) + rng.normal(0, 0.6, (145, 21))
    np.savez(scratch / "in.npz", rows=rows, labels=labels, fold_of_row=np.arange(145) % 5)
    contestants = {"mmtbox": sys.executable, "mmtbox_full_search": sys.executable, "pyswarms": peers}
    found = {
        n: ask(python, "contestants.py", "tuning", n, "in.npz", cwd=scratch)
        for n, python in contestants.items()
    }
    ours, theirs = found["mmtbox"], found["pyswarms"]
    table(
        ["Tuning an SVR", "Time", "Times ours", "Cross-validated MSE"],
        *(
            [
                name,
                f"{each['seconds']:.2f} s",
                f"{each['seconds'] / ours['seconds']:.1f}",
                f"{each['answer'][0]:.4f}",
            ]
            for name, each in found.items()
        ),
    )
    if ours["answer"][0] > (1 + TUNING_AGREES) * theirs["answer"][0]:
        raise SystemExit("our error is more than 1% above theirs")


def box(_: str, scratch: Path) -> None:
    def run(*options: object) -> dict[str, Any]:
        return ask(sys.executable, "running_box.py", *options, cwd=scratch)

    live = [run("--lifts", 6, *options) for options in (["--rate", 2000], ["--rate", 10_000], ["--full"])]
    lines = {
        "The box alone, of one core": "{box_percent:.1f}%",
        "Waiting at the first screen": "{waiting_percent:.2f}%",
        "With the simulated hardware": "{with_simulator_percent:.1f}%",
        "Peak memory, simulated hardware included": "{peak_mib:.0f} MiB",
        "From the arm at rest to the grade on screen, longest": "{rest_to_screen_s:.2f} s",
        "Of which grading, storing and drawing, median": "{computing_ms:.1f} ms",
        "Of which grading alone": "{grading_ms:.1f} ms",
    }
    table(
        ["In real time", "2 kHz", "10 kHz", "Everything attached"],
        *([k, *(v.format(**each) for each in live)] for k, v in lines.items()),
    )
    lengths = [run("--flat-out", "--lifts", lifts) for lifts in (25, 250)]
    form = ("{exam_s:.0f} s", "{box_cpu_s:.1f} s", "{peak_mib:.1f} MiB")
    table(
        ["Length of exam", "Processor time", "Peak memory"],
        *([c.format(**each) for c in form] for each in lengths),
    )


def start(_: str, scratch: Path) -> None:
    write_recording(Bedside(Person(strength=3), np.random.default_rng(0)).free_lifts(), scratch / "r")
    command = [sys.executable, "-m", "mmtbox", "run", "--simulate", "r", "--data-dir", "card"]
    subprocess.run([*command, "--speed", "0"], cwd=scratch, check=True, stdout=subprocess.DEVNULL)
    (exam,) = (scratch / "card" / EXAMS).iterdir()

    def ready_s() -> float:
        (address := scratch / "notify").unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(str(address))
            systemd.settimeout(60)
            started_s = time.perf_counter()
            with subprocess.Popen(
                command, cwd=scratch, env=os.environ | {"NOTIFY_SOCKET": str(address)}
            ) as service:
                message, elapsed_s = systemd.recv(64), time.perf_counter() - started_s
                service.terminate()
        if message != b"READY=1":
            raise SystemExit("the service did not start")
        return elapsed_s

    times_s = [statistics.median(ready_s() for _ in range(5))]
    for number in range(2, STORED_EXAMS + 1):
        os.link(exam, exam.with_name(str(ExamName(number, number % 500 + 1, "left", f"{number:08x}", True))))
    times_s.append(statistics.median(ready_s() for _ in range(5)))
    shutil.rmtree(scratch / "card")
    table(
        ["Exams on the card", "1", f"{STORED_EXAMS:,}"],
        ["Service ready after", *(f"{s:.2f} s" for s in times_s)],
    )


def intent(_: str, scratch: Path) -> None:
    lines = ["recording,movement"]
    for trial in range(18):
        write_recording(
            simulate_attempts(Person(strength=3), np.random.default_rng(trial), [trial % 3]),
            scratch / f"t{trial}",
        )
        lines.append(f"t{trial},m{trial % 3}")
    (scratch / "index.csv").write_text("\n".join(lines))
    data = index_trials(scratch / "index.csv", Settings())
    model = require(parse_model(train(data, 0, kind="lda").files["model.onnx"], "model"), IntentModel)
    example = data.trials[0]
    span = example.live_span(0.625)
    jobs = {
        "Features and decision": lambda: model.namer.decide("first", example.window(*span)),
        "The check of signal quality before it": lambda: channel_fault(
            example.window(*span), clean(example.window(*span))
        ),
    }
    rows = [
        [name, f"{1000 * statistics.median(timeit.repeat(job, 'pass', time.process_time, 501, 1)):.2f} ms"]
        for name, job in jobs.items()
    ]
    table(["Intent, from 0.625 s of 3 channels at 2 kHz", "Time"], *rows)


def main() -> None:
    parts = {part.__name__: part for part in (features, tuning, box, start, intent)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, required=True, help="the Python that has the peers")
    parser.add_argument("--only", choices=parts, action="append", help="default: all")
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](str(arguments.peers.absolute()), Path(scratch))


if __name__ == "__main__":
    main()
