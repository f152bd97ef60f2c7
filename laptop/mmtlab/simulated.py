"""A training table from simulated people, measured by the same code that runs on the box."""

import numpy as np

from mmtbox.grading.causes import Fault
from mmtbox.grading.grader import Grader
from mmtbox.grading.model import resolve_signal
from mmtbox.settings import DELTOID, SEATED, SIDE_LYING, Settings, SignalSettings
from mmtbox.signals.features import feature_names
from mmtbox.sim.patient import MOVING_STRENGTH, random_person, simulate_exam
from mmtlab.table import TrainingTable

REPETITIONS = 5
BLOCK_S = 4.0
# People are dealt out in turn, so that even a few cover the scale. Grades 0 and 1 need no model.
COHORTS = (
    (SEATED, 5.0, 5.0),
    (SEATED, MOVING_STRENGTH, 2.75),
    (SEATED, 3.5, 4.5),
    (SIDE_LYING, MOVING_STRENGTH, 2.75),
    (SEATED, 2.75, 3.5),
    (SEATED, 4.3, 5.0),
)


def simulated_table(people: int, seed: int, signal: SignalSettings) -> TrainingTable:
    signal = resolve_signal(signal, None)
    names = feature_names(signal.features, DELTOID)
    rows, grades, owners = [], [], []
    for number in range(people):
        rng = np.random.default_rng([seed, number])
        position, weakest, strongest = COHORTS[number % len(COHORTS)]
        exam = simulate_exam(random_person(rng, rng.uniform(weakest, strongest)), rng, position, REPETITIONS)
        measured = Grader(Settings(signal=signal), position, None).run(exam.recording.events(BLOCK_S))
        if len(measured) != len(exam.grades):
            continue  # labels could not be paired with repetitions
        for repetition, grade in zip(measured, exam.grades, strict=True):
            if repetition.fault == Fault("model"):  # sound in every way, but for the lack of a model
                rows.append([repetition.features[name] for name in names])
                grades.append(grade)
                owners.append(number)
    return TrainingTable(
        rows=np.array(rows),
        grades=np.array(grades),
        people=np.array(owners, np.int64),
        features=names,
        muscles=DELTOID,
        signal=signal,
        simulated=True,
    )
