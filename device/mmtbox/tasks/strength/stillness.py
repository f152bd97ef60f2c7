"""Grades 0 and 1 with no prompts to go by: a still arm as one long attempt."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import ATTEMPT, EMG, IMU, Floats, Mask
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
from mmtbox.signals.muscles import FRAME_S
from mmtbox.signals.quality import ACTIVE_RATIO, ACTIVE_S, RestLevel, above_rest, channel_fault
from mmtbox.tasks.strength.activity import FIRING_RATIO, is_crosstalk
from mmtbox.tasks.strength.feeds import Feeds
from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import FLICKER, SILENT, Ruling

STRETCH_S, OVERLAP_S = 5.0, 0.5
SHORTEST_ATTEMPT_S = 0.9
VISIBLE_DEG = 5.0
UNEXPLAINED_TILT_DEG = 10.0
KNOCKS_PER_S = 3.5  # more than any heart: perhaps a single motor unit


class MotionWatch:
    """Makes sure that the arm, and not the sensor, is what kept still."""

    def __init__(self) -> None:
        self._first_up: Floats | None = None
        self.range_deg = 0.0
        self._stuck = False

    @property
    def fault(self) -> Fault | None:
        if self.range_deg >= VISIBLE_DEG:
            return Fault("too_small")
        return Fault("stuck", IMU) if self._stuck else None

    def look_at(self, track: MotionTrack, first: int, stop: int) -> None:
        poses, accel_g = track.poses.rows(first, stop), track.accel_g(first, stop)
        farthest = poses[np.linalg.norm(poses - poses[0], axis=1).argmax()]
        self.range_deg = max(self.range_deg, float(np.linalg.norm(poses - farthest, axis=1).max()))
        ups = np.array([part.mean(axis=0) for part in np.array_split(accel_g, min(5, len(accel_g)))])
        if self._first_up is None:
            self._first_up = ups[0]
        tilt_deg = np.degrees(np.linalg.norm(ups - self._first_up, axis=1).max())
        self._stuck |= bool(tilt_deg > UNEXPLAINED_TILT_DEG or not np.ptp(accel_g, axis=0).any())


class Doubts:
    """What cleaning found in a still limb's sEMG, and whether that leaves a 0 or a 1 standing."""

    def __init__(self, test: MuscleTest) -> None:
        self._test = test
        self.artefact = False
        self._against: dict[Ruling, Fault] = {}

    def look_at(self, cleaned: Cleaned, rest: RestLevel) -> None:
        self.artefact |= is_heavily_cleaned(cleaned)
        if (roles := self._test.roles(cleaned.stream.channels)) is None:
            return
        own, name = roles.prime_mover, cleaned.stream.channels[roles.prime_mover]
        if code := disturbance(cleaned, own):
            self._against |= dict.fromkeys((SILENT, FLICKER), Fault(code, name))
        knocks = np.count_nonzero(np.diff(cleaned.is_transient[own])) / 2
        if knocks > KNOCKS_PER_S * cleaned.window.duration_s:
            self._against[SILENT] = Fault("knocks", name)
        levels_mv = np.median(cleaned.window.envelope_runs_mv(ACTIVE_S)[own], axis=1)
        if levels_mv.max() < FIRING_RATIO * rest.level_mv[own]:
            return
        strongest_s = cleaned.start_s + FRAME_S * int(levels_mv.argmax())
        strongest = cleaned.between(strongest_s, strongest_s + ACTIVE_S)
        if is_leak(cleaned, own):
            self._against[FLICKER] = Fault("copied", name)
        elif may_be_ringing(strongest, own):
            self._against[FLICKER] = Fault("knocks", name)
        elif code := disturbance(strongest, own):
            self._against[FLICKER] = Fault(code, name)

    def on(self, verdict: Ruling | Fault) -> Ruling | Fault:
        return self._against.get(verdict, verdict) if isinstance(verdict, Ruling) else verdict


