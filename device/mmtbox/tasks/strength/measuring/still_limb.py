"""Measuring a limb that keeps still, and the patient's tries at moving it, for grades 0 and 1."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import ATTEMPT, EMG, IMU, REST, Floats, Mask
from mmtbox.signals.cleaning import Cleaned, clean
from mmtbox.signals.emg_artefacts import (
    HISS_SHARE,
    disturbance,
    high_share,
    is_heavily_cleaned,
    is_leak,
    may_be_ringing,
)
from mmtbox.signals.motion import MotionTrack
from mmtbox.signals.muscles import FRAME_S, EmgWindow
from mmtbox.signals.quality import (
    ACTIVE_S,
    FIRING_RATIO,
    RestLevel,
    channel_qualities,
    silent_channel,
)
from mmtbox.tasks.strength.measurements import MeasuredTries
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.results import MeasuredRepetition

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
        self.motion_fault: Fault | None = None
        self.emg_fault: Fault | None = None
        self.range_deg = 0.0
        self._periodic: list[float] = []  # the prime mover's level in each stretch in which it was periodic
        self._baselines_mv: list[float] = []
        self._spreads_mv: list[float] = []
        self._first_up: Floats | None = None
        self._is_heavily_cleaned = False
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
        if tilt_deg > self.range_deg + UNEXPLAINED_TILT_DEG or not np.ptp(accel_g, axis=0).any():
            self.motion_fault = self.motion_fault or Fault(Cause.STUCK, IMU)

    def add_emg(self, window: EmgWindow) -> Cleaned:
        """Notes what is wrong with the prime mover's channel, and returns the stretch cleaned."""
        cleaned, rest, roles = clean(window), self._buffers.rest, self._buffers.roles
        self._is_heavily_cleaned |= is_heavily_cleaned(cleaned)
        if not (rest and roles):
            self.emg_fault = self.emg_fault or Fault(Cause.TOO_SHORT if roles else Cause.NO_PRIME_MOVER)
            return cleaned
        own = roles.prime_mover
        if (cause := channel_qualities(window, cleaned)[own].fault) == Cause.PERIODIC:
            self._periodic.append(float(cleaned.window.strongest_mv(ACTIVE_S)[own]))
        elif cause:
            self.emg_fault = self.emg_fault or Fault(cause, window.stream.channels[own])
        self._note_baseline(window, own)
        self._note_artefacts(cleaned, own, float(rest.level_mv[own]))
        return cleaned

    def _note_baseline(self, window: EmgWindow, own: int) -> None:
        parts = np.array_split(window.raw_mv[own], max(1, round(window.duration_s / SHORTEST_TRY_S)))
        self._baselines_mv += [float(np.median(part)) for part in parts]
        self._spreads_mv += [float(part.std()) for part in parts]

    def _baseline_fault(self) -> Fault | None:
        """Looks for a hump in the baseline. An envelope shows a flicker so, which the band-pass removes."""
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

    def measured(self, number: int, span_s: tuple[float, float]) -> MeasuredTries:
        muscles, rest = self._buffers.muscles, self._buffers.rest
        channels = muscles.stream.channels if muscles else ()
        ratios = (np.max(self.levels_mv, axis=0) / rest.floor_mv).tolist() if rest and self.levels_mv else []
        emg_fault, hides_firing = self.emg_fault, self._hides_firing
        if self._periodic and (roles := self._buffers.roles):
            periodic, level_mv = (
                Fault(Cause.PERIODIC, channels[roles.prime_mover]),
                np.max(self.levels_mv, axis=0),
            )
            hides_firing = hides_firing or periodic
            if level_mv[roles.prime_mover] < ABOVE_INTERFERENCE_RATIO * max(self._periodic):
                emg_fault = emg_fault or periodic
        if self.range_deg >= VISIBLE_DEG:  # Something moved it, so a silent channel does not make it a 0.
            hides_firing = Fault(Cause.TOO_SMALL)
        measured = MeasuredRepetition(
            number=number,
            start_s=round(span_s[0], 3),
            end_s=round(max(span_s), 3),
            range_deg=round(self.range_deg, 1),
            flags=raised_flags(artefact=self._is_heavily_cleaned),
            muscles={name: {"above_rest": round(r, 2)} for name, r in zip(channels, ratios, strict=False)},
        )
        return MeasuredTries(
            measured=measured,
            motion_fault=self.motion_fault,
            emg_fault=emg_fault,
            channels=channels,
            rest=rest,
            tries_s=tuple(self.tries_s),
            starts_s=np.array(self.starts_s),
            levels_mv=np.array(self.levels_mv, np.float32),
            hides_firing=hides_firing or self._baseline_fault(),
            mimics_firing=self._mimics_firing,
        )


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
        """Returns the rounds that are now over, and in which the limb did not lift."""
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
        if loss := self._buffers.loss(IMU, start_s, end_s):
            limb.motion_fault = limb.motion_fault or loss
        elif step == ATTEMPT and motion:
            limb.tries_s.append((start_s, end_s))
            if (first := motion.index_at(start_s)) < (stop := motion.index_at(end_s)):
                limb.add_motion(motion, first, stop)
        if loss := self._buffers.loss(EMG, start_s, end_s):
            limb.emg_fault = limb.emg_fault or loss
        elif muscles:
            runs_mv = limb.add_emg(muscles.between(start_s, end_s)).window.envelope_runs_mv(ACTIVE_S)
            limb.levels_mv += list(np.median(runs_mv, axis=2).T)
            limb.starts_s += [start_s + FRAME_S * run for run in range(runs_mv.shape[1])]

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
        """Finds the pads that came off. One stays loud to the end, but so may a late try."""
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
        buffers, limb = self._buffers, self._limb
        limb.motion_fault = buffers.uncovered(IMU) or limb.motion_fault
        limb.emg_fault = buffers.uncovered(EMG) or limb.emg_fault or self._emg_fault()
        return limb.measured(1, (buffers.start_s, buffers.now_s))

    def _emg_fault(self) -> Fault | None:
        muscles, roles = self._buffers.muscles, self._buffers.roles
        if not muscles or muscles.count < (self._rest_s + SHORTEST_TRY_S) * muscles.stream.rate_hz:
            return Fault(Cause.TOO_SHORT)
        if roles and self._is_loose[roles.prime_mover]:
            return Fault(Cause.LOOSE_PAD, muscles.stream.channels[roles.prime_mover])
        return None
