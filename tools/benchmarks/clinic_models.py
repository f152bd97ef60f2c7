"""What a clinic's model decides, in simulated clinics whose sEMG follows strength more or less well.

Each clinic trains on its own patients. The box's rules then run its model on new ones. How sEMG follows
strength is assumed here, so this tests the verdict, and says nothing of real patients.
"""

import argparse
import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mmtbox.core.model import require
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import SEATED, SHOULDER_FLEXION, Settings
from mmtbox.core.streams import ACTIVE, RESISTED, Mark
from mmtbox.sim.bedside import Bedside, bedside_person, with_pad
from mmtbox.sim.ward import resistance_held
from mmtbox.store.models import parse_model
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.features import feature_names
from mmtbox.tasks.strength.measurements import MeasuredMovement, Measurements
from mmtbox.tasks.strength.measuring.measurer import Measurer
from mmtbox.tasks.strength.model import StrengthModel
from mmtbox.tasks.strength.review import review
from mmtbox.tasks.strength.rules.interpretation import interpret
from mmtbox.tasks.strength.scale import LABEL_OF_RESISTANCE, Basis, grade_value
from mmtlab.core.progress import on_all_cores
from mmtlab.learning.stats import for_json
from mmtlab.tasks.strength.decisions import push_figures
from mmtlab.tasks.strength.labels import Labelled
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.training import export
from mmtlab.tasks.strength.training_table import TrainingTable, about_exams, is_open_push
from mmtlab.tasks.strength.validation import BY_PERSON, RANDOM_SPLIT, cross_validate
from mmtlab.tasks.strength.verdict import code_by_pushes

# The SD, in grades, between a person's strength and what their sEMG shows. None is no link at all.
LINKS = {"well": 0.08, "fairly": 0.2, "loosely": 0.45, "not at all": None}
STRENGTHS, EFFORTS, FORCES_N = (3.0, 3.5, 4.5, 5.3), (1.35, 1.6, 2.7, 4.0), (12, 23, 80, 125)
CONDITIONS = Conditions(TESTS[SHOULDER_FLEXION], SEATED, Settings())


@dataclass(frozen=True)
class Patient:
    label: str  # the therapist's answer
    measurements: Measurements
    marks: list[Mark]

    def pushes(self, has_pad: bool, conditions: Conditions = CONDITIONS) -> list[Any]:
        movements = [each for each in self.measurements.taken if isinstance(each, MeasuredMovement)]
        taken: list[Any] = [each if has_pad else replace(each, force=None) for each in movements]
        graded = interpret(replace(self.measurements, taken=taken), self.marks, conditions).repetitions
        return [each for each in review(graded, []) if each.step == RESISTED and "resisted" in each.features]


def examine(link: str, seed: int, number: int) -> Patient:
    """A free lift, and one or two pushes. Strength is continuous, so some people lie between two grades."""
    rng, spread = np.random.default_rng([seed, number]), LINKS[link]
    strength, unrelated = rng.uniform(STRENGTHS[0], STRENGTHS[-1], 2)
    shown = unrelated if spread is None else rng.normal(strength, spread)
    limb = Bedside(bedside_person(rng, min(strength, 5)), rng)
    steps = [(ACTIVE, limb.lift(limb.top_deg))]
    for _ in range(rng.integers(1, 3)):
        # A weaker limb gives way more often, and further.
        sink_deg = np.interp(rng.normal(strength, 0.4), (3.2, 3.5, 4.1, 4.2), (limb.top_deg, 30, 20, 0))
        force_n = np.interp(strength, STRENGTHS, FORCES_N) * rng.lognormal(0, 0.15)
        steps.append((RESISTED, limb.push(np.interp(shown, STRENGTHS, EFFORTS), sink_deg, force_n=force_n)))
    act, prompts = limb.in_sequence(steps)
    recording = with_pad(replace(limb.recording(act, rate_hz=1000), steps=prompts), act)
    measurer = Measurer(CONDITIONS, recording.streams)
    marks = measurer.take(recording.events(4.0))
    measurer.finish()
    return Patient(LABEL_OF_RESISTANCE[resistance_held(strength)], measurer.measurements, marks)


def trained(patients: list[Patient], has_pad: bool, seed: int) -> tuple[str, bytes]:
    """Gives the verdict and the model, as `mmtlab train` does, less the figures for its report."""
    found = [
        (str(number), Labelled(push, patient.label, True, patient.label))
        for number, patient in enumerate(patients)
        for push in patient.pushes(has_pad)
        if is_open_push(push)  # The therapist is asked about no other.
    ]
    names = feature_names("default", ())
    table = TrainingTable(
        source="a simulated clinic",
        rows=np.array([[row.repetition.features[name] for name in names] for _, row in found]),
        labels=np.array([grade_value(row.label) for _, row in found]),
        people=np.array([person for person, _ in found]),
        features=names,
        muscles=("anterior",),
        signal=CONDITIONS.settings.signal,
        **about_exams([(row, row.repetition) for _, row in found]),
    )
    recipe = Recipe(seed=seed)
    fitted, results = cross_validate(table, recipe, [(recipe.algorithm, BY_PERSON)])
    pushes = push_figures(results[recipe.algorithm, BY_PERSON], seed)
    assert pushes
    code = code_by_pushes(pushes)
    unused = dict.fromkeys(("people", "repetitions", "recipe", "interval", BY_PERSON, RANDOM_SPLIT))
    metrics = unused | {"simulated": False, "verdict": {"code": code}, "pushes": for_json(pushes)}
    return code, export(fitted, table, metrics)


def clinic(own: list[Patient], new: list[Patient], has_pad: bool, seed: int) -> tuple[str, float, float]:
    """Gives the verdict, the share of new open pushes that the model decides, and the share right."""
    code, onnx_bytes = trained(own, has_pad, seed)
    model = require(parse_model(onnx_bytes, "model.onnx"), StrengthModel)
    if not model.is_proven:
        return code, 0.0, math.nan
    conditions = replace(CONDITIONS, model=model)
    pushes = [(push, each.label) for each in new for push in each.pushes(has_pad, conditions)]
    right = [push.label == label for push, label in pushes if push.basis == Basis.MODEL]
    return code, len(right) / sum(is_open_push(push) for push, _ in pushes), float(np.mean(right))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", nargs="+", choices=LINKS, default=list(LINKS))
    parser.add_argument(
        "--sizes", type=int, nargs="+", default=[40, 80, 160], help="twice as many with a pad"
    )
    parser.add_argument("--clinics", type=int, default=2, help="of each size, with a pad and without")
    parser.add_argument(
        "--people", type=int, default=550, help="Those who are not in a clinic are new to it."
    )
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    print("sEMG follows  pad    patients  verdict   decides  right")
    for link in arguments.links:
        jobs = [partial(examine, link, arguments.seed, number) for number in range(arguments.people)]
        people = on_all_cores(jobs, "Simulating")
        for has_pad, size, seed in product((False, True), arguments.sizes, range(arguments.clinics)):
            patients = 2 * size if has_pad else size  # The pad settles most pushes.
            drawn = [people[index] for index in rng.permutation(len(people))]
            code, decided, right = clinic(drawn[:patients], drawn[patients:], has_pad, seed)
            print(f"{link:<14}{has_pad!s:<7}{patients:<10}{code:<10}{decided:<9.1%}{right:.1%}", flush=True)


if __name__ == "__main__":
    main()
