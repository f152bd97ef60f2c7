"""Naming a movement by a linear discriminant on sliding windows. It learns from two tries, with NumPy alone.

"Source: measured" means chosen on the healthy people of docs/validation.md, which says on which of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from mmtbox.core.streams import Floats
from mmtbox.signals.muscles import EmgWindow
from mmtbox.tasks.intent.results import Decision

# The features of a discriminant come from windows of this length. Source: measured.
WINDOW_S = 0.25
# One such window follows another after this long. Source: convention.
STEP_S = 0.05
# Windows are resampled to this rate, so that no feature depends on the board's. Source: convention.
FEATURE_RATE_HZ = 1000
# The muscles' covariance is taken in the bands between these frequencies. Source: measured.
BANDS_HZ = (20, 120, 451)
# A discriminant answers no sooner than this after an onset, which takes 0.34 s to confirm. Source: measured.
EARLIEST_S = 0.35
# If it is not sure by this long after the onset, it says so. Source: measured.
LATEST_S = 1.25
# It learns from this much of each try. Source: convention.
LEARNT_S = 2.0
# A movement looks different as it builds up. Its centre at each moment is a mean of windows, whose weights
# fall off with this time constant. Source: measured.
NEARBY_S = 0.2
# The spread about the centres is taken mostly from early windows, with this time constant. Source: measured.
EARLY_S = 0.4
# This is added to both kinds of weight, so that every window counts a little. Source: measured.
LEAST_WEIGHT = 0.05
# The features' correlations are shrunk by this share, since there are few tries. Source: measured.
SHRINKAGE_SHARE = 0.05
# A movement is named only if the next is at least this many times as far, in squared distance. That is its
# lead. Source: measured.
SURE_RATIO = 1.45
# More is asked if need be, so that this share of the held-out tries never give a wrong movement such a lead.
# Source: measured.
SAFE_SHARE = 0.7
# Nothing is named that is over this many times as far as a held-out try usually is. Source: measured.
FARTHEST_RATIO = 2.0
# Two movements cannot be told apart if held-out tries are not this many times as far from the other as from
# their own. Source: measured.
ALIKE_RATIO = 1.2
# If that holds for the tries of each, and so is not one odd try, both need the usual lead to this power.
# Source: measured.
ALIKE_POWER = 1.5

FEATURES = ("log_covariance_low", "log_covariance_high", "log_mav", "log_length", "crossings", "turns")
ENDS_S = np.arange(WINDOW_S, LEARNT_S + STEP_S / 2, STEP_S).round(3)  # of each window, after the onset
_JUDGED = (ENDS_S >= EARLIEST_S) & (ENDS_S <= LATEST_S)
_TINY = 1e-12

Try = tuple[str, Floats]  # a movement, and the `sliding_features` of an attempt at it


def _features(parts_mv: Floats) -> Floats:
    """Computes a row of `FEATURES` for each window. The last four are Hudgins's."""
    length = round(WINDOW_S * FEATURE_RATE_HZ)
    parts_mv = scipy.signal.resample(parts_mv, length, axis=2)
    spectra = scipy.fft.rfft(parts_mv * scipy.signal.windows.tukey(length, 0.25))
    columns, upper = [], np.triu_indices(parts_mv.shape[1])
    for low_hz, high_hz in pairwise(BANDS_HZ):
        band = spectra[..., round(low_hz * WINDOW_S) : round(high_hz * WINDOW_S)]
        powers, axes = np.linalg.eigh((band @ band.conj().swapaxes(1, 2)).real)
        logarithms = (axes * np.log(np.maximum(powers, _TINY))[:, np.newaxis]) @ axes.swapaxes(1, 2)
        columns.append(logarithms[:, *upper])
    both = (parts_mv, np.diff(parts_mv))
    columns += [np.log(np.abs(each).mean(axis=2) + _TINY) for each in both]
    columns += [(each[..., 1:] * each[..., :-1] < 0).mean(axis=2) for each in both]
    return np.hstack(columns)


def sliding_features(attempt: EmgWindow) -> Floats:
    """Computes a row for each of `ENDS_S` that this stretch reaches, and at least one."""
    rate_hz, ends_s = attempt.stream.rate_hz, ENDS_S[: max(1, np.sum(attempt.duration_s >= ENDS_S))]
    firsts, width = ((ends_s - WINDOW_S) * rate_hz).astype(int), int(WINDOW_S * rate_hz)
    return _features(np.array([attempt.filtered_mv[:, first : first + width] for first in firsts]))


@dataclass(frozen=True, eq=False)
class Centres:
    """Where each movement lies at each of `ENDS_S`, among features that `whitening` has made alike."""

    whitening: Floats
    places: Floats  # by time, movement and feature

    def distances(self, features: Floats) -> Floats:
        """Gives one row's squared distance to each movement at each time; or each row's, at its own time."""
        whitened = (features @ self.whitening)[..., np.newaxis, :]
        places = self.places if features.ndim == 1 else self.places[: len(features)]
        return np.asarray(np.square(whitened - places).sum(axis=2) + _TINY)


