#!/usr/bin/env python3
"""How long it takes to read an exam of 30 movements afresh, as the box does after each one."""

import statistics
import time

import numpy as np

from mmtbox import Settings, conclude, load_model
from mmtbox.core.model import require
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION
from mmtbox.core.streams import ACTIVE, PASSIVE, RESISTED
from mmtbox.sim.bedside import Bedside, bedside_person
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measuring.measurer import Measurer
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.strength.review import review
from mmtbox.tasks.strength.rules.interpretation import interpret

ROUNDS = 50


def main() -> None:
    rng = np.random.default_rng(0)
    limb = Bedside(bedside_person(rng, 4), rng)
    steps = [(PASSIVE, limb.passive()) for _ in range(2)]
    steps += [(ACTIVE, limb.lift(limb.top_deg)) for _ in range(8)]
    steps += [(RESISTED, limb.push(2.2, 25 * (number % 2))) for number in range(20)]
    model = require(load_model(), StrengthModel)
    conditions = Conditions(TESTS[SHOULDER_FLEXION], SEATED, Settings(), model)
    measurer = Measurer(conditions, ("emg", "imu"))
    marks = measurer.take(limb.exam(steps).events())
    times_ms = []
    for _ in range(ROUNDS):
        start_s = time.perf_counter()
        repetitions = review(interpret(measurer.measurements, marks, conditions).repetitions, marks)
        result = conclude(repetitions)
        times_ms.append(1000 * (time.perf_counter() - start_s))
    scored = sum(each.score is not None for each in repetitions)
    print(f"{len(repetitions)} movements, {scored} scored, result {result}")
    print(f"first {times_ms[0]:.1f} ms, median {statistics.median(times_ms):.1f} ms")


if __name__ == "__main__":
    main()
