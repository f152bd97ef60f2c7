"""An exam's angle, force and sEMG envelopes as SVG paths: for each repetition, and for the whole exam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from mmtbox.core.result import Result
from mmtbox.core.settings import Settings
from mmtbox.core.streams import EMG, FORCE, GYRO, IMU, Floats, Run
from mmtbox.signals.filters import EmgFilter
from mmtbox.signals.force import PEAK_MEDIAN_S, ZERO_MEDIAN_S
from mmtbox.signals.motion import POSE_DELAY_S, pose_smoothing
from mmtbox.signals.muscles import FRAME_S, EmgWindow
from mmtbox.signals.orientation import GyroBias, lengths
from mmtbox.signals.outliers import OutlierFilter
from mmtbox.tasks.strength.model import resolve_signal
from mmtlab.archive.archive import CorrectedExam
from mmtlab.pages.sketches import round_up

WIDTH, HEIGHT, MAX_POINTS = 200, 50, 100
MARGIN_S = 0.4
LANE_WIDTH, LANE_MARGIN_S = 1000, 1.5  # of the whole exam's chart, which has a point for each unit of width
LOWEST_TOP_N = 20  # so that a pad's noise stays a flat line
PIECE_FRAMES = 2000


@dataclass(frozen=True)
class Trace:
    """One repetition's lines, as SVG paths. A line breaks where samples were lost."""

    angle: str
    envelopes: list[str]


@dataclass(frozen=True)
class Lane:
    """One quantity through the whole exam, from 0 to `top`. `paths` are by the name of their channel."""

    title: str
    unit: str
    top: float
    paths: dict[str, str]


@dataclass(frozen=True)
class Traces:
    """An exam's drawings, which all share their scales. The lanes run over `span_s`."""

    muscles: tuple[str, ...]
    top_deg: float
    top_mv: float
    by_number: dict[int, Trace]
    span_s: tuple[float, float]
    lanes: list[Lane]


def traces_of(corrected: CorrectedExam) -> Traces:
    exam = corrected.exam
    recording = corrected.samples()
    settings = Settings(exam=exam.settings.exam, signal=resolve_signal(exam.settings.signal, None))
    angles = _angles(recording.streams.get(IMU, ()), settings, exam.results)
    envelopes = [_envelopes(run, settings) for run in recording.streams.get(EMG, ())]
    spans = {each.number: (each.start_s - MARGIN_S, each.end_s + MARGIN_S) for each in exam.results}
    top_deg = max([exam.settings.exam.target_range_deg, *(each.range_deg for each in exam.repetitions)])
    # A clipped or hum-ridden lift must not flatten the others.
    sound = [spans[each.number] for each in exam.results if not each.fault] or spans.values()
    top_mv = max([0.05, *(_peak(envelopes, span) for span in sound)])
    muscles = range(1, len(recording.muscles) + 1)
    by_number = {
        number: Trace(_path(angles, 1, span, top_deg), [_path(envelopes, m, span, top_mv) for m in muscles])
        for number, span in spans.items()
    }
    if not (spans and recording.streams):
        return Traces(recording.muscles, top_deg, top_mv, by_number, (0, 0), [])
    starts_s, ends_s = zip(*spans.values(), strict=True)
    whole_s = min(starts_s) - LANE_MARGIN_S, max(ends_s) + LANE_MARGIN_S
    forces = _forces(recording.streams.get(FORCE, ()))
    lanes = [
        _lane("Angle", "°", angles, ["angle"], whole_s, max(top_deg, _peak(angles, whole_s))),
        _lane("Force", " N", forces, ["force"], whole_s, max(LOWEST_TOP_N, _peak(forces, whole_s))),
        _lane("Muscle activity (sEMG)", " mV", envelopes, recording.muscles, whole_s, top_mv),
    ]
    drawn = [each for each in lanes if any(each.paths.values())]
    return Traces(recording.muscles, top_deg, top_mv, by_number, whole_s, drawn)


def _lane(
    title: str, unit: str, runs: list[Floats], names: Sequence[str], span_s: tuple[float, float], peak: float
) -> Lane:
    top = round_up(peak)
    paths = {
        name: _path(runs, column, span_s, top, LANE_WIDTH, LANE_WIDTH) for column, name in enumerate(names, 1)
    }
    return Lane(title, unit, top, paths)


