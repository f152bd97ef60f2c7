"""Held-out predictions: with windows as the paper cuts them, and as the box must."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.signals.muscles import EmgWindow
from mmtbox.tasks.intent.model import candidate_features
from mmtlab.core.progress import on_all_cores
from mmtlab.learning import held_out
from mmtlab.learning.optimisers import tuners
from mmtlab.learning.stats import Indices, Labels
from mmtlab.tasks.intent import rivals
from mmtlab.tasks.intent.kelm import Kelm, fit_kelm
from mmtlab.tasks.intent.trials import FRACTIONS, Trial

TUNERS = tuners(members=20, iterations=30)
ALGORITHM = "SSA-KELM"
OTHER_TUNERS = {"ga": "GA-KELM", "pso": "PSO-KELM", "annealing": "SA-KELM"}
MAX_FOLDS, FOLDS_FOR_MANY = 30, 10
SLIDES = 4
SHORTEST_LIVE_S = 0.3  # an onset takes this long to confirm


@dataclass(frozen=True, eq=False)
class LiveModel:
    """What the box runs: for each fraction, a time from the onset and a classifier."""

    windows_s: dict[str, float]
    kelms: dict[str, Kelm]


@dataclass(frozen=True, eq=False)
class Predictions:
    """What was predicted for held-out trials. Every array has a row for each."""

    paper: dict[tuple[str, str], Labels]  # by classifier and fraction
    live_scores: dict[str, Floats]  # by fraction
    first_window_s: Floats


def live_candidates(trials: list[Trial], window_s: float) -> Floats:
    return np.array([candidate_features(trial.window(trial.live_span(window_s))) for trial in trials])


def _paper_windows(trials: list[Trial], share: float) -> list[EmgWindow]:
    return [trial.window(trial.paper_span(share)) for trial in trials]


class Study:
    """Trains on the trials, and tests on held-out people, or on single trials if all are one person's."""

    def __init__(self, trials: list[Trial], seed: int) -> None:
        self.trials, self._seed = trials, seed
        self.movements = sorted({trial.movement for trial in trials})
        self.labels = np.array([self.movements.index(trial.movement) for trial in trials])
        self.people = len({trial.person for trial in trials})
        self.held_out = "person" if self.people > 1 else "trial"
        self.groups = np.array([t.person for t in trials]) if self.people > 1 else np.arange(len(trials))
        count = len(set(self.groups))
        self._folds = held_out.by_group(self.groups, seed, count if count <= MAX_FOLDS else FOLDS_FOR_MANY)
        self._paper = {
            key: np.array([candidate_features(window) for window in _paper_windows(trials, share)])
            for key, share in FRACTIONS.items()
        }

    def run(self, compare: bool) -> tuple[LiveModel, Predictions]:
        """The model on all trials, and predictions that each come from a fold without their trial."""
        jobs: list[Any] = [partial(self._live_model, np.arange(len(self.trials)))]
        jobs += [partial(self._predict, train, test, compare) for train, test in self._folds]
        model, *parts = on_all_cores(jobs, "Training")
        joined = partial(held_out.in_row_order, self._folds)
        return model, Predictions(
            {key: joined([part.paper[key] for part in parts]) for key in parts[0].paper},
            {key: joined([part.live_scores[key] for part in parts]) for key in FRACTIONS},
            joined([part.first_window_s for part in parts]),
        )

    def _kelm(self, candidates: Floats, train: Indices, tuner: str = "sparrow") -> Kelm:
        labels, groups = self.labels[train], self.groups[train]
        return fit_kelm(candidates, labels, len(self.movements), groups, TUNERS[tuner], self._seed)

    def _live_model(self, train: Indices) -> LiveModel:
        known = [self.trials[row] for row in train]
        typical_s = float(np.median([(t.marked[1] - t.marked[0]) / t.stream.rate_hz for t in known]))
        windows_s = {k: round(max(share * typical_s, SHORTEST_LIVE_S), 3) for k, share in FRACTIONS.items()}
        kelms = {key: self._kelm(live_candidates(known, s), train) for key, s in windows_s.items()}
        return LiveModel(windows_s, kelms)

    def _predict(self, train: Indices, test: Indices, compare: bool) -> Predictions:
        model, unseen = self._live_model(train), [self.trials[row] for row in test]
        found = Predictions({}, {}, np.full(len(test), model.windows_s["1/8"]))
        for key, candidates in self._paper.items():
            found.live_scores[key] = model.kelms[key].scores(live_candidates(unseen, model.windows_s[key]))
            kelm = self._kelm(candidates[train], train)
            found.paper[ALGORITHM, key] = kelm.predict(candidates[test])
            for name, predicted in self._rivals(kelm, key, train, test) if compare else ():
                found.paper[name, key] = predicted
        return found

    def _rivals(self, kelm: Kelm, key: str, train: Indices, test: Indices) -> Iterator[tuple[str, Labels]]:
        """Gives the title and predictions of each other tuner, classifier and way to prepare the trials."""
        candidates, labels, share = self._paper[key], self.labels[train], FRACTIONS[key]
        for tuner, title in OTHER_TUNERS.items():
            yield title, self._kelm(candidates[train], train, tuner).predict(candidates[test])
        screened = kelm.scaled(candidates)[:, kelm.columns]
        yield from rivals.feature_rivals(screened[train], labels, screened[test], self._seed).items()
        known, windows = [self.trials[row] for row in train], _paper_windows(self.trials, share)
        whole = [trial.window(trial.marked) for trial in known]
        yield "LDA, sliding windows", rivals.sliding_lda(whole, labels, [windows[row] for row in test])
        slid = np.array([each for trial in known for each in _slid(trial, share)])
        yield "SSA-KELM, sliding windows", self._kelm(slid, train.repeat(SLIDES)).predict(candidates[test])
        if all(trial.rest_mv is not None for trial in self.trials):
            scaled = np.array([_over_rest(trial, share) for trial in self.trials])
            yield "SSA-KELM, scaled by rest", self._kelm(scaled[train], train).predict(scaled[test])
        if rivals.HAS_TORCH:
            envelopes = rivals.envelopes(windows)
            yield "LSTM", rivals.lstm(envelopes[train], labels, envelopes[test], self._seed)


def _slid(trial: Trial, share: float) -> list[Floats]:
    """The features of its window, and of later ones as long, which start within its first half."""
    first, stop = trial.paper_span(share)
    room = max(0, min(trial.marked[1] - stop, (trial.marked[1] - first) // 2))
    shifts = np.linspace(0, room, SLIDES).astype(int)
    return [candidate_features(trial.window((first + shift, stop + shift))) for shift in shifts]


def _over_rest(trial: Trial, share: float) -> Floats:
    assert trial.rest_mv is not None
    window = trial.window(trial.paper_span(share))
    scaled = window.filtered_mv / np.maximum(trial.rest_mv, 1e-6)[:, np.newaxis]
    return candidate_features(EmgWindow(window.stream, scaled, scaled))
