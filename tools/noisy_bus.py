#!/usr/bin/env python3
"""Simulated break tests, while I²C transfers fail and the pad gives wild results. Prints JSON."""

import argparse
import json
import logging
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mmtbox import read_exams
from mmtbox.core.settings import DELTOID
from mmtbox.sim import Rig
from mmtbox.sim.bedside import Act
from mmtbox.sim.patient import Person
from mmtbox.sim.ward import Ward, strapped_along_the_limb

# Each grade's strength, and the least and most force of a push. Shoulder flexion's floor is 57 N, so these
# keep clear of the limits at 23, 57 and 114 N.
CASES = (("3+", 3.3, 13, 20), ("4", 4.0, 26, 52), ("5", 5.0, 125, 300))


@dataclass(frozen=True)
class Outcome:
    grade: str  # right, wrong or withheld
    force_error: float | None  # as a share of the true peak; None if the exam has no force
    pushes: int
    retries: int


def one_exam(failing_share: float, wild_share: float, seed: int) -> Outcome:
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(seed)
    label, strength, least_n, most_n = CASES[seed % len(CASES)]
    peak_n, pushes = rng.uniform(least_n, most_n), 0
    ward = Ward(strapped_along_the_limb(Person(strength=strength, speed_dps=70), rng), rng, DELTOID)

    def break_test(_: Ward) -> Act:
        nonlocal pushes
        pushes += 1
        act = ward.limb.resist(hold_s=2.0)
        return replace(act, force_n=act.force_n * peak_n / act.force_n.max())

    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "box.toml")
        config.write_text("emg.rate_hz = 1000\npad.enabled = true\n")
        with Rig(ward, config, folder) as ward.rig:
            bench = ward.rig.bench
            bench.bus.failing_share, bench.pad.wild_share = failing_share, wild_share
            bench.bus.rng, bench.pad.rng = rng.spawn(2)
            ward.choose().follow(active=break_test, resisted=break_test)
            retries = sum(each["retries"] for each in ward.rig.box.status()["sensors"].values())
        result = next(iter(read_exams(folder))).conclusion
    assert result
    grade = "withheld" if result.label is None else "right" if result.label == label else "wrong"
    error = abs(result.peak_force_n / peak_n - 1) if result.peak_force_n else None
    return Outcome(grade, error, pushes, retries)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exams", type=int, default=200)
    parser.add_argument("--failing", type=float, default=0.001, help="the share of transfers that fail")
    parser.add_argument(
        "--wild", type=float, default=0.05, help="the share of the pad's results that are wild"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first exam")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.exams)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(partial(one_exam, arguments.failing, arguments.wild), seeds))
    errors = [each.force_error for each in outcomes if each.force_error is not None]
    grades = Counter(each.grade for each in outcomes)
    summary = {
        "grades": grades,
        "with_force": len(errors),
        "worst_force_error_percent": round(100 * max(errors, default=0), 2),
        "pushed_more_than_once": sum(each.pushes > 1 for each in outcomes),
        "transfers_tried_again": sum(each.retries for each in outcomes),
    }
    print(json.dumps(summary))
    return int(grades["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
