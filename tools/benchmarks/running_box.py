#!/usr/bin/env python3
"""One measurement of the running box, in a process of its own so that its memory is its own. Prints JSON."""

import argparse
import json
import os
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
from mmtbox.app.service import serve
from mmtbox.core.result import Result
from mmtbox.core.settings import DELTOID, EmgSettings
from mmtbox.core.streams import EMG, FORCE, IMU, TRUNK_IMU, Floats, Stream, emg_stream
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.sim.bench import Bench, LiveBench, Playback, settings_for
from mmtbox.sim.scenarios import therapist_for
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.screens.steps_dialog import MuscleTestDialog

AT_REST_DPS = 2.0
SIX_MUSCLES = (*DELTOID, "biceps", "triceps", "trapezius")
SETTLING_S, WAITING_S = 5.0, 30.0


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


def one_lift(rate_hz: int, is_full: bool) -> Recording:
    """With `is_full`, on six channels, while the trunk and the pad keep still."""
    from mmtbox.sim.bedside import Bedside
    from mmtbox.sim.patient import Person

    person, rng = Person(strength=3, speed_dps=60), np.random.default_rng(0)
    recording = Bedside(person, rng).free_lifts(rate_hz=rate_hz)
    if is_full:
        (emg,), (motion,) = recording.streams[EMG], recording.streams[IMU]
        values = np.hstack([emg.values, rng.normal(0, 0.005, emg.values.shape).astype(np.float32)])
        recording.streams[EMG] = (replace(emg, stream=emg_stream(SIX_MUSCLES, rate_hz), values=values),)
        for name, level in ((TRUNK_IMU, [0, 1, 0, 0, 0, 0]), (FORCE, [0])):
            values = rng.normal(level, 0.002, (len(motion), len(level))).astype(np.float32)
            stream = Stream(name, SENSORS[name].channels, SENSORS[name].units, motion.stream.rate_hz)
            recording.streams[name] = (replace(motion, stream=stream, values=values),)
    return recording


def _waiting(box: Box, bench: Bench, spent: Callable[[], Floats]) -> Floats:
    """What is spent at the first screen, with the service's heartbeat."""
    serve(box, lambda: bench.now_s() > SETTLING_S)
    started = spent()
    serve(box, lambda: bench.now_s() > SETTLING_S + WAITING_S)
    return np.asarray(spent() - started)


def measure(rate_hz: int, lifts: int, real_time: bool, is_full: bool, folder: Path) -> dict[str, float]:
    with ProcessPoolExecutor(1) as elsewhere:  # making a person takes more memory than the box does
        recording = elsewhere.submit(one_lift, rate_hz, is_full).result()
    (motion,) = recording.streams["imu"]
    at_rest_s = motion.times_s()[np.linalg.norm(motion.values[:, 3:], axis=1) > AT_REST_DPS][-1]
    settings = settings_for(recording, Settings(emg=EmgSettings(rate_hz=rate_hz)))
    meter, delays_s, computing_s = Meter(), [], []
    grading, grading_s = Meter(), []
    grading.watch(Grader, "push")
    with closing((LiveBench if real_time else Bench)(settings, recording)) as bench:
        bench.playback = playback = Repeating(recording, lifts)
        if not real_time:
            meter.watch(bench.board, "run_until")
        boards = [each for each in threading.enumerate() if each.name == "simulated boards"]

        def spent() -> Floats:
            """The time, the processor time, and the simulator's part of that."""
            clocks = [time.pthread_getcpuclockid(each.ident or 0) for each in boards]
            simulator_s = meter.spent_s + sum(map(time.clock_gettime, clocks))
            return np.array([bench.now_s(), time.process_time(), simulator_s])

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
            idle_s, idle_cpu_s, idle_simulator_s = _waiting(box, bench, spent)
            therapist = therapist_for(bench, box)
            meter.watch(therapist, "act")
            while not isinstance(box.dialog, MuscleTestDialog):
                box.tick()
                therapist.act()
            started = spent()
            while not therapist.done:
                tick_started_s, grading.spent_s = time.thread_time(), 0.0
                box.tick()
                therapist.act()
            exam_s, cpu_s, simulator_s = spent() - started
    if len(delays_s) != lifts:
        raise SystemExit(f"{len(delays_s)} of {lifts} lifts were shown")
    return {
        "exam_s": exam_s,
        "box_cpu_s": cpu_s - simulator_s,
        "box_percent": 100 * (cpu_s - simulator_s) / exam_s,
        "with_simulator_percent": 100 * cpu_s / exam_s,
        "waiting_percent": 100 * (idle_cpu_s - idle_simulator_s) / idle_s,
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
    parser.add_argument("--full", action="store_true", help="six channels, two motion sensors and the pad")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["RUNTIME_DIRECTORY"] = scratch
        real_time = not arguments.flat_out
        print(json.dumps(measure(arguments.rate, arguments.lifts, real_time, arguments.full, Path(scratch))))


if __name__ == "__main__":
    main()
