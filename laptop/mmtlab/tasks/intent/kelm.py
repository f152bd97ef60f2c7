"""The kernel extreme learning machine (kernel ridge on one-hot targets), and screening its features."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import iqr

from mmtbox.core.streams import Floats
from mmtbox.tasks.intent.model import AMPLITUDES, CANDIDATES, FREQUENCIES
from mmtlab.learning.onnx_file import KernelSum
from mmtlab.learning.optimisers import Optimiser, Search
from mmtlab.learning.stats import Indices, Labels

CLEARLY_BETTER = 1.25

_EPSILON = 1e-12


def screen_features(candidates: Floats, labels: Labels) -> list[int]:
    """Chooses an amplitude and a frequency from `candidates`, indexed by trial, muscle and candidate.

    As in the paper, the amplitude is the one with the greatest dispersion, by range, interquartile range and
    variance; the frequency is the one whose mean changes most between movements.
    """
    amplitudes = 10 ** candidates[:, :, AMPLITUDES]
    spreads = [np.ptp(amplitudes, axis=0), iqr(amplitudes, axis=0), amplitudes.std(axis=0)]
    widest = _first_unless_beaten(np.mean(spreads, axis=(0, 1)))
    frequencies = candidates[:, :, FREQUENCIES]
    change = np.ptp([own.mean(axis=0) for own in _by_class(frequencies, labels)], axis=0)
    clearest = _first_unless_beaten((change / (frequencies.std(axis=0) + _EPSILON)).mean(axis=0))
    return [widest, FREQUENCIES.start + clearest]


def _first_unless_beaten(merits: Floats) -> int:
    """Chooses the first, as the paper does, unless another is clearly better. A narrow win is noise."""
    return int(merits.argmax()) if merits.max() > CLEARLY_BETTER * merits[0] else 0


def rank_channels(candidates: Floats, labels: Labels, features: list[int]) -> Indices:
    """Ranks channels, best first, by the share of their features' variance that lies between movements."""
    chosen = candidates[:, :, features]
    within = sum(len(own) * own.var(axis=0) for own in _by_class(chosen, labels)) / len(chosen)
    return np.asarray((within / (chosen.var(axis=0) + _EPSILON)).sum(axis=1).argsort(kind="stable"))


def columns_of(channels: Indices, features: list[int]) -> Indices:
    """Gives the places of these channels' features among a trial's candidates, laid flat."""
    return np.sort(np.add.outer(channels * len(CANDIDATES), features).ravel())


def _by_class(values: Floats, labels: Labels) -> list[Floats]:
    return [values[labels == label] for label in np.unique(labels)]


# Of C and gamma. The paper's own ranges allow a negative width.
LOG10_BOUNDS = np.array([[-1.0, 3.0], [-2.5, 0.5]])
UNTUNED = np.array([1.0, -1.0])
MIN_CHANNELS = 2
MAX_TUNING_TRIALS = 150


@dataclass(frozen=True, eq=False)
class Kelm:
    """A fitted KELM. It reads every candidate feature, and those screened out have a scale of zero."""

    terms: KernelSum
    penalty: float
    search: Search

    @property
    def columns(self) -> Indices:
        return np.flatnonzero(self.terms.scale)

    def scaled(self, candidates: Floats) -> Floats:
        return candidates.reshape(len(candidates), -1) * self.terms.scale + self.terms.offset

    def scores(self, candidates: Floats) -> Floats:
        distances = cdist(self.scaled(candidates), self.terms.centres, "sqeuclidean")
        return np.asarray(np.exp(-self.terms.gamma * distances) @ self.terms.weights)

    def predict(self, candidates: Floats) -> Labels:
        return np.asarray(self.scores(candidates).argmax(axis=1))


class HeldOutError:
    """The RMSE with each group left out in turn, from one inverse and no refitting."""

    def __init__(self, rows: Floats, targets: Floats, groups: Labels) -> None:
        self._distances, self._targets = cdist(rows, rows, "sqeuclidean"), targets
        self._members = [np.flatnonzero(groups == group) for group in np.unique(groups)]

    def __call__(self, point: Floats) -> float:
        penalty, gamma = 10**point
        inverse = np.linalg.inv(np.exp(-gamma * self._distances) + np.eye(len(self._targets)) / penalty)
        weights = inverse @ self._targets
        if len(self._members) in (1, len(weights)):  # one group cannot be left out, so its trials are
            off = weights / inverse.diagonal()[:, np.newaxis]
        else:
            off = np.vstack(
                [np.linalg.solve(inverse[np.ix_(own, own)], weights[own]) for own in self._members]
            )
        return float(np.sqrt(np.square(off).mean()))


def fit_kelm(
    candidates: Floats, labels: Labels, classes: int, groups: Labels, optimiser: Optimiser | None, seed: int
) -> Kelm:
    """Screens, scales and may tune, on these trials alone. `labels` are numbers below `classes`."""
    flat, targets = candidates.reshape(len(candidates), -1), np.eye(classes)[labels]
    mean, spread = flat.mean(axis=0), flat.std(axis=0)
    standard = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9)
    sample = np.random.default_rng(seed).permutation(len(flat))[:MAX_TUNING_TRIALS]
    standardised = (flat - mean) * standard

    def error_with(columns: Indices) -> HeldOutError:
        return HeldOutError(standardised[np.ix_(sample, columns)], targets[sample], groups[sample])

    features = screen_features(candidates, labels)
    ranked = rank_channels(candidates, labels, features)
    counts = range(min(MIN_CHANNELS, len(ranked)), len(ranked) + 1)
    options = [columns_of(ranked[:count], features) for count in counts]
    columns = min(options, key=lambda option: error_with(option)(UNTUNED))
    search = optimiser.minimise(error_with(columns), LOG10_BOUNDS, seed) if optimiser else Search(UNTUNED, ())
    penalty, gamma = (10**search.best).tolist()
    scale = np.where(np.isin(np.arange(flat.shape[1]), columns), standard, 0)
    centres = (flat - mean) * scale
    kernel = np.exp(-gamma * cdist(centres, centres, "sqeuclidean"))
    weights = np.linalg.solve(kernel + np.eye(len(flat)) / penalty, targets)
    return Kelm(KernelSum(scale, -mean * scale, centres, gamma, weights), penalty, search)
