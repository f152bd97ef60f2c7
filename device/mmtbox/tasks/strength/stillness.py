"""Grades 0 and 1: watching an arm that has not moved, for as long as the exam lasts."""

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import IMU, Floats
from mmtbox.signals.motion import MotionTrack
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.quality import above_rest, channel_fault

STRETCH_S, OVERLAP_S = 5.0, 0.5
SHORTEST_ATTEMPT_S = 0.9
VISIBLE_DEG = 5.0
UNEXPLAINED_TILT_DEG = 15.0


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


class MuscleWatch:
    """Keeps the strongest contraction and the first fault since the rest."""

    def __init__(self, track: MuscleTrack, rest_s: float) -> None:
        self._track = track
        self._stretches = _Stretches(rest_s, track.stream.rate_hz)
        self._enough = (rest_s + SHORTEST_ATTEMPT_S) * track.stream.rate_hz
        self.rise: Floats = np.zeros(len(track.stream.channels))
        self.fault: Fault | None = None

    def update(self, floor_mv: Floats, final: bool = False) -> None:
        for first, stop in self._stretches.take(self._track.count, final):
            window = self._track.window(first, stop)
            self.fault = self.fault or channel_fault(window)[0]
            self.rise = np.maximum(self.rise, above_rest(window, floor_mv))
        if final and self._track.count < self._enough:
            self.fault = self.fault or Fault("too_short")


class MotionWatch:
    """Makes sure that the arm, and not the sensor, is what kept still."""

    def __init__(self, track: MotionTrack) -> None:
        self._track = track
        self._stretches = _Stretches(0, track.rate_hz)
        self._first_up: Floats | None = None
        self.range_deg = 0.0
        self._stuck = False

    @property
    def fault(self) -> Fault | None:
        if self.range_deg >= VISIBLE_DEG:
            return Fault("too_small")
        return Fault("stuck", IMU) if self._stuck else None

    def update(self, final: bool = False) -> None:
        for first, stop in self._stretches.take(self._track.poses.count, final):
            poses, accel_g = self._track.poses.rows(first, stop), self._track.accel_g(first, stop)
            farthest = poses[np.linalg.norm(poses - poses[0], axis=1).argmax()]
            self.range_deg = max(self.range_deg, float(np.linalg.norm(poses - farthest, axis=1).max()))
            ups = np.array([part.mean(axis=0) for part in np.array_split(accel_g, min(5, len(accel_g)))])
            if self._first_up is None:
                self._first_up = ups[0]
            tilt_deg = np.degrees(np.linalg.norm(ups - self._first_up, axis=1).max())
            self._stuck |= bool(tilt_deg > UNEXPLAINED_TILT_DEG or not np.ptp(accel_g, axis=0).any())
