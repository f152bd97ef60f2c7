#!/usr/bin/env python3
"""One contestant's turn at one job, in a process of its own. Prints its time and answer as JSON."""

import json
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

WINDOW_S, WINDOWS = 3, 10
FOLDS = 5
Array = Any  # the peers' NumPy is older


def windows_of(signals: Array, rate_hz: int) -> list[Array]:
    """Signals have a row for each channel, which is the faster way round for everyone."""
    return [signals[:, (6 * n + 2) * rate_hz :][:, : WINDOW_S * rate_hz] for n in range(WINDOWS)]


def six_features(window: Array, frequencies_hz: Array, power: Array) -> list[Array]:
    """RMS, MAV, iEMG, VAR, median and mean frequency, for libraries that give only filter and spectrum."""
    mav, totals = np.abs(window).mean(axis=1), power.cumsum(axis=1)
    median_hz = frequencies_hz[(totals >= totals[:, -1:] / 2).argmax(axis=1)]
    rms = np.sqrt(np.square(window).mean(axis=1))
    return [rms, mav, mav * WINDOW_S, window.var(axis=1), median_hz, power @ frequencies_hz / totals[:, -1]]


def features_mmtbox(emg_mv: Array, rate_hz: int, is_one_way: bool = True) -> Array:
    """Two ways is for the race with peers that can filter in no other way."""
    from mmtbox.core.settings import SignalSettings
    from mmtbox.core.streams import emg_stream
    from mmtbox.signals.filters import EmgFilter
    from mmtbox.signals.muscles import EmgWindow, median_frequency_hz
    from mmtbox.tasks.intent.model import mean_frequency_hz

    stream, rows = emg_stream(("a", "b", "c"), rate_hz), []
    emg_filter = EmgFilter(rate_hz, SignalSettings())
    if is_one_way:  # every sample, a few seconds at a time, as the box and replay do
        edges = [(6 * n + at_s) * rate_hz for n in range(WINDOWS) for at_s in (2, 2 + WINDOW_S)]
        parts = islice((emg_filter(each).T for each in np.split(emg_mv.T, edges)), 1, None, 2)
    else:
        backward_mv = emg_filter(emg_mv.T)[::-1]
        emg_filter.restart()
        parts = islice(windows_of(emg_filter(backward_mv).T[:, ::-1], rate_hz), None)
    for part in parts:
        window = EmgWindow(stream, part, part)
        amplitudes = [window.rms_mv, mav_mv := window.mav_mv, mav_mv * window.duration_s, window.variance_mv2]
        rows.append([*amplitudes, median_frequency_hz(window), mean_frequency_hz(window)])
    return rows


features_mmtbox_two_ways = partial(features_mmtbox, is_one_way=False)


def features_scipy(emg_mv: Array, rate_hz: int) -> Array:
    from scipy import fft, signal

    band = signal.butter(4, (20, 450), "bandpass", fs=rate_hz, output="sos")
    sections = np.vstack([band, np.concatenate(signal.iirnotch(50, 30, fs=rate_hz))])
    parts = windows_of(signal.sosfilt(sections, emg_mv), rate_hz)
    frequencies_hz = fft.rfftfreq(WINDOW_S * rate_hz, 1 / rate_hz)  # one transform: far faster than `welch`
    return [six_features(part, frequencies_hz, np.abs(fft.rfft(part)) ** 2) for part in parts]


def features_libemg(emg_mv: Array, rate_hz: int) -> Array:
    from libemg.feature_extractor import FeatureExtractor
    from libemg.filtering import Filter

    filters = Filter(rate_hz)
    filters.install_filters({"name": "bandpass", "cutoff": [20, 450], "order": 4})
    filters.install_filters({"name": "notch", "cutoff": 50, "bandwidth": 50 / 30})
    parts = np.array(windows_of(filters.filter(emg_mv.T).T, rate_hz))
    names = ["RMS", "MAV", "IAV", "VAR", "MDF", "MNF"]
    found = FeatureExtractor().extract_features(names, parts, {"MDF_fs": rate_hz, "MNF_fs": rate_hz})
    return np.stack([found[name] / (rate_hz if name == "IAV" else 1) for name in names], axis=1)


