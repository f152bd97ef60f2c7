"""A training table from simulated people, measured by the same code that runs on the box."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from mmtbox.core.errors import ConfigError
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION, SIDE_LYING, SUPINE, Settings
from mmtbox.core.streams import ACTIVE, DISCARD, EMG, PASSIVE, RESISTED, Mark
from mmtbox.sim.bedside import Act, Bedside, bedside_person
from mmtbox.sim.patient import EFFORT_GRADES, EFFORTS
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.features import feature_names
from mmtbox.tasks.strength.grader import grade_recording
from mmtbox.tasks.strength.model import resolve_signal
from mmtbox.tasks.strength.results import Repetition
from mmtlab.core.progress import on_all_cores
from mmtlab.tasks.strength.training_table import TrainingTable, allowed_grades, is_open_push

BLOCK_S = 4.0
# SD of a log amplitude, from one lift to the next. With too little, a model trusts a single lift too much.
VARIATION = (0.05, 0.4)
EFFORT_LIMITS = (0.6, 6.0)  # of a push
# People are dealt out in turn, so that even a few cover the scale. Grades 0 and 1 need no model.
COHORTS = (
    (SEATED, "strong"),
    (SEATED, "weak"),
    (SEATED, "strong"),
    (SIDE_LYING, "weak"),
    (SUPINE, "strong"),
    (SEATED, "strong"),
)
LIFTS = 5
TOP_LABEL = 5.5  # the box cuts a score at 5; labels that stopped there would pull every 5 down

Trial = tuple[str, Act, float]  # the step, what is done, and its true grade


def simulated_table(people: int, seed: int, settings: Settings) -> TrainingTable:
    signal, muscles = resolve_signal(settings.signal, None), settings.emg.muscles
    if (roles := TESTS[SHOULDER_FLEXION].roles(muscles)) is None:
        raise ConfigError(f"--muscles has no prime mover; add {TESTS[SHOULDER_FLEXION].prime_mover}")
    names = feature_names(signal.features, muscles)
    exams = on_all_cores(
        [partial(_examine, number, seed, settings) for number in range(people)], "Simulating"
    )
    found = [(number, *lift) for number, exam in enumerate(exams, 1) for lift in exam]
    numbers, repetitions, labels = zip(*found, strict=True)
    allowed = np.array([allowed_grades(repetition) for repetition in repetitions])
    rng = np.random.default_rng(seed)
    return TrainingTable(
        source="simulated people",
        rows=np.array([[repetition.features[name] for name in names] for repetition in repetitions]),
        labels=np.array(labels),
        people=np.array(numbers).astype(str),
        features=names,
        muscles=(muscles[roles.prime_mover],) if signal.features == "default" else muscles,
        signal=signal,
        grades=np.rint(labels).clip(*allowed.T).astype(int),
        allowed=allowed,
        is_push=np.array([is_open_push(repetition) for repetition in repetitions]),
        example_emg=(Bedside(bedside_person(rng, 3), rng).free_lifts().streams[EMG], signal),
        simulated=True,
        left_out={"lifts with no score": people * LIFTS - len(found)},
    )


def _examine(number: int, seed: int, settings: Settings) -> list[tuple[Repetition, float]]:
    rng = np.random.default_rng([seed, number])
    position, kind = COHORTS[number % len(COHORTS)]
    person = replace(bedside_person(rng, 3), variation=rng.uniform(*VARIATION))
    bedside = Bedside(person, rng, position)
    passive = bedside.passive()
    trials = list(_strong(bedside, rng) if kind == "strong" else _weak(bedside, rng, position))
    recording = bedside.exam(
        [(PASSIVE, passive), *((step, act) for step, act, _ in trials)], settings.emg.muscles
    )
    conditions = Conditions(TESTS[SHOULDER_FLEXION], position, settings)
    # Each label is by the effort over the first free lift's, so that one alone is the reference.
    later = [Mark(recording.span_s[1], DISCARD, number) for number in range(3, LIFTS + 2)]
    _, *measured = grade_recording(chain(recording.events(BLOCK_S), later), conditions)
    if len(measured) != len(trials):
        return []  # labels could not be paired with repetitions
    paired = zip(measured, trials, strict=True)
    return [(each, trial[2]) for each, trial in paired if not (each.fault or each.score_fault)]


def _weak(bedside: Bedside, rng: np.random.Generator, position: str) -> Iterator[Trial]:
    grades = (1.6, 2.0) if position == SIDE_LYING else (2.2, 3.0)
    for _ in range(LIFTS):
        top_deg = rng.uniform(15, 95 if position == SIDE_LYING else 72)
        grade = float(np.interp(top_deg, (15, 80), grades))
        yield ACTIVE, bedside.lift(top_deg, rng.uniform(0.7, 1.4)), grade


def _strong(bedside: Bedside, rng: np.random.Generator) -> Iterator[Trial]:
    """Makes a strong person's trials. A free lift is a 3 at any strain, and only a push can show more."""
    yield ACTIVE, bedside.lift(bedside.top_deg), 3.0
    for _ in range(LIFTS - 1):
        effort = math.exp(rng.uniform(*np.log(EFFORT_LIMITS)))
        grade, chance = float(np.interp(effort, (*EFFORTS, 3.3), (*EFFORT_GRADES, TOP_LABEL))), rng.random()
        step = RESISTED
        if chance < 0.1:
            step, act, grade = ACTIVE, bedside.lift(bedside.top_deg, effort), 3.0
        elif chance < 0.25 and effort > 1.3:
            act = bedside.push(effort, rng.uniform(15, 35), rng.uniform(1, 3))
            grade = min(max(grade, 3.3), 4.0)
        elif chance < 0.32 and effort > 1.3:
            act, grade = bedside.push(effort, rng.uniform(60, 100), rng.uniform(1, 3)), 3.3
        else:
            act = bedside.lift(bedside.top_deg, effort) if chance < 0.6 else bedside.push(effort)
        yield step, _shared_otherwise(act, effort, rng), grade


def _shared_otherwise(act: Act, effort: float, rng: np.random.Generator) -> Act:
    """Varies the other muscles: they may follow the prime mover, whose grade it is, or stay, or brace."""
    others = effort ** rng.uniform(-1.1, 0.1) * rng.lognormal(0.1, 0.45) * rng.lognormal(0, 0.2, 2)
    return replace(act, drive=act.drive * np.array([1, *others])[:, np.newaxis])
