#!/usr/bin/env python3
"""The box on its own threads, with every sensor, 3 × 10 kHz, a 100 kHz bus and 500 ms syncs. Prints JSON.

A therapist takes exam after exam. Each press is timed from its deciding edge until the panel holds the
whole of the next picture. Then the bus sticks, and presses and sEMG samples are counted.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from stopwatch import Stopwatch

from mmtbox import Recording, Settings, read_exams
from mmtbox.app.box import Box
from mmtbox.core.settings import BendSettings, EmgSettings, ExamSettings, ImuSettings, PadSettings
from mmtbox.core.streams import BEND, FORCE, TRUNK_IMU, Stream
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.sim.bedside import Bedside
from mmtbox.sim.bench import LiveBench, Playback
from mmtbox.sim.chips import COUNTS_PER_N
from mmtbox.sim.patient import Person
from mmtbox.sim.scenarios import therapist_for

RATE_HZ, STUCK_PRESSES = 10_000, 40
REACTION_S = 0.25  # a press that came sooner would replace the last one's answer before it was whole
SETTINGS = Settings(
    exam=ExamSettings(tasks=("strength", "fma")),
    emg=EmgSettings(rate_hz=RATE_HZ, port="first"),
    imu=ImuSettings(trunk=True),
    pad=PadSettings(enabled=True, counts_per_n=COUNTS_PER_N),
    bend=BendSettings(enabled=True, port="second"),
)


def with_every_stream() -> Recording:
    """Three lifts, while the trunk, the pad and the fingers keep still."""
    rng = np.random.default_rng(0)
    recording = Bedside(Person(strength=3, speed_dps=60), rng).free_lifts(3, rate_hz=RATE_HZ)
    (motion,) = recording.streams["imu"]
    for name, level in ((TRUNK_IMU, [0, 1, 0, 0, 0, 0]), (FORCE, [0]), (BEND, [0] * 5)):
        kind = SENSORS[name]
        values = rng.normal(level, 0.002, (len(motion), len(level))).astype(np.float32)
        stream = Stream(kind.name, kind.channels, kind.units, motion.stream.rate_hz)
        recording.streams[kind.name] = (replace(motion, stream=stream, values=values),)
    return recording


def measure(minutes: float, folder: Path) -> dict[str, Any]:
    recording = with_every_stream()
    with closing(LiveBench(SETTINGS, recording)) as bench, Box(bench, SETTINGS, folder) as box:
        bench.bus.rate_hz = 100_000
        watch = Stopwatch(box, bench.pins, bench.oled.pixels, bench.now_s)

        def wait(duration_s: float) -> dict[str, Any]:
            end_s = bench.now_s() + duration_s
            while bench.now_s() < end_s:
                box.tick()
            sensors: dict[str, Any] = box.status()["sensors"]
            return sensors

        before, end_s = wait(5), bench.now_s() + 60 * minutes
        while bench.now_s() < end_s:
            bench.playback = Playback(recording)
            therapist = therapist_for(bench, box)
            while not therapist.done:
                box.tick()
                therapist.watch()
                if all(bench.now_s() > up_s + REACTION_S for _, _, up_s in list(bench.pins.presses)[-1:]):
                    therapist.act()
        during, answers_s, presses = wait(1), list(watch.answers_s), watch.presses
        bench.bus.is_stuck = True
        for _ in range(STUCK_PRESSES):
            bench.pins.press(bench.buttons.up)
            stuck = wait(0.5)
    exams = list(read_exams(folder))
    return {
        "exams": len(exams),
        "grades": Counter(each.label for exam in exams for each in exam.repetitions),
        "gaps": sum(len(exam.gaps) for exam in exams),
        "delivered": {name: during[name]["delivered"] - before[name]["delivered"] for name in during},
        "lost": {name: during[name]["lost"] - before[name]["lost"] for name in during},
        "presses": presses,
        "answered": len(answers_s),
        "median_answer_s": round(float(np.median(answers_s)), 3),
        "slowest_answer_s": round(max(answers_s), 3),
        "stuck_bus": {
            "presses_lost": STUCK_PRESSES - (watch.presses - presses),
            "emg": {key: stuck["emg"][key] - during["emg"][key] for key in ("delivered", "lost")},
        },
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        if "slow_card" in os.environ.get("LD_PRELOAD", ""):
            print(json.dumps(measure(arguments.minutes, Path(scratch))))
            return 0
        library = f"{scratch}/slow_card.so"
        subprocess.run(
            ["gcc", "-shared", "-fPIC", Path(__file__).with_name("slow_card.c"), "-o", library], check=True
        )
        return subprocess.call([sys.executable, *sys.argv], env=os.environ | {"LD_PRELOAD": library})


if __name__ == "__main__":
    sys.exit(main())
