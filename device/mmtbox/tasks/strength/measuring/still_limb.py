"""Measuring a limb that keeps still, stretch by stretch, for grades 0 and 1."""

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import ATTEMPT, IMU, Floats
from mmtbox.signals.cleaning import Cleaned, clean
from mmtbox.signals.emg_artefacts import disturbance, is_heavily_cleaned, is_leak, may_be_ringing
from mmtbox.signals.motion import MotionTrack
from mmtbox.signals.muscles import FRAME_S, EmgWindow
from mmtbox.signals.quality import ACTIVE_S, FIRING_RATIO, channel_fault
from mmtbox.tasks.strength.measurements import MeasuredTries
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.results import Repetition

# A patient needs at least this long to try. Source: convention.
SHORTEST_TRY_S = 0.9
# A therapist can see a movement of this size, so the limb did not keep still. Source: convention.
VISIBLE_DEG = 5.0
# A sensor that tilts by this much while its gyro shows nothing is stuck. Source: convention.
UNEXPLAINED_TILT_DEG = 10.0
# Transients that come faster than this are no ECG, and may be a single motor unit. Source: convention.
MAX_ECG_HZ = 3.5
# A contraction that is this many times a steady periodic interference is not that interference.
# Source: convention.
ABOVE_INTERFERENCE_RATIO = 8.0
# A baseline that rises and falls by more than this many times the raw signal's usual SD may be an envelope's
# flicker. An ECG moves the baseline less than that. Source: convention.
HUMP_RATIO = 1.5


