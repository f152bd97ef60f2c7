"""Choosing one amplitude feature, one frequency feature and the channels, from training trials alone."""

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.tasks.intent.features import AMPLITUDES, CANDIDATES, FREQUENCIES
from mmtlab.learning.folds import Indices, Labels

CLEARLY_BETTER = 1.25

_EPSILON = 1e-12


def screen_features(candidates: Floats, labels: Labels) -> list[int]:
    """`candidates` is indexed by trial, muscle and candidate.

    As in the paper, the amplitude is the one that repeats best within a movement, by range, interquartile
    range and variance; the frequency is the one whose mean changes most between movements.
    """
    amplitudes = 10 ** candidates[:, :, AMPLITUDES]
    relative = [own / own.mean(axis=0) for own in _by_class(amplitudes, labels)]
    spreads = np.array(
        [
            [np.ptp(own, axis=0), np.subtract(*np.percentile(own, [75, 25], axis=0)), own.var(axis=0)]
            for own in relative
        ]
    ).mean(axis=(0, 2))
    # Range times interquartile range times variance is a spread to the fourth power.
    steadiest = _first_unless_beaten(1 / (spreads.prod(axis=0) ** (1 / 4) + _EPSILON))
    frequencies = candidates[:, :, FREQUENCIES]
    change = np.ptp([own.mean(axis=0) for own in _by_class(frequencies, labels)], axis=0)
    clearest = _first_unless_beaten((change / (frequencies.std(axis=0) + _EPSILON)).mean(axis=0))
    return [steadiest, FREQUENCIES.start + clearest]


def _first_unless_beaten(merits: Floats) -> int:
    """The first is the paper's own choice. The candidates are so alike that a narrow win is only noise."""
    return int(merits.argmax()) if merits.max() > CLEARLY_BETTER * merits[0] else 0


def rank_channels(candidates: Floats, labels: Labels, features: list[int]) -> Indices:
    """Best first, by the share of their features' variance that lies between movements."""
    chosen = candidates[:, :, features]
    within = sum(len(own) * own.var(axis=0) for own in _by_class(chosen, labels)) / len(chosen)
    return np.asarray((within / (chosen.var(axis=0) + _EPSILON)).sum(axis=1).argsort(kind="stable"))


def columns_of(channels: Indices, features: list[int]) -> Indices:
    """Their places among a trial's candidates, laid flat."""
    return np.sort(np.add.outer(channels * len(CANDIDATES), features).ravel())


def _by_class(values: Floats, labels: Labels) -> list[Floats]:
    return [values[labels == label] for label in np.unique(labels)]
