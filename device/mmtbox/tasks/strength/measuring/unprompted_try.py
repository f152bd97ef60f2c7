"""Measuring a recording that has no prompts and no movement, as one long try."""

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import EMG, IMU, Floats, Mask
from mmtbox.signals.emg_artefacts import HISS_SHARE, high_share
from mmtbox.signals.quality import ACTIVE_S, FIRING_RATIO
from mmtbox.tasks.strength.measurements import MeasuredTries
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.measuring.still_limb import SHORTEST_TRY_S, StillLimb

# The recording is measured in stretches of this length, so that memory stays flat. Source: convention.
STRETCH_S = 5.0
# Stretches overlap by this much, so that no contraction is cut in two. Source: convention.
OVERLAP_S = 0.5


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
    def __init__(self, buffers: SensorBuffers, rest_s: float) -> None:
        self._buffers, self._rest_s = buffers, rest_s
        self._stretches: dict[str, _Stretches] = {}
        self._limb = StillLimb(buffers)
        self._strongest_mv: Floats = np.zeros(1)
        self._ends_in_hiss: Mask = np.zeros(0, bool)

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
                self._limb.tries_mv = [self._strongest_mv]
                last = cleaned.between(cleaned.window.duration_s - 1, cleaned.window.duration_s)
                loud_mv = np.maximum(FIRING_RATIO * rest.level_mv, self._strongest_mv / 2)
                self._ends_in_hiss = (last.window.level_mv > loud_mv) & (high_share(last) > HISS_SHARE)

    def measured(self) -> MeasuredTries:
        self.update(final=True)
        span_s = (self._buffers.start_s, self._buffers.now_s)
        return self._limb.measured(1, span_s, self._fault(), is_prompted=False)

    def _fault(self) -> Fault | None:
        buffers, muscles, roles = self._buffers, self._buffers.muscles, self._buffers.roles
        if not (buffers.motion and muscles):
            return buffers.first_gap or Fault("no_signal", EMG if buffers.motion else IMU)
        if fault := buffers.first_gap or buffers.uncovered() or self._limb.fault:
            return fault
        if muscles.count < (self._rest_s + SHORTEST_TRY_S) * muscles.stream.rate_hz:
            return Fault("too_short")
        if self._limb.motion_fault:
            return self._limb.motion_fault
        if roles and self._ends_in_hiss[roles.prime_mover]:
            return Fault("loose_pad", muscles.stream.channels[roles.prime_mover])
        return None