class StillLimb:
    """Gathers what the sensors show, and the first fault of each kind."""

    def __init__(self, buffers: SensorBuffers) -> None:
        self._buffers = buffers
        self.tries_s: list[tuple[float, float]] = []
        self.starts_s: list[float] = []
        self.levels_mv: list[Floats] = []
        self.fault: Fault | None = None
        self.range_deg = 0.0
        self._periodic: list[tuple[Fault, int, float]] = []  # with its channel and its level
        self._baselines_mv: list[float] = []
        self._spreads_mv: list[float] = []
        self._first_up: Floats | None = None
        self._is_stuck = self._is_heavily_cleaned = False
        self._hides_firing: Fault | None = None
        self._mimics_firing: Fault | None = None

    def add_motion(self, track: MotionTrack, first: int, stop: int) -> None:
        """Makes sure that the limb, and not the sensor, is what kept still."""
        poses, accel_g = track.poses.rows(first, stop), track.accel_g(first, stop)
        farthest = poses[np.linalg.norm(poses - poses[0], axis=1).argmax()]
        self.range_deg = max(self.range_deg, float(np.linalg.norm(poses - farthest, axis=1).max()))
        ups = np.array([part.mean(axis=0) for part in np.array_split(accel_g, min(5, len(accel_g)))])
        if self._first_up is None:
            self._first_up = ups[0]
        tilt_deg = np.degrees(np.linalg.norm(ups - self._first_up, axis=1).max())
        self._is_stuck |= bool(tilt_deg > UNEXPLAINED_TILT_DEG or not np.ptp(accel_g, axis=0).any())

    def add_emg(self, window: EmgWindow) -> Cleaned:
        cleaned, rest, roles = clean(window), self._buffers.rest, self._buffers.roles
        fault = channel_fault(window, cleaned)
        if fault and fault.code == Cause.PERIODIC:
            channel = window.stream.channels.index(fault.source or "")
            self._periodic.append((fault, channel, float(cleaned.window.strongest_mv(ACTIVE_S)[channel])))
        else:
            self.fault = self.fault or fault
        self._is_heavily_cleaned |= is_heavily_cleaned(cleaned)
        if rest and roles:
            self._note_baseline(window, roles.prime_mover)
            self._note_artefacts(cleaned, roles.prime_mover, float(rest.level_mv[roles.prime_mover]))
        return cleaned

    def _note_baseline(self, window: EmgWindow, own: int) -> None:
        parts = np.array_split(window.raw_mv[own], max(1, round(window.duration_s / SHORTEST_TRY_S)))
        self._baselines_mv += [float(np.median(part)) for part in parts]
        self._spreads_mv += [float(part.std()) for part in parts]

    def _baseline_fault(self) -> Fault | None:
        """An envelope shows a flicker as a hump in its baseline, which the band-pass takes away."""
        roles, muscles = self._buffers.roles, self._buffers.muscles
        if not (self._baselines_mv and roles and muscles):
            return None
        baselines_mv = np.array(self._baselines_mv)
        before_mv = np.minimum.accumulate(baselines_mv)
        after_mv = np.minimum.accumulate(baselines_mv[::-1])[::-1]
        hump_mv = (baselines_mv - np.maximum(before_mv, after_mv)).max()
        if hump_mv <= HUMP_RATIO * np.median(self._spreads_mv):
            return None
        return Fault(Cause.BASELINE, muscles.stream.channels[roles.prime_mover])

    def _note_artefacts(self, cleaned: Cleaned, own: int, rest_mv: float) -> None:
        name = cleaned.stream.channels[own]
        if code := disturbance(cleaned, own):
            self._hides_firing = self._mimics_firing = Fault(code, name)
        transients = np.count_nonzero(np.diff(cleaned.is_transient[own])) / 2
        if transients > MAX_ECG_HZ * cleaned.window.duration_s:
            self._hides_firing = Fault(Cause.KNOCKS, name)
        levels_mv = np.median(cleaned.window.envelope_runs_mv(ACTIVE_S)[own], axis=1)
        if levels_mv.max() < FIRING_RATIO * rest_mv:
            return
        strongest_s = cleaned.start_s + FRAME_S * int(levels_mv.argmax())
        strongest = cleaned.between(strongest_s, strongest_s + ACTIVE_S)
        if is_leak(cleaned, own):
            self._mimics_firing = Fault(Cause.COPIED, name)
        elif may_be_ringing(strongest, own):
            self._mimics_firing = Fault(Cause.KNOCKS, name)
        elif code := disturbance(strongest, own):
            self._mimics_firing = Fault(code, name)

    @property
    def motion_fault(self) -> Fault | None:
        if self.range_deg >= VISIBLE_DEG:
            return Fault(Cause.TOO_SMALL)
        return Fault(Cause.STUCK, IMU) if self._is_stuck else None

    def measured(self, number: int, span_s: tuple[float, float], fault: Fault | None) -> MeasuredTries:
        muscles, rest = self._buffers.muscles, self._buffers.rest
        channels = muscles.stream.channels if muscles else ()
        ratios = (np.max(self.levels_mv, axis=0) / rest.floor_mv).tolist() if rest and self.levels_mv else []
        hides_firing = self._hides_firing
        for periodic, channel, level_mv in self._periodic:
            hides_firing = hides_firing or periodic
            if np.max(self.levels_mv, axis=0)[channel] < ABOVE_INTERFERENCE_RATIO * level_mv:
                fault = fault or periodic
        plain = Repetition(
            number=number,
            start_s=round(span_s[0], 3),
            end_s=round(max(span_s), 3),
            range_deg=round(self.range_deg, 1),
            step=ATTEMPT,
            flags=raised_flags(artefact=self._is_heavily_cleaned),
            muscles={name: {"above_rest": round(r, 2)} for name, r in zip(channels, ratios, strict=False)},
        )
        return MeasuredTries(
            plain=plain,
            fault=fault,
            channels=channels,
            rest=rest,
            tries_s=tuple(self.tries_s),
            starts_s=np.array(self.starts_s),
            levels_mv=np.array(self.levels_mv, np.float32),
            hides_firing=hides_firing or self._baseline_fault(),
            mimics_firing=self._mimics_firing,
        )
