"""Other classifiers. Most get the KELM's screened features; the LSTM reads envelopes."""

import importlib.util
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from mmtbox.core.streams import Floats
from mmtbox.signals.muscles import EmgWindow
from mmtlab.learning.stats import Labels

ELM_UNITS, ELM_RIDGE = 50, 0.1
LSTM_STEPS = 10
SLIDING_S, SLIDE_S = 0.2, 0.1
HAS_TORCH = importlib.util.find_spec("torch") is not None


def feature_rivals(train: Floats, labels: Labels, test: Floats, seed: int) -> dict[str, Labels]:
    models: dict[str, Any] = {
        "LDA": _lda(),
        "SVM": SVC(C=10),
        "Naive Bayes": GaussianNB(),
        "BPNN": MLPClassifier((10,), solver="lbfgs", max_iter=300, random_state=seed),
    }
    if len(set(labels)) in (1, len(labels)):  # nothing to tell apart, or no spread to learn from
        return dict.fromkeys([*models, "ELM"], np.full(len(test), labels[0]))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of convergence, and of lone trials
        predicted = {name: model.fit(train, labels).predict(test) for name, model in models.items()}
    return predicted | {"ELM": _elm(train, labels, test, seed)}


def _lda() -> LinearDiscriminantAnalysis:
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def _sliding_features(window: EmgWindow) -> Floats:
    """A row for every tenth of a second, of Hudgins's four features, the amplitudes as logarithms."""
    rate_hz, rows_mv = window.stream.rate_hz, window.filtered_mv
    length = min(round(SLIDING_S * rate_hz), rows_mv.shape[1])
    parts_mv = sliding_window_view(rows_mv, length, axis=1)[:, :: round(SLIDE_S * rate_hz)]
    both = (parts_mv, np.diff(parts_mv))
    sizes = [np.log10(np.abs(each).mean(axis=2) + 1e-9) for each in both]
    crossings = [(each[..., 1:] * each[..., :-1] < 0).mean(axis=2) for each in both]
    return np.vstack(sizes + crossings).T


def sliding_lda(train: Sequence[EmgWindow], labels: Labels, test: Sequence[EmgWindow]) -> Labels:
    """Predicts by the field's usual baseline: LDA on all of each movement, averaged over a test's windows."""
    if len(set(labels)) < 2:
        return np.full(len(test), labels[0])
    known, unseen = (list(map(_sliding_features, windows)) for windows in (train, test))
    model = _lda().fit(np.vstack(known), np.repeat(labels, [len(rows) for rows in known]))
    return np.asarray(model.classes_[[model.predict_proba(rows).mean(axis=0).argmax() for rows in unseen]])


def _elm(train: Floats, labels: Labels, test: Floats, seed: int) -> Labels:
    weights = np.random.default_rng(seed).uniform(-1, 1, (train.shape[1] + 1, ELM_UNITS))
    hidden, unseen = (expit(rows @ weights[1:] + weights[0]) for rows in (train, test))
    targets = np.eye(labels.max() + 1)[labels]
    readout = np.linalg.solve(hidden.T @ hidden + ELM_RIDGE * np.eye(ELM_UNITS), hidden.T @ targets)
    return np.asarray((unseen @ readout).argmax(axis=1))


def envelopes(windows: Sequence[EmgWindow]) -> Floats:
    """Gives the logarithm of each window's envelope, indexed by trial, step and muscle."""
    steps = [
        [np.abs(part).mean(axis=1) for part in np.array_split(w.filtered_mv, LSTM_STEPS, axis=1)]
        for w in windows
    ]
    return np.asarray(np.log10(np.array(steps) + 1e-9))


def lstm(train: Floats, labels: Labels, test: Floats, seed: int) -> Labels:
    from mmtlab.learning.recurrent import fit_recurrent

    centre = train.mean(axis=(0, 1))
    network = fit_recurrent("lstm", train - centre, labels, int(labels.max()) + 1, seed)
    return np.asarray(network.probabilities(test - centre).argmax(axis=1))
