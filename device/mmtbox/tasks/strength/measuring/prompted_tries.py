"""Measuring rounds of "Try now" and "Relax"."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mmtbox.core.streams import ATTEMPT, EMG, IMU, REST
from mmtbox.signals.muscles import FRAME_S
from mmtbox.signals.quality import ACTIVE_S
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.measuring.still_limb import SHORTEST_TRY_S, StillLimb

# The patient is asked to try this many times in a round. Source: convention.
TRIES = 3
# No more than this is measured of one try. Source: convention.
LONGEST_TRY_S = 10.0
# No more than this is measured of the rest after a try. Source: convention.
LONGEST_REST_S = 3.0
# At the end of an exam this much is left out, since the streams never end on one sample. Source: convention.
RAGGED_END_S = 0.2
# A limb that moves this many times the smallest range has made a lift, and not a try. Source: convention.
LIFTED_RATIO = 1.5

_LONGEST_S = {ATTEMPT: LONGEST_TRY_S, REST: LONGEST_REST_S}


@dataclass
class _Span:
    step: str
    start_s: float
    end_s: float


@dataclass
class Round:
    start_s: float
    end_s: float
    limb: StillLimb
    prompts: int = 0


class PromptedTries:
    def __init__(self, buffers: SensorBuffers, min_range_deg: float) -> None:
        self._buffers, self._min_range_deg = buffers, min_range_deg
        self._spans: deque[_Span] = deque()
        self._round: Round | None = None

    @property
    def under_way(self) -> bool:
        return self._round is not None or any(span.step == ATTEMPT for span in self._spans)

    def prompt(self, step: str, time_s: float) -> None:
        if self._spans:
            self._spans[-1].end_s = min(self._spans[-1].end_s, time_s)
        self._spans.append(_Span(step, time_s, time_s + _LONGEST_S.get(step, 0.0)))

    def take(self, final: bool) -> list[Round]:
        """The rounds that are now over, and in which the limb did not lift."""
        buffers, rounds = self._buffers, []
        while self._spans:
            span = self._spans[0]
            if not (final or (buffers.has_emg_until(span.end_s) and buffers.has_motion_until(span.end_s))):
                break
            self._spans.popleft()
            if final:
                span.end_s = min(span.end_s, buffers.now_s - RAGGED_END_S)
            rounds += self._add(span)
        return rounds + self._close() if final else rounds

    def _add(self, span: _Span) -> list[Round]:
        if span.step not in _LONGEST_S:
            return self._close()
        if span.step == ATTEMPT:
            self._round = self._round or Round(span.start_s, span.end_s, StillLimb(self._buffers))
            self._round.prompts += 1
        if (current := self._round) is None:
            return []
        current.end_s = max(current.end_s, span.end_s)
        if span.end_s - span.start_s >= SHORTEST_TRY_S:
            self._measure(current.limb, span.step, span.start_s, span.end_s)
        return self._close() if span.step == REST and current.prompts >= TRIES else []

    def _measure(self, limb: StillLimb, step: str, start_s: float, end_s: float) -> None:
        motion, muscles = self._buffers.motion, self._buffers.muscles
        if loss := self._buffers.loss(IMU, start_s, end_s) or self._buffers.loss(EMG, start_s, end_s):
            limb.fault = limb.fault or loss
            return
        assert motion and muscles
        runs_mv = limb.add_emg(muscles.between(start_s, end_s)).window.envelope_runs_mv(ACTIVE_S)
        limb.levels_mv += list(np.median(runs_mv, axis=2).T)
        limb.starts_s += [start_s + FRAME_S * run for run in range(runs_mv.shape[1])]
        if step == REST:
            return
        limb.tries_s.append((start_s, end_s))
        if (first := motion.index_at(start_s)) < (stop := motion.index_at(end_s)):
            limb.add_motion(motion, first, stop)

    def _close(self) -> list[Round]:
        current, self._round = self._round, None
        if current is None or current.limb.range_deg >= LIFTED_RATIO * self._min_range_deg:
            return []
        return [current]
