"""Each repetition's angle and sEMG envelopes, as points for a small drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.settings import Settings
from mmtbox.core.streams import EMG, IMU, Block, Floats, Run
from mmtbox.formats.recording import blocks_of
from mmtbox.signals.filters import EmgFilter
from mmtbox.signals.motion import POSE_DELAY_S, MotionTrack
from mmtbox.signals.muscles import FRAME_S, EmgWindow
from mmtbox.tasks.strength.model import resolve_signal
from mmtlab.archive.archive import CorrectedExam

WIDTH, HEIGHT, MAX_POINTS = 200, 50, 100
MARGIN_S = 0.4
PIECE_FRAMES = 2000


@dataclass(frozen=True)
class Trace:
    """One repetition's lines, as SVG paths. A line breaks where samples were lost."""

    angle: str
    envelopes: list[str]


@dataclass(frozen=True)
class Traces:
    """An exam's drawings, which all share their scales."""

    muscles: tuple[str, ...]
    top_deg: float
    top_mv: float
    by_number: dict[int, Trace]


def traces_of(corrected: CorrectedExam) -> Traces:
    exam = corrected.exam
    recording = corrected.samples()
    settings = Settings(exam=exam.settings.exam, signal=resolve_signal(exam.settings.signal, None))
    angles = _angles(recording.streams.get(IMU, ()), settings)
    envelopes = [_envelopes(run, settings) for run in recording.streams.get(EMG, ())]
    spans = {each.number: (each.start_s - MARGIN_S, each.end_s + MARGIN_S) for each in exam.results}
    top_deg = max([exam.settings.exam.target_range_deg, *(each.range_deg for each in exam.repetitions)])
    # A clipped or hum-ridden lift must not flatten the others.
    sound = [spans[each.number] for each in exam.results if not each.fault] or spans.values()
    peaks_mv = (float(_within(run, span)[:, 1:].max(initial=0)) for run in envelopes for span in sound)
    top_mv = max([0.05, *peaks_mv])
    muscles = range(1, len(recording.muscles) + 1)
    by_number = {
        number: Trace(_path(angles, 1, span, top_deg), [_path(envelopes, m, span, top_mv) for m in muscles])
        for number, span in spans.items()
    }
    return Traces(recording.muscles, top_deg, top_mv, by_number)


def _angles(runs: Sequence[Run], settings: Settings) -> list[Floats]:
    """For each run, rows of time and angle."""
    if not runs:
        return []
    rows: list[Floats] = []
    track = MotionTrack(runs[0].stream.rate_hz, settings, lambda traced: rows.append(traced[:, :2]))
    for run in runs:
        for block in blocks_of([run], 1.0):
            assert isinstance(block, Block)
            track.push(block)
        track.interrupt(Cause.LOST_SAMPLES)
    traced = np.vstack(rows) - [POSE_DELAY_S, 0]
    return np.split(traced, np.cumsum([len(run) for run in runs[:-1]], dtype=int))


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


def _path(runs: list[Floats], column: int, span_s: tuple[float, float], top: float) -> str:
    parts = []
    for rows in (_within(run, span_s) for run in runs):
        if len(rows):
            rows = np.array([part.mean(axis=0) for part in np.array_split(rows, min(len(rows), MAX_POINTS))])
            x = WIDTH * (rows[:, 0] - span_s[0]) / (span_s[1] - span_s[0])
            y = 1 + (HEIGHT - 2) * (1 - np.clip(rows[:, column] / top, 0, 1))
            parts.append("M" + " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(x, y, strict=True)))
    return "".join(parts)
