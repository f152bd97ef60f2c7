"""The folds, and how the paper's KELM and its rivals do in them on shares of each movement's length."""

import importlib.util
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from mmtbox.core.streams import Floats
from mmtbox.signals.muscles import EmgWindow
from mmtbox.tasks.intent.model import candidate_features
from mmtlab.learning import held_out
from mmtlab.learning.optimisers import tuners
from mmtlab.learning.stats import Indices, Labels
from mmtlab.tasks.intent.kelm import Kelm, fit_kelm
from mmtlab.tasks.intent.trials import FRACTIONS, Trial

TUNERS = tuners(members=20, iterations=30)
TUNED_KELM, UNTUNED_KELM = "SSA-KELM", "KELM, untuned"
OTHER_TUNERS = {"ga": "GA-KELM", "pso": "PSO-KELM", "annealing": "SA-KELM"}
MAX_FOLDS, FOLDS_FOR_MANY, MOST_LATER_SESSIONS = 30, 10, 5
ELM_UNITS, ELM_RIDGE = 50, 0.1
LSTM_STEPS = 10
HAS_TORCH = importlib.util.find_spec("torch") is not None


class Study:
    """Holds out people; or one person's later sessions; or, if there is only one of those, single trials."""

    def __init__(self, trials: list[Trial], seed: int) -> None:
        self.trials, self.seed = trials, seed
        self.movements = sorted({trial.movement for trial in trials})
        self.labels = np.array([self.movements.index(trial.movement) for trial in trials])
        self.people = len({trial.person for trial in trials})
        sessions = list(dict.fromkeys(trial.session for trial in trials))
        if all(name.isdecimal() for name in sessions):
            sessions.sort(key=int)
        self.held_out = "person" if self.people > 1 else "later session" if len(sessions) > 1 else "trial"
        self.groups = np.array([t.person for t in trials]) if self.people > 1 else np.arange(len(trials))
        count = len(set(self.groups))
        self.folds = held_out.by_group(self.groups, seed, count if count <= MAX_FOLDS else FOLDS_FOR_MANY)
        if self.held_out == "later session":
            order = np.array([sessions.index(trial.session) for trial in trials])
            later = range(len(sessions) // 2, len(sessions))[-MOST_LATER_SESSIONS:]
            self.folds = [(np.flatnonzero(order < each), np.flatnonzero(order == each)) for each in later]
        self.tested = np.concatenate([test for _, test in self.folds])
        self._candidates = {
            key: np.array(list(map(candidate_features, self._windows(key)))) for key in FRACTIONS
        }

    def kelm(self, candidates: Floats, train: Indices, tuner: str = "sparrow") -> Kelm:
        """Fits a KELM to the candidates of these trials. With no tuner, C and gamma are fixed."""
        labels, groups = self.labels[train], self.groups[train]
        return fit_kelm(candidates, labels, len(self.movements), groups, TUNERS.get(tuner), self.seed)

    def by_share(self, train: Indices, test: Indices, compare: bool) -> dict[tuple[str, str], Labels]:
        """Gives one fold's predictions, by classifier and fraction."""
        found = {}
        for key, candidates in self._candidates.items():
            for tuner, title in (
                {"sparrow": TUNED_KELM, "": UNTUNED_KELM} | (OTHER_TUNERS if compare else {})
            ).items():
                kelm = self.kelm(candidates[train], train, tuner)
                found[title, key] = kelm.predict(candidates[test])
            if compare:
                screened = kelm.scaled(candidates)[:, kelm.columns]
                rivals = _feature_rivals(screened[train], self.labels[train], screened[test], self.seed)
                found |= {(title, key): predicted for title, predicted in rivals}
            if compare and HAS_TORCH:
                found["LSTM", key] = _lstm(self._windows(key), self.labels, train, test, self.seed)
        return found

    def _windows(self, fraction: str) -> list[EmgWindow]:
        return [trial.window(*trial.paper_span(FRACTIONS[fraction])) for trial in self.trials]


def _feature_rivals(train: Floats, labels: Labels, test: Floats, seed: int) -> Iterator[tuple[str, Labels]]:
    """Gives the title and predictions of each classifier that reads the KELM's screened features."""
    models: dict[str, Any] = {
        "LDA": LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
        "SVM": SVC(C=10),
        "Naive Bayes": GaussianNB(),
        "BPNN": MLPClassifier((10,), solver="lbfgs", max_iter=300, random_state=seed),
    }
    can_learn = 1 < len(set(labels)) < len(labels)  # something to tell apart, and a spread to learn from
    for title, model in models.items():
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of convergence and lone trials
            predicted = model.fit(train, labels).predict(test) if can_learn else np.full(len(test), labels[0])
        yield title, predicted
    yield "ELM", _elm(train, labels, test, seed)


def _elm(train: Floats, labels: Labels, test: Floats, seed: int) -> Labels:
    weights = np.random.default_rng(seed).uniform(-1, 1, (train.shape[1] + 1, ELM_UNITS))
    hidden, unseen = (expit(rows @ weights[1:] + weights[0]) for rows in (train, test))
    targets = np.eye(labels.max() + 1)[labels]
    readout = np.linalg.solve(hidden.T @ hidden + ELM_RIDGE * np.eye(ELM_UNITS), hidden.T @ targets)
    return np.asarray((unseen @ readout).argmax(axis=1))


def _lstm(windows: Sequence[EmgWindow], labels: Labels, train: Indices, test: Indices, seed: int) -> Labels:
    """Predicts from the logarithm of each window's envelope."""
    from mmtlab.learning.recurrent import fit_recurrent

    steps = [
        [np.abs(part).mean(axis=1) for part in np.array_split(w.filtered_mv, LSTM_STEPS, axis=1)]
        for w in windows
    ]
    envelopes = np.log10(np.array(steps) + 1e-9)
    envelopes -= envelopes[train].mean(axis=(0, 1))
    network = fit_recurrent("lstm", envelopes[train], labels[train], int(labels[train].max()) + 1, seed)
    return np.asarray(network.probabilities(envelopes[test]).argmax(axis=1))
