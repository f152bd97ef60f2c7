#!/usr/bin/env python3
"""One measurement of the running box, in a process of its own so that its memory is its own. Prints JSON."""

import argparse
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox import Recording, Repetition, Settings
from mmtbox.app.box import Box
from mmtbox.core.result import Result
from mmtbox.core.settings import EmgSettings
from mmtbox.core.streams import Floats
from mmtbox.sim.bench import Bench
from mmtbox.sim.casts import therapist_for
from mmtbox.sim.live_bench import LiveBench
from mmtbox.sim.playback import Playback
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.steps import Testing

AT_REST_DPS = 2.0


class Repeating(Playback):
    """One lift over and over, so that a long exam takes the simulator no more memory."""

    def __init__(self, recording: Recording, lifts: int) -> None:
        super().__init__(recording)
        self.period_s, self.duration_s = self.duration_s, lifts * self.duration_s

    def motion(self, stream: str, times_s: Floats) -> Floats | None:
        return super().motion(stream, self._folded(times_s))

    def millivolts(self, stream: str, times_s: Floats) -> Floats | None:
        return super().millivolts(stream, self._folded(times_s))

    def _folded(self, times_s: Floats) -> Floats:
        return np.where(
            times_s < self.start_s, times_s, self.start_s + (times_s - self.start_s) % self.period_s
        )


class Meter:
    """Processor time spent inside the methods that it watches, on any thread."""

    def __init__(self) -> None:
        self.spent_s = 0.0
        self._lock = threading.Lock()

    def watch(self, target: object, *methods: str) -> None:
        for name in methods:
            setattr(target, name, self._timed(getattr(target, name)))

    def _timed(self, call: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            started_s = time.thread_time()
            try:
                return call(*arguments)
            finally:
                with self._lock:
                    self.spent_s += time.thread_time() - started_s

        return timed


def peak_mib() -> float:
    """Not from getrusage, which starts at the peak of whatever launched this."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def one_lift(rate_hz: int) -> Recording:
    from mmtbox.sim.patient import Person, simulate_exam

    person, rng = Person(strength=3, speed_dps=60), np.random.default_rng(0)
    return simulate_exam(person, rng, repetitions=1, emg_rate_hz=rate_hz).recording


def measure(rate_hz: int, lifts: int, real_time: bool, folder: Path) -> dict[str, float]:
    with ProcessPoolExecutor(1) as elsewhere:  # making a person takes more memory than the box does
        recording = elsewhere.submit(one_lift, rate_hz).result()
    (motion,) = recording.streams["imu"]
    at_rest_s = motion.times_s()[np.linalg.norm(motion.values[:, 3:], axis=1) > AT_REST_DPS][-1]
    settings = replace(Settings(), emg=EmgSettings(rate_hz=rate_hz))
    meter, delays_s, computing_s = Meter(), [], []
    grading, grading_s = Meter(), []
    grading.watch(Grader, "push")
    with closing((LiveBench if real_time else Bench)(settings, recording)) as bench:
        bench.playback = playback = Repeating(recording, lifts)
        meter.watch(bench.board, "run_until")
        meter.watch(bench.open_i2c(1), "write_byte_data", "write_i2c_block_data", "i2c_rdwr")
        meter.watch(bench.pins, "input")

        def shown(result: Result) -> None:
            if not (isinstance(result, Repetition) and result.grade):
                raise SystemExit(f"a lift was not graded: {result.withheld}")
            delays_s.append(
                bench.now_s() - playback.start_s - (result.number - 1) * playback.period_s - at_rest_s
            )
            grading_s.append(grading.spent_s)
            computing_s.append(time.thread_time() - tick_started_s)

        with Box(bench, settings, folder, shown) as box:
            therapist = therapist_for(bench, box)
            meter.watch(therapist, "act")
            while not isinstance(box.step, Testing):
                box.tick()
                therapist.act()
            started = np.array([bench.now_s(), time.process_time(), meter.spent_s])
            while not therapist.done:
                tick_started_s, grading.spent_s = time.thread_time(), 0.0
                box.tick()
                therapist.act()
            exam_s, cpu_s, simulator_s = (
                np.array([bench.now_s(), time.process_time(), meter.spent_s]) - started
            )
    if len(delays_s) != lifts:
        raise SystemExit(f"{len(delays_s)} of {lifts} lifts were shown")
    return {
        "exam_s": exam_s,
        "box_cpu_s": cpu_s - simulator_s,
        "box_percent": 100 * (cpu_s - simulator_s) / exam_s,
        "with_simulator_percent": 100 * cpu_s / exam_s,
        "peak_mib": peak_mib(),
        "rest_to_screen_s": max(delays_s),
        "grading_ms": 1000 * statistics.median(grading_s),
        "computing_ms": 1000 * statistics.median(computing_s),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=2000)
    parser.add_argument("--lifts", type=int, default=6)
    parser.add_argument(
        "--flat-out", action="store_true", help="in place of real time with the box's threads"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(measure(arguments.rate, arguments.lifts, not arguments.flat_out, Path(scratch))))


if __name__ == "__main__":
    main()
