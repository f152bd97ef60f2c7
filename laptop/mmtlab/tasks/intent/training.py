"""From labelled movements to a checked model, its figures and its report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from onnx import ModelProto, helper

from mmtbox.core.model import require
from mmtbox.core.streams import Floats
from mmtbox.store.models import parse_model
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.discriminant import (
    EARLIEST_S,
    FEATURES,
    LEARNT_S,
    fit_discriminant,
    sliding_features,
)
from mmtbox.tasks.intent.model import CANDIDATES, IntentModel, candidate_features
from mmtbox.tasks.intent.recogniser import QUIET_S
from mmtbox.tasks.intent.results import Attempt, Decision
from mmtlab.core.outputs import DEMO_VERDICT, Trained
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.held_out import GOOD, NO_SKILL, TOO_ALIKE, TOO_LITTLE_DATA, WEAK
from mmtlab.learning.onnx_file import graph_of, kernel_graph, sealed
from mmtlab.learning.stats import Indices, for_json
from mmtlab.pages.charts import Chart, chart, confusion, convergence, legend_above
from mmtlab.pages.rendering import render
from mmtlab.tasks.intent.kelm import Kelm
from mmtlab.tasks.intent.trials import FRACTIONS, Trial, Trials
from mmtlab.tasks.intent.validation import HAS_TORCH, TUNED_KELM, UNTUNED_KELM, Study

MOST_WRONG, LEAST_RIGHT = 0.1, 0.7
SHORTEST_LIVE_S = 0.3  # an onset takes this long to confirm
TITLES = {"lda": "Sliding LDA", "kelm": TUNED_KELM}
# What each outcome of a first answer is worth in choosing a model. A wrong answer is worse than none.
WORTH = {"right": 1, "wrong": -2, "unsure": 0, "withheld": 0, "missed": 0}

_HEADLINES = {
    TOO_LITTLE_DATA: TOO_ALIKE,
    NO_SKILL: "Do not rely on its first answer: that is not clearly right more often than one fixed guess.",
    WEAK: "This model is too often wrong or unsure to rely on.",
    GOOD: "This model names most movements early.",
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model before it is sealed: its graph, what it says of itself, and outputs that it must give."""

    graph: ModelProto
    metadata: dict[str, Any]
    inputs: Floats
    expected: Floats
    kelms: dict[str, Kelm] = field(default_factory=dict)

    def file(self, **more: Any) -> bytes:
        return sealed(self.graph, {"task": INTENT, **self.metadata, **more}, self.inputs, self.expected)


def _fit_lda(study: Study, train: Indices) -> Fitted:
    tries, muscles = [], study.trials[0].stream.channels
    for trial in (study.trials[row] for row in train):
        first, stop = trial.heard or trial.marked
        length_s = (stop - first) / trial.stream.rate_hz - (QUIET_S if trial.heard else 0)
        window = trial.window(*trial.live_span(np.clip(length_s, EARLIEST_S, LEARNT_S)))
        tries.append((trial.movement, sliding_features(window)))
    namer, centres = fit_discriminant(tries, muscles)
    nodes = [
        helper.make_node("MatMul", ["features", "whitening"], ["whitened"]),
        helper.make_node("Sub", ["whitened", "places"], ["off"]),
        helper.make_node("ReduceSumSquare", ["off"], ["distances"], axes=[2], keepdims=0),
        helper.make_node("Log", ["distances"], ["log_distances"]),
    ]
    places = np.vstack(list(centres.places)).astype(np.float32)
    constants = {"whitening": centres.whitening.astype(np.float32), "places": places}
    metadata = {
        "muscles": muscles,
        "features": FEATURES,
        "movements": namer.movements,
        "windows_s": {"earliest": namer.looks[0][1], "latest": namer.looks[-1][1]},
        "leads": dict(zip(namer.movements, namer.leads, strict=True)),
        "alike": namer.alike,
    }
    inputs = np.array([features[-1:] for _, features in tries])
    expected = np.log([centres.distances(row[0]).ravel() for row in inputs])
    return Fitted(graph_of(nodes, constants, inputs.shape[1:], len(places)), metadata, inputs, expected)


