"""Held-out predictions: with windows as the paper cuts them, and as the box must."""

from dataclasses import dataclass, field
from functools import partial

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
TUNER_TITLES = {"sparrow": "SSA-KELM", "ga": "GA-KELM", "pso": "PSO-KELM", "annealing": "SA-KELM"}
MAX_FOLDS, FOLDS_FOR_MANY = 30, 10
SLIDES = 4
SHORTEST_LIVE_S = 0.3  # an onset takes this long to confirm


@dataclass(frozen=True, eq=False)
class LiveModel:
    windows_s: dict[str, float]
    kelms: dict[str, Kelm]

    def scores(self, trials: list[Trial]) -> dict[str, Floats]:
        return {
            key: kelm.scores(live_candidates(trials, self.windows_s[key])) for key, kelm in self.kelms.items()
        }


@dataclass
class Predictions:
    """For each fraction, a row for each trial."""

    paper: dict[str, dict[str, Labels]] = field(default_factory=dict)  # by classifier
    live_scores: dict[str, Floats] = field(default_factory=dict)
    first_window_s: Floats = field(default_factory=lambda: np.zeros(0))


def live_candidates(trials: list[Trial], window_s: float) -> Floats:
    return np.array([candidate_features(trial.window(trial.live_span(window_s))) for trial in trials])


class Study:
    """People are held out; or single trials, if all are one person's."""

    def __init__(self, trials: list[Trial], seed: int) -> None:
        self.trials, self._seed = trials, seed
        self.movements = sorted({trial.movement for trial in trials})
        self.labels = np.array([self.movements.index(trial.movement) for trial in trials])
        self.people = len({trial.person for trial in trials})
        self.held_out = "person" if self.people > 1 else "trial"
        self.groups = np.array([t.person for t in trials]) if self.people > 1 else np.arange(len(trials))
        count = len(set(self.groups))
        self._folds = held_out.by_group(self.groups, seed, count if count <= MAX_FOLDS else FOLDS_FOR_MANY)
        windows = {key: [t.window(t.paper_span(share)) for t in trials] for key, share in FRACTIONS.items()}
        self._paper = {key: np.array([candidate_features(w) for w in each]) for key, each in windows.items()}
        self._envelopes = {key: rivals.envelopes(each) for key, each in windows.items()}

    def run(self, compare: bool) -> tuple[LiveModel, Predictions]:
        """The model on all trials, and predictions that each come from a fold without their trial."""
        everything = np.arange(len(self.trials))
        jobs = [partial(self._fold, everything, everything[:0], False)]
        jobs += [partial(self._fold, train, test, compare) for train, test in self._folds]
        (model, _), *results = on_all_cores(jobs, "Training")
        order = np.concatenate([test for _, test in self._folds]).argsort()
        parts = [part for _, part in results]
        return model, Predictions(
            {
                name: {key: np.concatenate([p.paper[name][key] for p in parts])[order] for key in FRACTIONS}
                for name in parts[0].paper
            },
            {key: np.vstack([part.live_scores[key] for part in parts])[order] for key in FRACTIONS},
            np.concatenate([part.first_window_s for part in parts])[order],
        )

    def _kelm(self, candidates: Floats, train: Indices, tuner: str = "sparrow") -> Kelm:
        classes = len(self.movements)
        return fit_kelm(
            candidates, self.labels[train], classes, self.groups[train], TUNERS[tuner], self._seed
        )

    def _fold(self, train: Indices, test: Indices, compare: bool) -> tuple[LiveModel, Predictions]:
        known = [self.trials[row] for row in train]
        typical_s = float(np.median([(t.marked[1] - t.marked[0]) / t.stream.rate_hz for t in known]))
        windows_s = {
            key: round(max(share * typical_s, SHORTEST_LIVE_S), 3) for key, share in FRACTIONS.items()
        }
        model = LiveModel(
            windows_s, {key: self._kelm(live_candidates(known, s), train) for key, s in windows_s.items()}
        )
        if not len(test):
            return model, Predictions()
        found = Predictions(
            {}, model.scores([self.trials[row] for row in test]), np.full(len(test), windows_s["1/8"])
        )
        for key in FRACTIONS:
            for name, predicted in self._classify(key, train, test, compare).items():
                found.paper.setdefault(name, {})[key] = predicted
        return model, found

    def _classify(self, key: str, train: Indices, test: Indices, compare: bool) -> dict[str, Labels]:
        candidates, labels = self._paper[key], self.labels[train]
        kelms = {
            name: self._kelm(candidates[train], train, name) for name in (TUNERS if compare else ["sparrow"])
        }
        predicted = {
            TUNER_TITLES[name]: kelm.scores(candidates[test]).argmax(axis=1) for name, kelm in kelms.items()
        }
        if compare:
            screened = kelms["sparrow"].scaled(candidates)[:, kelms["sparrow"].columns]
            predicted |= rivals.feature_rivals(screened[train], labels, screened[test], self._seed)
            predicted |= self._variants(key, train, test)
            if rivals.HAS_TORCH:
                predicted["LSTM"] = rivals.lstm(
                    self._envelopes[key][train], labels, self._envelopes[key][test], self._seed
                )
        return predicted

    def _variants(self, key: str, train: Indices, test: Indices) -> dict[str, Labels]:
        """Other ways to prepare the trials."""
        known, unseen, share = [self.trials[row] for row in train], self._paper[key][test], FRACTIONS[key]
        slid = np.array([each for trial in known for each in _slid(trial, share)])
        predicted = {
            "LDA, sliding windows": rivals.sliding_lda(
                [rivals.sliding_features(trial.window(trial.marked)) for trial in known],
                self.labels[train],
                [
                    rivals.sliding_features(t.window(t.paper_span(share)))
                    for t in (self.trials[r] for r in test)
                ],
            ),
            "SSA-KELM, sliding windows": self._kelm(slid, train.repeat(SLIDES)).scores(unseen).argmax(axis=1),
        }
        if all(trial.rest_mv is not None for trial in self.trials):
            scaled = np.array([_over_rest(trial, share) for trial in self.trials])
            predicted["SSA-KELM, scaled by rest"] = (
                self._kelm(scaled[train], train).scores(scaled[test]).argmax(axis=1)
            )
        return predicted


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
