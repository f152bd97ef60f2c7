"""Measuring tries at moving a limb that keeps still, with prompts or without."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import ATTEMPT, EMG, IMU, REST, Floats, Mask
from mmtbox.signals.cleaning import Cleaned
from mmtbox.signals.emg_artefacts import HISS_SHARE, high_share
from mmtbox.signals.muscles import FRAME_S
from mmtbox.signals.quality import ACTIVE_S, FIRING_RATIO, RestLevel, silent_channel
from mmtbox.tasks.strength.measurements import MeasuredTries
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

_LONGEST_S: dict[str, float] = {ATTEMPT: LONGEST_TRY_S, REST: LONGEST_REST_S}

# The recording is measured in stretches of this length, so that memory stays flat. Source: convention.
STRETCH_S = 5.0
# Stretches overlap by this much, so that no contraction is cut in two. Source: convention.
OVERLAP_S = 0.5
# A channel that stays loud for this long, up to the very end, may have a loose pad. Source: convention.
UNRELAXED_S = 4.0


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
    """Measures rounds of "Try now" and "Relax"."""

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


class _Stretches:
    """Cuts a growing count of samples into overlapping stretches, at counts that are fixed in advance."""

    def __init__(self, start_s: float, rate_hz: float) -> None:
        self._done = round(start_s * rate_hz)
        self._length, self._overlap = round(STRETCH_S * rate_hz), round(OVERLAP_S * rate_hz)

    def take(self, count: int, final: bool) -> list[tuple[int, int]]:
        stretches = []
        while count >= self._done + self._length or (final and count > self._done):
            stop = min(count, self._done + self._length)
            stretches.append((max(0, min(self._done - self._overlap, stop - self._length)), stop))
            self._done = stop
        return stretches


class UnpromptedTry:
    """Measures a recording that has no prompts and no movement, as one long try."""

    def __init__(self, buffers: SensorBuffers, rest_s: float) -> None:
        self._buffers, self._rest_s = buffers, rest_s
        self._stretches: dict[str, _Stretches] = {}
        self._limb = StillLimb(buffers)
        self._strongest_mv: Floats = np.zeros(1)
        self._is_loose: Mask = np.zeros(0, bool)

    def update(self, final: bool = False) -> None:
        motion, muscles, rest = self._buffers.motion, self._buffers.muscles, self._buffers.rest
        if motion:
            stretches = self._stretches.setdefault(IMU, _Stretches(0, motion.rate_hz))
            for first, stop in stretches.take(motion.poses.count, final):
                self._limb.add_motion(motion, first, stop)
        if muscles and rest:
            stretches = self._stretches.setdefault(EMG, _Stretches(self._rest_s, muscles.stream.rate_hz))
            for first, stop in stretches.take(muscles.count, final):
                cleaned = self._limb.add_emg(muscles.window(first, stop))
                self._strongest_mv = np.maximum(self._strongest_mv, cleaned.window.strongest_mv(ACTIVE_S))
                self._limb.levels_mv = [self._strongest_mv]
                self._is_loose = self._ends_as_a_loose_pad(cleaned, rest)

    def _ends_as_a_loose_pad(self, cleaned: Cleaned, rest: RestLevel) -> Mask:
        """A pad that comes off stays loud to the end. That alone is no proof, since so may a late try."""
        end_s = cleaned.window.duration_s
        last, unrelaxed = (cleaned.between(end_s - length_s, end_s) for length_s in (1.0, UNRELAXED_S))
        loud_mv = np.maximum(FIRING_RATIO * rest.level_mv, self._strongest_mv / 2)
        never_relaxes = (unrelaxed.window.moving_rms_mv(ACTIVE_S).min(axis=1) > loud_mv) & (
            end_s >= UNRELAXED_S
        )
        is_alone = silent_channel(last.window, self._strongest_mv / rest.floor_mv) is not None
        return np.asarray(
            (last.window.level_mv > loud_mv) & ((high_share(last) > HISS_SHARE) | never_relaxes | is_alone)
        )

    def measured(self) -> MeasuredTries:
        self.update(final=True)
        span_s = (self._buffers.start_s, self._buffers.now_s)
        return self._limb.measured(1, span_s, self._fault())

    def _fault(self) -> Fault | None:
        buffers, muscles, roles = self._buffers, self._buffers.muscles, self._buffers.roles
        if not (buffers.motion and muscles):
            return buffers.first_gap or Fault(Cause.NO_SIGNAL, EMG if buffers.motion else IMU)
        if fault := buffers.first_gap or buffers.uncovered() or self._limb.fault:
            return fault
        if muscles.count < (self._rest_s + SHORTEST_TRY_S) * muscles.stream.rate_hz:
            return Fault(Cause.TOO_SHORT)
        if self._limb.motion_fault:
            return self._limb.motion_fault
        if roles and self._is_loose[roles.prime_mover]:
            return Fault(Cause.LOOSE_PAD, muscles.stream.channels[roles.prime_mover])
        return None
