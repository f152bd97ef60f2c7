#!/usr/bin/env python3
"""Runs guided exams for hours with random faults, and checks grades, memory and lost samples."""

import argparse
import json
import logging
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from fault_injector import FaultInjector

from mmtbox import Settings, grade, read_exams
from mmtbox.app.box import Box
from mmtbox.core.settings import SEATED
from mmtbox.core.streams import ATTEMPT, EMG, STEPS, Block, Gap, Mark
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import Scenario, scenario_of
from mmtbox.store.exam import Exam
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.strength.scale import GRADE_LABELS

CLOCK_ERRORS = {"emg": -0.005, "imu": 0.01}
RATES_HZ = {"emg": 2000, "imu": 100}
RIGHT_LABELS = (("0",), ("1",), ("2+", "3-"), ("3", "3+"), ("4",), ("5",))  # by the patient's strength
MAX_GROWTH_MIB = 10.0
# Across an outage, the loss is worked out from the clock. Each may be off by this much.
OUTAGE_ERROR_S = 0.02


def resident_mib() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def patient(exam_number: int, seed: int) -> Scenario:
    return scenario_of("strength")(1000 * seed + exam_number, exam_number % len(RIGHT_LABELS))


def is_wrong(exam: Exam) -> bool:
    """No repetition may claim more than the patient has, nor the result less, unless it says "at least"."""
    right, result = RIGHT_LABELS[exam.number % len(RIGHT_LABELS)], conclude(exam.repetitions)
    too_high = GRADE_LABELS[GRADE_LABELS.index(right[-1]) + 1 :]
    if any(each.label in too_high for each in exam.repetitions):
        return True
    return result.box_label not in (None, *right) and not result.at_least


def _by_the_box(repetitions: Iterable[Repetition]) -> list[Repetition]:
    return [
        replace(each, therapist_grade=None, therapist_blind=None, blind_grade=None, final=False)
        for each in repetitions
    ]


def _graded_spans_s(exam: Exam, stream: str) -> list[tuple[float, float]]:
    """Each graded lift, and each try in a graded round of attempts."""
    steps = [
        each
        for each in exam.events()
        if isinstance(each, Mark) and each.action in STEPS and not each.repetition
    ]
    tries_s = [(step.start_s, after.start_s) for step, after in pairwise(steps) if step.action == ATTEMPT]
    spans_s = []
    for each in exam.repetitions:
        if each.grade is None or (stream == EMG and {"no_score", "vouched"} & set(each.flags)):
            continue  # Force or an answer gave the grade, and needs no sEMG.
        if each.step == ATTEMPT:
            spans_s += [span_s for span_s in tries_s if each.start_s - 0.01 <= span_s[0] < each.end_s]
        else:
            spans_s.append((each.start_s, each.end_s))
    return spans_s


def audit(data_dir: Path) -> Counter[str]:
    """In the stored exams: wrong grades, holes with no gap or a wrong count, and grades across a gap."""
    found: Counter[str] = Counter(
        wrong_grades=0, unexplained_holes=0, graded_across_a_gap=0, replays_that_differ=0
    )
    for exam in read_exams(data_dir):
        ends_s: dict[str, float] = {}
        broken = set()
        for event in exam.events():
            if isinstance(event, Gap):
                broken.add(event.stream)
            elif isinstance(event, Block):
                name = event.stream.name
                end_s, ends_s[name] = ends_s.get(name, event.start_s), event.end_s
                missing = (event.start_s - end_s) / event.period_s
                if missing > 0.5:
                    found["holes"] += 1
                    miscounted = abs(missing - event.lost) > 1 + 0.05 * missing
                    found["unexplained_holes"] += name not in broken or miscounted
                    found["graded_across_a_gap"] += any(
                        first_s < event.start_s and last_s > end_s
                        for first_s, last_s in _graded_spans_s(exam, name)
                    )
                broken.discard(name)
        found["wrong_grades"] += is_wrong(exam)
        found["exams_with_a_grade"] += conclude(exam.repetitions).box_label is not None
        found["exams"] += 1
        found["graded"] += sum(each.grade is not None for each in exam.repetitions)
        found["withheld"] += sum(each.grade is None for each in exam.repetitions)
        if exam.number % 20 == 1:
            found["replays_that_differ"] += _by_the_box(grade(exam)) != _by_the_box(exam.repetitions)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--fault-every-s", type=float, default=40)
    parser.add_argument("--idle-s", type=float, default=120, help="between exams")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new one, for the exams")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(arguments.seed)
    at_rest = patient(0, arguments.seed).recording(SEATED)
    memory_mib: list[float] = []
    with tempfile.TemporaryDirectory() as scratch, closing(Bench(Settings(), at_rest)) as bench:
        folder = arguments.keep or Path(scratch)
        bench.board.clock_error, bench.imu.clock_error = CLOCK_ERRORS.values()
        injector = FaultInjector(bench, rng, arguments.fault_every_s)
        with Box(bench, Settings(), folder) as box:

            def idle(duration_s: float, meddle: bool) -> dict[str, int]:
                """Returns how many samples each sensor has delivered or counted as lost."""
                end_s = bench.now_s() + duration_s
                while bench.now_s() < end_s:
                    box.tick()
                    if meddle:
                        injector.act()
                return {
                    name: each["delivered"] + each["lost"] for name, each in box.status()["sensors"].items()
                }

            before, start_s = idle(10, meddle=False), bench.now_s()
            while bench.now_s() - start_s < arguments.hours * 3600:
                scenario = patient(len(memory_mib) + 1, arguments.seed)
                therapist = scenario.therapist(bench, box)
                while not therapist.act():
                    box.tick()
                    scenario.act(bench, box)
                    injector.act()
                idle(arguments.idle_s, meddle=True)
                memory_mib.append(resident_mib())
            injector.mend()
            after, elapsed_s = idle(10, meddle=False), bench.now_s() - start_s
            lost = {name: each["lost"] for name, each in box.status()["sensors"].items()}
        found = audit(folder)
    unaccounted_s = {
        name: round(elapsed_s - (after[name] - before[name]) / (RATES_HZ[name] * (1 + error)), 3)
        for name, error in CLOCK_ERRORS.items()
    }
    quarter = max(1, len(memory_mib) // 4)
    growth_mib = max(memory_mib[-quarter:]) - max(memory_mib[: 2 * quarter])
    memory = {"peak_mib": round(max(memory_mib), 1), "growth_mib": round(growth_mib, 1)}
    account = {"faults": injector.faults, "lost_samples": lost, "unaccounted_s": unaccounted_s}
    print(json.dumps({"hours": round(elapsed_s / 3600, 2)} | memory | account | found))
    failed = (
        found["wrong_grades"]
        or found["unexplained_holes"]
        or found["graded_across_a_gap"]
        or found["replays_that_differ"]
        or not found["graded"]
        or growth_mib > MAX_GROWTH_MIB
        or max(map(abs, unaccounted_s.values())) > OUTAGE_ERROR_S * (2 + injector.faults.total())
    )
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
