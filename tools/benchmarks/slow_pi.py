#!/usr/bin/env python3
"""The box with everything attached, on cores that are twenty times slower. This is no Pi. Prints JSON.

It needs gcc, and the right to use Linux's perf events. Only the box is slowed, and the simulated parts run in
this process. A therapist takes exam after exam, each of a lift and two break tests.
"""

import argparse
import json
import logging
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from remote_bench import RemoteBench, ServedBench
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

BUS_HZ = 400_000
AT_REST_DEG = 0.5
FIXED_WORK = "import timeit; print(timeit.repeat('sum(n * n for n in range(200_000))', number=1, repeat=7))"
# Not as this script, which each sensor's reader would load again.
RUN_BOX = "import json, pathlib, sys, slow_pi; print(json.dumps(slow_pi.run_box(pathlib.Path(sys.argv[1]))))"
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


def fixed_work_s(environment: dict[str, str]) -> float:
    """The median of several times, since a shared core's speed changes from moment to moment."""
    printed = subprocess.check_output([sys.executable, "-c", FIXED_WORK], env=environment)
    return statistics.median(json.loads(printed))


def slowed(times: float, folder: Path) -> tuple[dict[str, str], float]:
    """Gives an environment that slows a program so many times, and how much slower the fixed work then is."""
    if times == 1:
        return dict(os.environ), 1.0
    library, source = folder / "slow_cores.so", Path(__file__).with_name("slow_cores.c")
    subprocess.run(["gcc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    usual_s, setting = fixed_work_s(dict(os.environ)), times
    while True:  # The slicing itself takes time, so the setting has to be found by trying.
        environment = os.environ | {"LD_PRELOAD": str(library), "TIMES_SLOWER": str(setting)}
        measured = fixed_work_s(environment) / usual_s
        if times <= measured <= 1.1 * times:
            return environment, measured
        setting *= 1.05 * times / measured


def descendants(process: int | str = "self") -> list[str]:
    lists = Path(f"/proc/{process}/task").glob("*/children")
    children = [child for each in lists for child in each.read_text().split()]
    return children + [each for child in children for each in descendants(child)]


def processor_s() -> float:
    """Of this process and the readers."""
    tasks = [task for each in descendants() for task in Path(f"/proc/{each}/task").iterdir()]
    return time.process_time() + sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def readers_mib() -> float:
    """Counts what they share only once."""
    rollups = [Path(f"/proc/{each}/smaps_rollup").read_text() for each in descendants()]
    return sum(int(each.partition("Pss:")[2].split()[0]) for each in rollups) / 1024


def run_box(folder: Path) -> dict[str, Any]:
    """In the slowed process."""
    logging.disable(logging.WARNING)
    recording, rests_s, port, minutes, is_shared, launched_s = pickle.loads((folder / "plan").read_bytes())
    settings = settings_for(recording, Settings())
    bench: Any = RemoteBench(folder / "parts", port, settings, recording)
    bench.is_shared = is_shared

    def shown(_: Result) -> None:
        times_s = bench.playback.start_s + rests_s
        watch.time_result(float(times_s[times_s < bench.now_s()][-1]))

    def act() -> bool:
        therapist.watch()
        if not bench.pins.presses or bench.now_s() > bench.pins.presses[-1][2] + REACTION_S:
            therapist.act()
        return therapist.done

    with Box(bench, settings, folder, shown) as box:
        import scipy.signal  # noqa: F401  The service loads it while the patient is being chosen.

        watch = Stopwatch(box, bench.pins, bench.pixels, bench.now_s)
        serve(box, lambda: not box.context.down)
        ready_s, cpu_s, before = bench.now_s(), processor_s(), box.status()["sensors"]
        while bench.now_s() < ready_s + 60 * minutes:
            bench.playback.start_s = 1e9
            therapist = therapist_for(bench, box)
            serve(box, act)
        after, ran_s, cpu_s = box.status()["sensors"], bench.now_s() - ready_s, processor_s() - cpu_s
        peak = peak_mib() + readers_mib()
    exams = list(read_exams(folder))
    return {
        "ready_after_s": round(ready_s - launched_s, 1),
        "ran_s": round(ran_s),
        "percent_of_a_core": round(100 * cpu_s / ran_s, 2),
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--slower", type=float, default=20, help="how many times")
    parser.add_argument("--threads", action="store_true", help="read the sensors in the box's own process")
    arguments = parser.parse_args()
    recording, rests_s = break_tests()
    sys.setswitchinterval(0.0002)  # A chip answers at once, whatever the others are doing.
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        environment, times_slower = slowed(arguments.slower, Path(folder))
        bench = stack.enter_context(closing(ServedBench(settings_for(recording, Settings()), recording)))
        bench.bus.rate_hz = BUS_HZ
        bench.serve(Path(folder, "parts"))
        plan = (
            recording,
            rests_s,
            bench.board.path,
            arguments.minutes,
            not arguments.threads,
            time.monotonic(),
        )
        Path(folder, "plan").write_bytes(pickle.dumps(plan))
        command = [sys.executable, "-c", RUN_BOX, folder]
        environment["RUNTIME_DIRECTORY"] = folder
        box = subprocess.run(
            command, cwd=Path(__file__).parent, env=environment, stdout=subprocess.PIPE, check=True
        )
    print(json.dumps({"times_slower": round(times_slower, 1), **json.loads(box.stdout)}))


if __name__ == "__main__":
    main()
