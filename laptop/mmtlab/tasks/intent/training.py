"""From labelled movements to a checked model, its figures and its report."""

from typing import Any

import numpy as np

from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.model import CANDIDATES, sure_choice
from mmtlab.core.outputs import DEMO_VERDICT, Trained
from mmtlab.learning import held_out
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK
from mmtlab.learning.onnx_file import kernel_graph, sealed
from mmtlab.learning.stats import for_json
from mmtlab.pages.charts import confusion, convergence
from mmtlab.pages.rendering import render
from mmtlab.tasks.intent import rivals
from mmtlab.tasks.intent.trials import FRACTIONS, Trials
from mmtlab.tasks.intent.validation import ALGORITHM, LiveModel, Predictions, Study, live_candidates

MOST_WRONG, LEAST_RIGHT = 0.1, 0.7

_HEADLINES = {
    TOO_LITTLE_DATA: TOO_ALIKE,
    NO_SKILL: "Do not rely on its first answer: that is not clearly right more often than one fixed guess.",
    WEAK: "This model is too often wrong or unsure to rely on.",
    GOOD: "This model names most movements early.",
}


def train(data: Trials, seed: int, compare: bool = False) -> Trained:
    study = Study(data.trials, seed)
    model, found = study.run(compare)
    right: dict[str, dict[str, float]] = {}
    for (name, key), predicted in found.paper.items():
        right.setdefault(name, {})[key] = np.mean(predicted == study.labels)
    metrics = {
        "algorithm": ALGORITHM,
        "simulated": data.simulated,
        "people": study.people,
        "trials": len(data.trials),
        "seed": seed,
        "movements": study.movements,
        "held_out": study.held_out,
        "chance": np.bincount(study.labels).max() / len(study.labels),
        "accuracy": right[ALGORITHM],
        "streamed": _streamed(study, found, seed),
        "windows": _windows(model, data.muscles),
        "comparison": right if compare else None,
    }
    metrics = for_json({"verdict": _verdict(metrics)} | metrics)
    names, charts = np.array(study.movements), []
    for key, part in (("1/8", "the first eighth"), ("1", "all")):
        actual, said = names[study.labels], names[found.paper[ALGORITHM, key]]
        charts.append(confusion(f"From {part} of the movement", actual, said, study.movements, "movement"))
    charts.append(convergence(model.kelms["1/8"].search.history, "Sparrow search, first window"))
    notes = list(data.notes)
    if compare and not rivals.HAS_TORCH:
        notes.append("The LSTM is left out, since PyTorch is not installed")
    html = render("intent.html", m=metrics, charts=charts, notes=notes)
    return Trained({"model.onnx": export(model, data, metrics)}, metrics, html)


def _streamed(study: Study, found: Predictions, seed: int) -> dict[str, Any]:
    """What the box would have said, knowing neither start nor end. A trial with no onset is missed."""
    heard = [row for row, trial in enumerate(study.trials) if trial.heard]
    counts, is_right = {}, {}
    for key, scores in found.live_scores.items():
        said = [sure_choice(row) if t.heard else None for t, row in zip(study.trials, scores, strict=True)]
        is_right[key] = np.array(said) == study.labels
        right, sure = is_right[key].sum(), len(said) - said.count(None)
        counts[key] = {"right": right, "unsure": len(heard) - sure, "wrong": sure - right}
    first, labels = is_right["1/8"], study.labels
    after_onset_s, after_start_s = [], []
    for row in heard:
        trial = study.trials[row]
        onset, stop = trial.live_span(found.first_window_s[row])
        decided = max(stop, trial.confirmed)
        after_onset_s.append((decided - onset) / trial.stream.rate_hz)
        after_start_s.append((decided - trial.marked[0]) / trial.stream.rate_hz)
    return {
        "missed": len(study.trials) - len(heard),
        "counts": counts,
        "over_baseline": held_out.over_baseline(first, held_out.is_commonest(labels), study.groups, seed),
        "recall": np.mean([first[labels == label].mean() for label in np.unique(labels)]),
        "accuracy": {key: each.mean() for key, each in is_right.items()},
        "onset_to_decision_s": np.median(after_onset_s) if heard else None,
        "start_to_decision_s": np.median(after_start_s) if heard else None,
    }


def _windows(model: LiveModel, muscles: tuple[str, ...]) -> dict[str, Any]:
    return {
        key: {
            "window_s": model.windows_s[key],
            "c": kelm.penalty,
            "gamma": kelm.terms.gamma,
            "muscles": list(dict.fromkeys(muscles[c // len(CANDIDATES)] for c in kelm.columns)),
            "features": list(dict.fromkeys(CANDIDATES[c % len(CANDIDATES)] for c in kelm.columns)),
        }
        for key, kelm in model.kelms.items()
    }


def _verdict(metrics: dict[str, Any]) -> dict[str, Any]:
    trials, streamed = metrics["trials"], metrics["streamed"]
    first = streamed["counts"]["1/8"]
    least_right = min(first["right"] / trials, streamed["recall"])
    is_good = first["wrong"] <= MOST_WRONG * trials and least_right >= LEAST_RIGHT
    code = held_out.code_of(streamed["over_baseline"], is_good)
    details = [
        f"On held-out trials as the box hears them, its first answer was right for {first['right']} of "
        f"{trials}, wrong for {first['wrong']} and unsure for {first['unsure']}; {streamed['missed']} were "
        "too faint to notice. Always naming the commonest movement is right for "
        f"{round(metrics['chance'] * trials)}."
    ]
    if metrics["held_out"] == "trial":
        details.append(
            "All trials are one person's, so this says nothing about anyone else, or about another day."
        )
    headline = DEMO_VERDICT if metrics["simulated"] else _HEADLINES[code]
    return {"code": code, "headline": headline, "details": details}


def export(model: LiveModel, data: Trials, metrics: dict[str, Any]) -> bytes:
    candidates = np.concatenate([live_candidates(data.trials, model.windows_s[key]) for key in ("1/8", "1")])
    expected = np.hstack([model.kelms[key].scores(candidates) for key in FRACTIONS])
    metadata = {
        "task": INTENT,
        "algorithm": ALGORITHM,
        "muscles": data.muscles,
        "features": CANDIDATES,
        "movements": metrics["movements"],
        "windows_s": model.windows_s,
        "training": {key: metrics[key] for key in ("simulated", "people", "trials", "seed")},
        "validation": {key: metrics[key] for key in ("held_out", "accuracy", "streamed", "verdict")},
    }
    graph = kernel_graph([model.kelms[key].terms for key in FRACTIONS])
    return sealed(graph, metadata, candidates.reshape(len(candidates), -1), expected)
