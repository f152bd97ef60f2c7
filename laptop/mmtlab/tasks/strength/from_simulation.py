"""A training table from simulated people, measured by the same code that runs on the box."""

from dataclasses import replace
from functools import partial

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.settings import SEATED, SIDE_LYING, Settings
from mmtbox.sim.patient import MOVING_STRENGTH, random_person, simulate_exam
from mmtbox.tasks.strength.features import feature_names
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.model import resolve_signal
from mmtbox.tasks.strength.results import Repetition
from mmtlab.core.progress import on_all_cores
from mmtlab.tasks.strength.table import TrainingTable, allowed_grades

REPETITIONS = 5
BLOCK_S = 4.0
# Trained only on muscles that rise together, a model could do anything with ones that do not.
VARIATION = (0.03, 0.2)
# Down to the threshold of full range, or lifts just past it would be scored like partial ones.
REACH_DEG = (78.0, 105.0)
# People are dealt out in turn, so that even a few cover the scale. Grades 0 and 1 need no model.
COHORTS = (
    (SEATED, 5.0, 5.0),
    (SEATED, MOVING_STRENGTH, 2.75),
    (SEATED, 3.5, 4.5),
    (SIDE_LYING, MOVING_STRENGTH, 2.75),
    (SEATED, 2.75, 3.5),
    (SEATED, 4.3, 5.0),
)


def simulated_table(people: int, seed: int, settings: Settings) -> TrainingTable:
    signal, muscles = resolve_signal(settings.signal, None), settings.emg.muscles
    names = feature_names(signal.features, muscles)
    exams = on_all_cores(
        [partial(_examine, number, seed, settings) for number in range(people)], "Simulating"
    )
    found = [(number, *lift) for number, exam in enumerate(exams, 1) for lift in exam]
    numbers, repetitions, labels, allowed = zip(*found, strict=True)
    return TrainingTable(
        source="simulated people",
        rows=np.array([[repetition.features[name] for name in names] for repetition in repetitions]),
        labels=np.array(labels),
        people=np.array(numbers).astype(str),
        features=names,
        muscles=muscles,
        signal=signal,
        grades=np.rint(labels).clip(*np.transpose(allowed)).astype(int),
        allowed=np.array(allowed),
        simulated=True,
        left_out={"withheld": people * REPETITIONS - len(found)},
    )


def _examine(number: int, seed: int, settings: Settings) -> list[tuple[Repetition, float, list[int]]]:
    rng = np.random.default_rng([seed, number])
    position, weakest, strongest = COHORTS[number % len(COHORTS)]
    person = random_person(rng, rng.uniform(weakest, strongest))
    person = replace(person, variation=rng.uniform(*VARIATION), reach_deg=rng.uniform(*REACH_DEG))
    exam = simulate_exam(person, rng, position, REPETITIONS, muscles=settings.emg.muscles)
    measured = Grader(settings, position, None).run(exam.recording.events(BLOCK_S))
    if len(measured) != len(exam.grades):
        return []  # labels could not be paired with repetitions
    return [
        (repetition, grade, allowed_grades(repetition, position, settings.exam))
        for repetition, grade in zip(measured, exam.grades, strict=True)
        if repetition.fault == Fault("model")  # sound in every way, but for the lack of a model
    ]