def _peak(runs: list[Floats], span_s: tuple[float, float]) -> float:
    return max((float(_within(run, span_s)[:, 1:].max(initial=0)) for run in runs), default=0.0)


def _forces(runs: Sequence[Run]) -> list[Floats]:
    """For each run, rows of time and force: without knocks, from the pad's zero, and with a push upwards."""
    if not runs:
        return []

    def median_n(run: Run, length_s: float) -> Floats:
        size = round(length_s / run.period_s) | 1
        return np.asarray(scipy.ndimage.median_filter(run.values[:][:, 0], size, mode="nearest"))

    steady_n = np.concatenate([median_n(run, ZERO_MEDIAN_S) for run in runs])
    away_n = steady_n - steady_n[0]
    sign = 1 if away_n.max() >= -away_n.min() else -1  # Some cells count a push as negative.
    zero_n = np.percentile(sign * steady_n, 10)
    return [
        np.column_stack([run.part(0, len(run)).times_s(), sign * median_n(run, PEAK_MEDIAN_S) - zero_n])
        for run in runs
    ]


def _angles(runs: Sequence[Run], settings: Settings, results: Sequence[Result]) -> list[Floats]:
    """For each run, rows of time and of the limb's turn from where it lay before the latest result."""
    if not runs:
        return []
    rate_hz, traced = runs[0].stream.rate_hz, []
    bias = GyroBias(runs[0].values[: round(settings.exam.rest_s * rate_hz)].astype(float), rate_hz)
    pauses_s = [
        (max(end_s, each.start_s - LANE_MARGIN_S), each.start_s)
        for each, end_s in zip(results, [-math.inf, *(each.end_s for each in results)], strict=False)
        if each.start_s > end_s + FRAME_S  # Or it is a push that goes on from a lift, with the limb still up.
    ]
    for run in runs:
        block, outliers = run.part(0, len(run)), OutlierFilter()
        values = np.vstack([each.values for each in (outliers.push(block), outliers.flush()) if each])
        turned_deg = np.cumsum((values[:, GYRO] - bias.follow(values)) * run.period_s, axis=0)
        poses, times_s = pose_smoothing(rate_hz)(turned_deg), block.times_s() - POSE_DELAY_S
        origins, speeds = np.zeros(len(poses), int), lengths(np.diff(poses, axis=0))
        for pause_s in pauses_s:
            first, stop = times_s[1:].searchsorted(pause_s)
            if first < stop:
                stillest = first + int(speeds[first:stop].argmin())
                origins[stillest] = stillest
        traced.append(np.column_stack([times_s, lengths(poses - poses[np.maximum.accumulate(origins)])]))
    return traced


def _envelopes(run: Run, settings: Settings) -> Floats:
    frame, emg_filter = round(FRAME_S * run.stream.rate_hz), EmgFilter(run.stream.rate_hz, settings.signal)
    size = frame * PIECE_FRAMES
    blocks = (run.part(first, first + size) for first in range(0, len(run), size))
    envelope_mv = np.vstack(
        [EmgWindow(run.stream, each.values.T, emg_filter(each.values).T).envelope_mv.T for each in blocks]
    )
    times_s = run.start_s + (np.arange(len(envelope_mv)) + 0.5) * frame * run.period_s
    return np.column_stack([times_s, envelope_mv])


def _within(rows: Floats, span_s: tuple[float, float]) -> Floats:
    return rows[slice(*np.searchsorted(rows[:, 0], span_s))]


def _path(
    runs: list[Floats],
    column: int,
    span_s: tuple[float, float],
    top: float,
    width: int = WIDTH,
    points: int = MAX_POINTS,
) -> str:
    parts = []
    for rows in (_within(run, span_s) for run in runs):
        if len(rows):
            edges = np.linspace(0, len(rows), min(len(rows), points) + 1).astype(int)
            rows = np.add.reduceat(rows, edges[:-1]) / np.diff(edges)[:, None]
            x = width * (rows[:, 0] - span_s[0]) / (span_s[1] - span_s[0])
            y = 1 + (HEIGHT - 2) * (1 - np.clip(rows[:, column] / top, 0, 1))
            parts.append("M" + " ".join(map("{:.0f},{:.1f}".format, x.tolist(), y.tolist())))
    return "".join(parts)