def still_entry(
    span_s: tuple[float, float],
    range_deg: float,
    verdict: Ruling | Fault,
    above_rest: Mapping[str, float],
    artefact: bool = False,
) -> Repetition:
    """The grader gives it its number."""
    entry = Repetition(
        number=0,
        start_s=round(span_s[0], 3),
        end_s=round(max(span_s), 3),
        range_deg=round(range_deg, 1),
        step=ATTEMPT,
        flags=raised_flags(artefact=artefact),
        muscles={muscle: {"above_rest": round(ratio, 2)} for muscle, ratio in above_rest.items()},
    )
    if isinstance(verdict, Fault):
        return entry.withheld_for(verdict)
    return replace(entry.ruled(verdict), flags=("confirm_by_touch", *entry.flags))


def silence(rest: RestLevel, muscles: Sequence[str]) -> Ruling | Fault:
    """A 0, unless a bad rest could have hidden a flicker, or have been one."""
    faults = (Fault(v.fault, m) for m, v in zip(muscles, rest.verdicts, strict=True) if v.fault)
    return next(faults, SILENT)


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


class LongAttempt:
    """Keeps the prime mover's strongest contraction, and the first fault, since the rest."""

    def __init__(self, feeds: Feeds, test: MuscleTest, rest_s: float) -> None:
        self._feeds, self._test, self._rest_s = feeds, test, rest_s
        self._stretches: dict[str, _Stretches] = {}
        self._motion = MotionWatch()
        self._rise: Floats = np.zeros(1)
        self._fault: Fault | None = None
        self._doubts = Doubts(test)
        self._ends_in_hiss: Mask = np.zeros(0, bool)

    def update(self, final: bool = False) -> None:
        motion, muscles, rest = self._feeds.motion, self._feeds.muscles, self._feeds.rest
        if motion:
            stretches = self._stretches.setdefault(IMU, _Stretches(0, motion.rate_hz))
            for first, stop in stretches.take(motion.poses.count, final):
                self._motion.look_at(motion, first, stop)
        if muscles and rest:
            stretches = self._stretches.setdefault(EMG, _Stretches(self._rest_s, muscles.stream.rate_hz))
            for first, stop in stretches.take(muscles.count, final):
                window = muscles.window(first, stop)
                cleaned = clean(window)
                self._fault = self._fault or channel_fault(window, cleaned)
                self._rise = np.maximum(self._rise, above_rest(cleaned.window, rest.floor_mv))
                self._doubts.look_at(cleaned, rest)
                last = cleaned.between(window.duration_s - 1, window.duration_s)
                self._ends_in_hiss = (
                    last.window.level_mv
                    > np.maximum(FIRING_RATIO * rest.level_mv, self._rise * rest.floor_mv / 2)
                ) & (high_share(last) > HISS_SHARE)

    def entry(self) -> Repetition:
        self.update(final=True)
        feeds = self._feeds
        channels = feeds.muscles.stream.channels if feeds.muscles and feeds.rest else ()
        rise = dict(zip(channels, np.resize(self._rise, len(channels)).tolist(), strict=True))
        return still_entry(
            (feeds.start_s, feeds.now_s),
            self._motion.range_deg,
            self._doubts.on(self._verdict()),
            rise,
            self._doubts.artefact,
        )

    def _verdict(self) -> Ruling | Fault:
        feeds = self._feeds
        muscles, rest = feeds.muscles, feeds.rest
        if not (feeds.motion and muscles):
            return feeds.first_gap or Fault("no_signal", EMG if feeds.motion else IMU)
        if fault := feeds.first_gap or feeds.uncovered() or self._fault:
            return fault
        if rest is None or muscles.count < (self._rest_s + SHORTEST_ATTEMPT_S) * muscles.stream.rate_hz:
            return Fault("too_short")
        if self._motion.fault:
            return self._motion.fault
        if (roles := self._test.roles(muscles.stream.channels)) is None:
            return Fault("no_prime_mover")
        if self._ends_in_hiss[roles.prime_mover]:
            return Fault("loose_pad", muscles.stream.channels[roles.prime_mover])
        if self._rise[roles.prime_mover] < ACTIVE_RATIO:
            return silence(rest, muscles.stream.channels)
        return (
            Fault("antagonist") if is_crosstalk(self._rise * rest.floor_mv, rest.level_mv, roles) else FLICKER
        )