def _fit_kelm(study: Study, train: Indices) -> Fitted:
    """Fits one for each share of the usual length, since a movement's own is not known as it starts."""
    known = [study.trials[row] for row in train]
    typical_s = float(np.median([(t.marked[1] - t.marked[0]) / t.stream.rate_hz for t in known]))
    windows_s = {k: round(max(share * typical_s, SHORTEST_LIVE_S), 3) for k, share in FRACTIONS.items()}
    candidates = {
        key: np.array([candidate_features(trial.window(*trial.live_span(window_s))) for trial in known])
        for key, window_s in windows_s.items()
    }
    kelms = {key: study.kelm(each, train) for key, each in candidates.items()}
    muscles = known[0].stream.channels
    metadata = {
        "muscles": muscles,
        "features": CANDIDATES,
        "movements": study.movements,
        "windows_s": windows_s,
    }
    inputs = np.concatenate([candidates["1/8"], candidates["1"]])
    expected = np.hstack([kelm.scores(inputs) for kelm in kelms.values()])
    graph = kernel_graph([kelm.terms for kelm in kelms.values()])
    return Fitted(graph, metadata, inputs.reshape(len(inputs), -1), expected, kelms)


_FITS = {"lda": _fit_lda, "kelm": _fit_kelm}


def _heard(study: Study, kind: str, train: Indices, test: Indices) -> list[Attempt | None]:
    """Makes one fold's model file, and gives what the box would say with it."""
    file = _FITS[kind](study, train).file(training={"simulated": False})
    namer = require(parse_model(file, "a fold's model"), IntentModel).namer
    return [study.trials[row].attempt(namer) for row in test]


def _first_answer(attempt: Attempt | None) -> Decision | None:
    return next((each for each in attempt.decisions if each.movement), None) if attempt else None


def _outcome(trial: Trial, attempt: Attempt | None) -> str:
    if answer := _first_answer(attempt):
        return "right" if answer.movement == trial.movement else "wrong"
    return "missed" if not attempt else "withheld" if attempt.fault else "unsure"


def train(data: Trials, seed: int, compare: bool = False, kind: str | None = None) -> Trained:
    """Trains this kind of model; or else the discriminant, unless the KELM is clearly better held out."""
    study = Study(data.trials, seed)
    tested, groups = [data.trials[row] for row in study.tested], study.groups[study.tested]
    jobs: list[Any] = [partial(study.by_share, *fold, compare) for fold in study.folds]
    jobs += [partial(_heard, study, each, *fold) for each in _FITS for fold in study.folds]
    done = iter(on_all_cores(jobs, "Training"))
    parts = [next(done) for _ in study.folds]
    heard = {each: [attempt for _ in study.folds for attempt in next(done)] for each in _FITS}
    outcomes = {each: list(map(_outcome, tested, attempts)) for each, attempts in heard.items()}
    worth = {each: np.array([WORTH[word] for word in words]) for each, words in outcomes.items()}
    is_kelm_better = held_out.is_clear(held_out.over_baseline(worth["kelm"], worth["lda"], groups, seed))
    kind = kind or ("kelm" if is_kelm_better else "lda")
    model = _FITS[kind](study, np.arange(len(data.trials)))
    labels, is_right = study.labels[study.tested], np.array(outcomes[kind]) == "right"
    comparison: dict[str, dict[str, float]] = {}
    for name, key in parts[0]:
        comparison.setdefault(name, {})[key] = np.mean(
            np.concatenate([p[name, key] for p in parts]) == labels
        )
    metrics = {
        "algorithm": TITLES[kind],
        "simulated": data.simulated,
        "people": study.people,
        "trials": len(data.trials),
        "tested": len(tested),
        "seed": seed,
        "movements": study.movements,
        "alike": model.metadata.get("alike", ()),
        "patient": data.patient,
        "held_out": study.held_out,
        "chance": np.bincount(labels).max() / len(labels),
        "accuracy": comparison[TUNED_KELM],
        "first_answers": {TITLES[each]: _counts(outcomes[each], heard[each]) for each in _FITS},
        "streamed": _counts(outcomes[kind], heard[kind])
        | {
            "over_baseline": held_out.over_baseline(is_right, held_out.is_commonest(labels), groups, seed),
            "recall": np.mean([is_right[labels == label].mean() for label in np.unique(labels)]),
        },
        "windows": _windows(model, data.muscles),
        "comparison": comparison,
    }
    metrics = for_json({"verdict": _verdict(metrics)} | metrics)
    actual = np.array([trial.movement for trial in tested])
    said = np.array([answer.movement if answer else "" for answer in map(_first_answer, heard[kind])])
    charts = [
        confusion("The box's first answers", actual, said, study.movements, "movement"),
        _tuning_chart(comparison),
    ]
    if model.kelms:
        charts.append(convergence(model.kelms["1/8"].search.history, "Sparrow search, first window"))
    notes = data.notes + ["The LSTM is left out, since PyTorch is not installed"] * (
        compare and not HAS_TORCH
    )
    file = model.file(
        algorithm=TITLES[kind],
        training={key: metrics[key] for key in ("simulated", "people", "trials", "seed", "patient")},
        validation={key: metrics[key] for key in ("held_out", "streamed", "verdict")},
    )
    return Trained(
        {"model.onnx": file}, metrics, render("intent.html", m=metrics, charts=charts, notes=notes)
    )


