#!/usr/bin/env python3
"""The box with everything attached, on a twelfth of one core and in 300 MiB. This is no Pi. Prints JSON.

It needs root and Linux's control groups of version 1. Only the box's process is limited, and the simulated
parts run in this one. A therapist takes exam after exam, each of a lift and two break tests.
"""

import argparse
import json
import logging
import os
import pickle
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from remote_bench import LINES, RemoteBench, ServedBench
from running_box import SIX_MUSCLES, peak_mib
from stopwatch import Stopwatch

from mmtbox import Recording, Settings, read_exams
from mmtbox.app.box import Box
from mmtbox.app.service import serve
from mmtbox.core.result import Result
from mmtbox.core.streams import ACTIVE, IMU, RESISTED, TRUNK_IMU, Floats
from mmtbox.sim.bedside import Bedside, with_pad
from mmtbox.sim.bench import settings_for
from mmtbox.sim.patient import IMU_RATE_HZ, Person
from mmtbox.sim.scenarios import therapist_for

QUOTA_US = 1000  # the least that the kernel allows in one period
BUS_HZ = 400_000
AT_REST_DEG = 0.5
REACTION_S = 0.5  # A press that came sooner would replace the last one's answer before it was whole.


def break_tests() -> tuple[Recording, Floats]:
    """With six channels, the pad and a trunk sensor. Also the times at which the arm comes to rest."""
    rng = np.random.default_rng(0)
    limb = Bedside(Person(strength=4, speed_dps=60), rng)
    act, steps = limb.in_sequence(
        [(ACTIVE, limb.lift(90)), (RESISTED, limb.resist()), (RESISTED, limb.resist())]
    )
    recording = replace(with_pad(limb.recording(act, SIX_MUSCLES), act), steps=steps)
    (motion,) = recording.streams[IMU]
    still = rng.normal([0, 1, 0, 0, 0, 0], 0.002, motion.values.shape).astype(np.float32)
    recording.streams[TRUNK_IMU] = (
        replace(motion, stream=replace(motion.stream, name=TRUNK_IMU), values=still),
    )
    is_up = act.angle_deg > act.angle_deg[0] + AT_REST_DEG
    return recording, np.flatnonzero(is_up[:-1] & ~is_up[1:]) / IMU_RATE_HZ


def fixed_work_s() -> float:
    """The median of several times, since a shared core's speed changes from moment to moment."""
    return statistics.median(timeit.repeat("sum(n * n for n in range(2_000_000))", number=1, repeat=7))


def run_box(folder: Path) -> dict[str, Any]:
    """In the limited process."""
    recording, rests_s, port, descriptors, minutes, launched_s = pickle.loads((folder / "plan").read_bytes())
    settings = settings_for(recording, Settings())
    bench: Any = RemoteBench(settings, recording, port, [socket.socket(fileno=each) for each in descriptors])

    def shown(_: Result) -> None:
        times_s = bench.playback.start_s + rests_s
        watch.time_result(float(times_s[times_s < bench.now_s()][-1]))

    def act() -> bool:
        therapist.watch()
        if not bench.pins.presses or bench.now_s() > bench.pins.presses[-1][2] + REACTION_S:
            therapist.act()
        return therapist.done

    with Box(bench, settings, folder, shown) as box:
        watch = Stopwatch(box, bench.pins, bench.pixels, bench.now_s)
        serve(box, lambda: not box.context.down)
        ready_s, cpu_s, before = bench.now_s(), time.process_time(), box.status()["sensors"]
        while bench.now_s() < ready_s + 60 * minutes:
            bench.playback.start_s = 1e9
            therapist = therapist_for(bench, box)
            serve(box, act)
        after, ran_s, cpu_s = box.status()["sensors"], bench.now_s() - ready_s, time.process_time() - cpu_s
    peak, exams = peak_mib(), list(read_exams(folder))
    return {
        "fixed_work_s": fixed_work_s(),
        "ready_after_s": round(ready_s - launched_s, 1),
        "ran_s": round(ran_s),
        "percent_of_a_whole_core": round(100 * cpu_s / ran_s, 2),
        "peak_mib": round(peak),
        "grades": Counter(str(each.label) for exam in exams for each in exam.repetitions),
        "gaps": Counter(f"{gap.stream} {gap.cause}" for exam in exams for gap in exam.gaps),
        **{
            key: {name: after[name][key] - before[name][key] for name in after}
            for key in ("delivered", "lost")
        },
        "presses": {"made": len(bench.pins.presses), "taken": watch.presses},
        "answer_s": np.percentile(watch.answers_s, (50, 100)).round(2).tolist(),
        "rest_to_grade_s": np.percentile(watch.results_s, (50, 100)).round(2).tolist(),
    }


@contextmanager
def control_group(controller: str, limits: dict[str, int]) -> Iterator[Path]:
    """A new one inside this process's own, so that any limit on that still holds."""
    rows = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    own = next((path for _, names, path in rows if controller in names.split(",")), None)
    if own is None:
        raise SystemExit(f"this system has no {controller} control group of version 1")
    group = Path(f"/sys/fs/cgroup/{controller}{own}/mmtbox-{os.getpid()}")
    group.mkdir()
    try:
        for name, value in limits.items():
            (group / f"{controller}.{name}").write_text(str(value))
        yield group
    finally:
        group.rmdir()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--slower", type=int, default=12, help="how many times")
    parser.add_argument("--mib", type=int, default=300)
    parser.add_argument("--box-in", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.box_in:
        print(json.dumps(run_box(arguments.box_in)))
        return
    recording, rests_s = break_tests()
    usual_s = fixed_work_s()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        limits = {
            "cpu": {"cfs_period_us": arguments.slower * QUOTA_US, "cfs_quota_us": QUOTA_US},
            "memory": {"limit_in_bytes": arguments.mib * 2**20, "swappiness": 0},
        }
        groups = [stack.enter_context(control_group(*each)) for each in limits.items()]
        bench = stack.enter_context(closing(ServedBench(settings_for(recording, Settings()), recording)))
        bench.bus.rate_hz = BUS_HZ
        pairs = [socket.socketpair(type=socket.SOCK_SEQPACKET) for _ in range(LINES)]
        for near, _ in pairs:
            bench.serve(near)
        descriptors = [far.fileno() for _, far in pairs]
        plan = (recording, rests_s, bench.board.path, descriptors, arguments.minutes, time.monotonic())
        Path(folder, "plan").write_bytes(pickle.dumps(plan))
        join = "".join(f"echo $$ >{group}/cgroup.procs && " for group in groups)
        # On several cores at once it would overdraw its share further, and then be frozen for longer.
        on_one_core = ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0)))]
        command = ["sh", "-c", f'{join}exec "$@"', "sh", *on_one_core]
        command += [sys.executable, __file__, "--box-in", folder]
        environment = os.environ | {"RUNTIME_DIRECTORY": folder}
        box = subprocess.run(
            command, pass_fds=descriptors, env=environment, stdout=subprocess.PIPE, check=True
        )
    figures = json.loads(box.stdout)
    print(json.dumps({"times_slower": round(figures.pop("fixed_work_s") / usual_s, 1), **figures}))


if __name__ == "__main__":
    main()