@dataclass(frozen=True, eq=False)
class Discriminant:
    """A `Namer` that waits until it is sure. `leads` has the lead that each movement needs."""

    muscles: tuple[str, ...]
    movements: tuple[str, ...]
    leads: tuple[float, ...]
    alike: tuple[str, ...]
    distances: Callable[[Floats], Floats]  # as those of `Centres`, where a held-out try usually has 1
    answers_once = True
    looks = tuple(("first", float(end_s)) for end_s in ENDS_S[_JUDGED])

    def decide(self, fraction: str, window: EmgWindow) -> Decision:
        rows = [window.stream.channels.index(muscle) for muscle in self.muscles]
        latest_mv = window.filtered_mv[np.newaxis, rows, -int(WINDOW_S * window.stream.rate_hz) :]
        distances = self.distances(_features(latest_mv)[0])[np.abs(ENDS_S - window.duration_s).argmin()]
        best = int(distances.argmin())
        is_sure = _lead(distances) > self.leads[best] and distances[best] < FARTHEST_RATIO
        scores = dict(zip(self.movements, (1 / (1 + distances)).round(3).tolist(), strict=True))
        return Decision(
            fraction, round(window.duration_s, 3), self.movements[best] if is_sure else None, scores
        )


def _lead(distances: Floats) -> float:
    nearest, following, *_ = *np.sort(distances), np.inf
    return float(following / nearest)


def _fit_centres(tries: Sequence[Try], movements: tuple[str, ...]) -> Centres:
    rows = np.vstack([features for _, features in tries])
    labels = np.concatenate([np.full(len(features), movements.index(name)) for name, features in tries])
    times = np.concatenate([np.arange(len(features)) for _, features in tries])
    nearness = np.exp(-np.abs(ENDS_S[:, np.newaxis] - ENDS_S[times]) / NEARBY_S) + LEAST_WEIGHT
    weights = nearness[:, np.newaxis] * (labels == np.arange(len(movements))[:, np.newaxis])
    means = weights @ rows / weights.sum(axis=2, keepdims=True)
    off, earliness = rows - means[times, labels], np.exp(-times * STEP_S / EARLY_S) + LEAST_WEIGHT
    spread = off.T * earliness @ off / earliness.sum()
    shrunk = (1 - SHRINKAGE_SHARE) * spread + np.diag(SHRINKAGE_SHARE * spread.diagonal() + 1e-6)
    whitening = np.linalg.inv(np.linalg.cholesky(shrunk)).T
    return Centres(whitening, means @ whitening)


def _held_out(tries: Sequence[Try], movements: tuple[str, ...]) -> list[tuple[int, Floats]]:
    """Gives each try's movement and distances, as learnt from the other half of that movement's tries."""
    groups = [[each for each in tries if each[0] == name] for name in movements]
    earlier, later = [own[: len(own) // 2] for own in groups], [own[len(own) // 2 :] for own in groups]
    found = []
    for known, unseen in ((earlier, later), (later, earlier)):
        learnt = [each for half, own in zip(known, groups, strict=True) for each in half or own]
        centres = _fit_centres(learnt, movements)
        for label, half in enumerate(unseen):
            for _, features in half if known[label] else ():  # An only try cannot be held out.
                found.append((label, centres.distances(features)[_JUDGED[: len(features)]]))
    return [(label, distances) for label, distances in found if len(distances)]


def fit_discriminant(tries: Sequence[Try], muscles: tuple[str, ...]) -> tuple[Discriminant, Centres]:
    """Learns from tries in their order of time, and sets its limits by how it does on held-out ones."""
    movements = tuple(sorted({name for name, _ in tries}))
    centres, held_out = _fit_centres(tries, movements), _held_out(tries, movements)
    spare = np.zeros((len(movements), len(movements)))
    for label, distances in held_out:
        spare[label] += np.log(distances / distances[:, [label]] / ALIKE_RATIO).mean(axis=0)
    np.fill_diagonal(spare, 0)
    is_alike, is_same = (spare + spare.T).min(axis=1) < 0, np.maximum(spare, spare.T).min(axis=1) < 0
    wrong_leads = [
        max(
            (_lead(row) for row in distances if row.argmin() != label and not is_same[row.argmin()]),
            default=1,
        )
        for label, distances in held_out
    ]
    lead = max(SURE_RATIO, float(np.quantile(wrong_leads or [1], SAFE_SHARE)))
    # With nothing held out, no distance is known to be far.
    usual = np.median([float(np.median(distances[:, label])) for label, distances in held_out] or [1e6])
    centres = Centres(centres.whitening / np.sqrt(usual), centres.places / np.sqrt(usual))
    leads = tuple(lead**ALIKE_POWER if each else lead for each in is_same)
    alike = tuple(name for name, each in zip(movements, is_alike, strict=True) if each)
    return Discriminant(muscles, movements, leads, alike, centres.distances), centres
