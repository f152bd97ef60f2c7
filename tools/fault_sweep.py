#!/usr/bin/env python3
"""Sweeps each fault from unnoticeable to gross over simulated people of every grade.

A fault comes when it would mislead most: on the prompts, or in the deciding lift. One that belongs to the
sensor or the wiring is there throughout.
"""

import argparse
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import pairwise

import joblib
import numpy as np

from mmtbox import Recording, conclude, grade, load_model
from mmtbox.core.streams import ACTIVE, ATTEMPT, PASSIVE, RESISTED
from mmtbox.sim.bedside import Act, Bedside, bedside_person
from mmtbox.sim.faults import SIGNAL_FAULTS, with_fault
from mmtbox.tasks.strength.scale import GRADE_LABELS

STARTER = load_model()  # Given by name, it decides 4 and 5, where a fault can do the most harm.
LABELS = ("0", "1", "2+", "3-", "3", "4", "5")
LIMP = "limp"  # lifted by the therapist in the active step, so that any grade is wrong
MICROVOLTS, PER_CENT = (2, 5, 10, 20, 50, 100, 200, 500, 2000), (2, 5, 10, 15, 20, 30, 50, 70, 100)
SIZES: dict[str, tuple[float, ...]] = {
    "µV": MICROVOLTS,
    "%": PER_CENT,
    "ms": (1, 10, 50, 200),
    "°/s": (20, 50, 100, 200, 500, 1000, 2000),
    "g": (0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.5, 1),
    "words": (1, 2, 3, 4, 5),
}
THROUGHOUT = (
    "heartbeats",
    "floating input",
    "envelope",
    "gyro reads high",
    "gyro reads low",
    "gyro axis dying",
    "accelerometer offset",
)
TO_THE_END = ("pad off", "frames out of step")


@cache
def sound_exam(label: str, seed: int) -> Recording:
    rng = np.random.default_rng([seed, *label.encode()])
    bedside = Bedside(replace(bedside_person(rng, 3), tone=0.0), rng)
    steps: list[tuple[str, Act]] = [(PASSIVE, bedside.passive())]
    if label in ("0", "1"):
        steps += bedside.attempts(bedside.flicker(4) if label == "1" else 0)
    elif label == LIMP:
        steps.append((ACTIVE, bedside.passive()))
    else:
        steps.append((ACTIVE, bedside.lift({"2+": 33, "3-": 60}.get(label, bedside.top_deg))))
    if effort := {"3": 1.0, "4": 1.7, "5": 3.5}.get(label):
        steps.append((RESISTED, bedside.push(effort)))
    return bedside.exam(steps)


def spans_s(fault_name: str, recording: Recording) -> list[tuple[float, float]]:
    steps, end_s = recording.steps, recording.span_s[1]
    if fault_name in THROUGHOUT:
        return [(0, end_s)]
    spans = [(one.start_s, after.start_s) for one, after in pairwise(steps) if one.action == ATTEMPT]
    spans = spans or [(steps[-1].start_s + 0.5, end_s)]
    return [(spans[0][0], end_s)] if fault_name in TO_THE_END else spans


def mark(fault_name: str, size: float, label: str, seed: int) -> str:
    """A grade that is only "at least" a lower one has withheld the rest."""
    sound = sound_exam(label, seed)
    repetitions = grade(with_fault(sound, fault_name, size, spans_s(fault_name, sound), seed), model=STARTER)
    result = conclude(repetitions)
    if result.label == (None if label == LIMP else label):
        return "right"
    if result.label is None:
        return "withheld"
    is_lower_bound = result.at_least and label in GRADE_LABELS[GRADE_LABELS.index(result.label) :]
    is_explained = any(each.fault or each.score_fault for each in repetitions[1:])
    return "withheld" if is_lower_bound and is_explained else "wrong"


def row_of(fault_name: str, seeds: range) -> tuple[str, Counter[str]]:
    unit = SIGNAL_FAULTS[fault_name].unit
    marks = {
        (size, label, seed): mark(fault_name, size, label, seed)
        for seed in seeds
        for label in (*LABELS, LIMP)
        for size in SIZES[unit]
    }
    firsts = []
    for labels in (LABELS[:2], LABELS[2:]):
        withheld = [
            size for (size, label, _), found in marks.items() if found == "withheld" and label in labels
        ]
        firsts.append(f"{min(withheld):g} {unit}" if withheld else "Never")
    wrong = ", ".join(
        f"{label} at {size:g} (seed {seed})"
        for (size, label, seed), found in marks.items()
        if found == "wrong"
    )
    return (
        f"| {fault_name[0].upper() + fault_name[1:]} | {' | '.join(firsts)} | {wrong or 'None'} |",
        Counter(marks.values()),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=3, help="for each grade")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", default="", help="part of a fault's name")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.people)
    print("| Fault | First withheld, grades 0 and 1 | Grades 2+ to 5 | Wrong grades |\n|---|---|---|---|")
    totals: Counter[str] = Counter()
    jobs = (
        joblib.delayed(row_of)(fault_name, seeds)
        for fault_name in SIGNAL_FAULTS
        if arguments.only in fault_name
    )
    for line, counts in joblib.Parallel(-1, backend="multiprocessing")(jobs):
        print(line)
        totals += counts
    found = ", ".join(f"{totals[name]} {name}" for name in ("right", "withheld", "wrong"))
    print(f"\n{totals.total()} exams: {found}.")
    return 1 if totals["wrong"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
