"""From a table to a checked model, its figures, its card and its report."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from mmtbox.core.model import TEST_TOLERANCE
from mmtbox.tasks.strength.features import feature_units
from mmtbox.tasks.strength.model import record_in_words
from mmtlab.core.outputs import Trained
from mmtlab.learning.onnx_file import sealed
from mmtlab.learning.stats import for_json
from mmtlab.pages.rendering import render
from mmtlab.tasks.strength import figures, validation
from mmtlab.tasks.strength.algorithms import Fitted
from mmtlab.tasks.strength.decisions import feature_ranges, push_figures
from mmtlab.tasks.strength.recipe import ALGORITHMS, Recipe
from mmtlab.tasks.strength.report import report
from mmtlab.tasks.strength.training_table import TrainingTable, patient_key, person_key
from mmtlab.tasks.strength.validation import BY_PERSON, RANDOM_SPLIT, cross_validate
from mmtlab.tasks.strength.verdict import verdict


def model_card(table: TrainingTable, metrics: Mapping[str, Any], onnx_bytes: bytes) -> str:
    units = feature_units(table.muscles)
    features = [
        (name, units.get(name, ""), values.min(), values.max())
        for name, values in zip(table.features, table.rows.T, strict=True)
    ]
    sha256 = hashlib.sha256(onnx_bytes).hexdigest()
    return render(
        "card.md",
        table=table,
        metrics=metrics,
        features=features,
        sha256=sha256,
        record_in_words=record_in_words,
    )


def train(table: TrainingTable, recipe: Recipe, compare: bool = False) -> Trained:
    seed, names = recipe.seed, ALGORITHMS if compare else [recipe.algorithm]
    wanted = [(name, split) for name in names for split in (BY_PERSON, RANDOM_SPLIT)]
    fitted, results = cross_validate(table, recipe, list(dict.fromkeys([*wanted, ("forest", BY_PERSON)])))
    held, at_random = results[recipe.algorithm, BY_PERSON], results[recipe.algorithm, RANDOM_SPLIT]
    metrics = {
        "algorithm": str(fitted),
        "recipe": asdict(recipe),
        "test": table.test,
        "label": table.label_name,
        "simulated": table.simulated,
        "people": table.person_count,
        "repetitions": len(table.rows),
        "left_out": {reason: count for reason, count in table.left_out.items() if count},
        "not_for_box": table.not_for_box,
        BY_PERSON: figures.errors(held, held.predicted, seed),
        RANDOM_SPLIT: figures.errors(at_random, at_random.predicted, seed),
        "baseline": figures.errors(held, held.baseline, seed),
        "gain_over_baseline": figures.gain_over_baseline(held, seed),
        "agreement": figures.agreement(held, seed),
        "agreement_over_baseline": figures.agreement_over_baseline(held, seed),
        "pushes": push_figures(held, seed),
        "interval": figures.interval(held),
        "retest": figures.retest(held),
        "each_person": figures.each_person(held),
        "importance": validation.importance(held, seed),
        "learning_curve": validation.learning_curve(held, seed),
        "comparison": figures.comparison(results, seed) if compare else None,
    }
    metrics = for_json({"verdict": verdict(table, metrics)} | metrics)
    onnx_bytes = export(fitted, table, metrics)
    html = report(metrics, held, fitted.search, results["forest", BY_PERSON])
    files = {"model.onnx": onnx_bytes, "model.md": model_card(table, metrics, onnx_bytes).encode()}
    return Trained(files, metrics, html)


def export(fitted: Fitted, table: TrainingTable, metrics: Mapping[str, Any]) -> bytes:
    units = feature_units(table.muscles)
    keys = set(map(patient_key, table.patient_ids)) or set(map(person_key, table.people.tolist()))
    metadata = {
        "task": "strength",
        "algorithm": str(fitted),
        "test": table.test,
        "label": table.label_name,
        "not_for_box": table.not_for_box,
        "muscles": table.muscles,
        "features": table.features,
        "units": [units.get(name) for name in table.features],
        "signal": asdict(table.signal),
        "training": {key: metrics[key] for key in ("simulated", "people", "repetitions", "recipe")},
        "validation": {key: metrics[key] for key in (BY_PERSON, RANDOM_SPLIT, "verdict", "pushes")},
        "interval": metrics["interval"],
        "trained_on": [] if table.simulated and table.exams is None else sorted(keys),
        "feature_ranges": feature_ranges(table.rows).tolist(),
    }
    # Single precision keeps so many figures, not so many decimals.
    tolerance = TEST_TOLERANCE * max(1.0, float(np.abs(table.labels).max()) / 5)
    return sealed(fitted.to_onnx(), metadata, table.rows, fitted.predict(table.rows), tolerance)