def _counts(outcomes: Sequence[str], attempts: Sequence[Attempt | None]) -> dict[str, Any]:
    after_s = [answer.window_s for answer in map(_first_answer, attempts) if answer]
    counts = {word: outcomes.count(word) for word in WORTH}
    return counts | {"onset_to_decision_s": np.median(after_s) if after_s else None}


def _windows(model: Fitted, muscles: tuple[str, ...]) -> dict[str, Any]:
    return {
        key: {
            "window_s": model.metadata["windows_s"][key],
            "c": kelm.penalty,
            "gamma": kelm.terms.gamma,
            "muscles": list(dict.fromkeys(muscles[c // len(CANDIDATES)] for c in kelm.columns)),
            "features": list(dict.fromkeys(CANDIDATES[c % len(CANDIDATES)] for c in kelm.columns)),
        }
        for key, kelm in model.kelms.items()
    }


def _tuning_chart(comparison: dict[str, dict[str, float]]) -> Chart:
    caption = "Held out of training. Untuned, C is 10 and gamma is 0.1."
    with chart("Tuned against untuned KELM", caption, "Share of the movement", "Right, %") as (axes, result):
        places = np.arange(len(FRACTIONS))
        for shift, name in ((-0.2, UNTUNED_KELM), (0.2, TUNED_KELM)):
            percents = [100 * share for share in comparison[name].values()]
            axes.bar_label(axes.bar(places + shift, percents, 0.4, label=name), fmt="%.0f")
        axes.set_xticks(places, list(FRACTIONS))
        legend_above(axes)
    return result


def _verdict(metrics: dict[str, Any]) -> dict[str, Any]:
    tested, first = metrics["tested"], metrics["streamed"]
    least_right = min(first["right"] / tested, first["recall"])
    is_good = first["wrong"] <= MOST_WRONG * tested and least_right >= LEAST_RIGHT
    code = held_out.code_of(first["over_baseline"], is_good)
    details = [
        f"On held-out trials as the box hears them, its first answer was right for {first['right']} of "
        f"{tested}, wrong for {first['wrong']} and unsure for {first['unsure']}. It withheld "
        f"{first['withheld']}, and did not notice {first['missed']}. Always naming the commonest movement is "
        f"right for {round(metrics['chance'] * tested)}."
    ]
    if metrics["alike"]:
        details.append(f"It cannot tell apart {', '.join(metrics['alike'])}.")
    if metrics["held_out"] == "trial":
        details.append("All trials are of one session, so this says nothing about another day.")
    if metrics["people"] == 1:
        details.append(
            "It is for this person only." if metrics["patient"] else "It says nothing about anyone else."
        )
    headline = DEMO_VERDICT if metrics["simulated"] else _HEADLINES[code]
    return {"code": code, "headline": headline, "details": details}