def features_neurokit2(emg_mv: Array, rate_hz: int) -> Array:
    import neurokit2

    band = [neurokit2.signal_filter(each, rate_hz, 20, 450, "butterworth", 4) for each in emg_mv]
    filtered = np.array([neurokit2.signal_filter(each, rate_hz, 51, 49, "butterworth", 2) for each in band])
    rows = []
    for part in windows_of(filtered, rate_hz):
        spectra = [neurokit2.signal_psd(each, rate_hz, "fft", normalize=False) for each in part]
        power = np.array([each["Power"] for each in spectra])
        rows.append(six_features(part, spectra[0]["Frequency"].to_numpy(), power))
    return rows


def tuning_mmtbox(rows: Array, labels: Array, fold_of_row: Array, seed: int, patience: bool = True) -> Array:
    from mmtlab.tasks.strength.algorithms import SVR_SWARM, tuned_svr

    swarm = SVR_SWARM if patience else replace(SVR_SWARM, patience=None)
    svr = tuned_svr(rows, labels, fold_of_row, swarm, seed)[0][-1]
    return [svr.C, svr.gamma]


tuning_mmtbox_full_search = partial(tuning_mmtbox, patience=False)


def cross_validated_mse(rows: Array, labels: Array, fold_of_row: Array, c: float, gamma: float) -> float:
    from sklearn.model_selection import PredefinedSplit, cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MinMaxScaler
    from sklearn.svm import SVR

    model, folds = make_pipeline(MinMaxScaler(), SVR(C=c, gamma=gamma)), PredefinedSplit(fold_of_row)
    return -float(cross_val_score(model, rows, labels, cv=folds, scoring="neg_mean_squared_error").mean())


def tuning_pyswarms(rows: Array, labels: Array, fold_of_row: Array, seed: int) -> Array:
    from pyswarms.single import GlobalBestPSO
    from sklearn.model_selection import PredefinedSplit, cross_val_score
    from sklearn.preprocessing import minmax_scale
    from sklearn.svm import SVR

    scaled, folds = minmax_scale(rows), PredefinedSplit(fold_of_row)  # scaled once, which only speeds it up

    def costs(swarm: Array) -> Array:
        models = (SVR(C=c, gamma=gamma) for c, gamma in 10**swarm)
        return -np.array(
            [
                cross_val_score(m, scaled, labels, cv=folds, scoring="neg_mean_squared_error").mean()
                for m in models
            ]
        )

    np.random.seed(seed)  # noqa: NPY002 (pyswarms draws from the global generator)
    swarm = GlobalBestPSO(10, 2, {"c1": 1.7, "c2": 1.7, "w": 0.65}, (np.array([0.0, -3]), np.array([2.0, 0])))
    return 10 ** swarm.optimize(costs, 100, verbose=False)[1]


def timed(work: Callable[[int], Array], runs: int) -> tuple[float, list[Array]]:
    """The median of warm runs, and their answers."""
    times_s, answers = [], []
    for run in range(runs + 1):
        started_s = time.perf_counter()
        answers.append(work(run))
        times_s.append(time.perf_counter() - started_s)
    return statistics.median(times_s[1:]), answers[1:]


def main(job: str, contestant: str, path: str) -> None:
    data, work = dict(np.load(path)), globals()[f"{job}_{contestant}"]
    if job == "features":
        seconds, answers = timed(lambda _: work(data["emg_mv"], int(data["rate_hz"])), 21)
        answer = np.mean(answers[0], axis=(0, 2)).tolist()
    else:
        table = data["rows"], data["labels"], data["fold_of_row"]
        seconds, answers = timed(lambda seed: work(*table, seed), 3)
        answer = [statistics.median(cross_validated_mse(*table, *settings) for settings in answers)]
    print(json.dumps({"seconds": seconds, "answer": answer}))


if __name__ == "__main__":
    main(*sys.argv[1:])
