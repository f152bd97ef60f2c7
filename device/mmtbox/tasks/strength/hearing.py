"""What the sEMG says of one movement, once all that is not muscle has been taken out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import EMG, IMU, Floats
from mmtbox.signals.cleaning import Cleaned, clean_between
from mmtbox.signals.emg_artefacts import is_heavily_cleaned
from mmtbox.signals.motion import TOP_SHARE, Movement
from mmtbox.signals.muscles import EmgWindow, MuscleTrack
from mmtbox.signals.quality import (
    ACTIVE_RATIO,
    ACTIVE_S,
    QUIET_S,
    RestLevel,
    above_rest,
    channel_fault,
    silent_channel,
)
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.activity import excess_mv
from mmtbox.tasks.strength.feeds import Feeds
from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.protractor import Arc
from mmtbox.tasks.strength.results import Repetition

BEFORE_S = 2.5
LEAD_S = 0.1  # of a muscle, before its limb
RISING_SHARE = 0.8  # of the way up; the prime mover has to be working before this
UNRELAXED_SHARE = 0.35  # of its strongest; noise under this adds 7% at most
TAIL_S, SHORTEST_WAIT_S, LONGEST_WAIT_S = 0.25, 1.0, 3.0
MOVED_ON_DEG, MOVED_ON_S = 15.0, 2.0  # a limb that is at work again so soon had no cause to relax


def _loud_mv(whole: EmgWindow, rest_mv: Floats) -> Floats:
    return np.asarray(np.maximum(UNRELAXED_SHARE * whole.strongest_mv(ACTIVE_S), ACTIVE_RATIO * rest_mv))


def heard_out_s(movement: Movement, feeds: Feeds, test: MuscleTest, final: bool) -> float | None:
    """When the prime mover had relaxed after this movement, or the wait ended. None while it goes on."""
    if not (final or (feeds.has_emg_until(movement.end_s) and feeds.has_optional_until(movement.end_s))):
        return None
    track, rest = feeds.muscles, feeds.rest
    roles = test.roles(track.stream.channels) if track else None
    if not (track and rest and roles) or movement.fault or feeds.loss(EMG, movement.start_s, movement.end_s):
        return movement.end_s
    loud_mv = _loud_mv(track.between(movement.start_s, movement.end_s), rest.plain_mv)[roles.prime_mover]
    until_s = movement.end_s
    while until_s < movement.end_s + LONGEST_WAIT_S - TAIL_S / 2:
        if track.between(until_s - TAIL_S, until_s).rms_mv[roles.prime_mover] <= loud_mv:
            break
        next_s = until_s + TAIL_S
        if not (final or (feeds.has_emg_until(next_s) and feeds.has_motion_until(next_s))):
            return None
        if feeds.loss(EMG, until_s, next_s) or feeds.loss(IMU, until_s, next_s):
            break
        if feeds.motion and feeds.motion.turned_deg(movement.end_s + TAIL_S, next_s) > MOVED_ON_DEG:
            return movement.end_s if next_s < movement.end_s + MOVED_ON_S else until_s
        until_s = next_s
    return until_s


class Hearing:
    def __init__(self, movement: Movement, track: MuscleTrack, rest: RestLevel, until_s: float) -> None:
        self._until_s = until_s
        self._movement, self._track, self.rest = movement, track, rest
        self.muscles = track.stream.channels
        self._cleaned = clean_between(track, movement.start_s - BEFORE_S, until_s)
        self.whole = self._cleaned.between(movement.start_s, movement.end_s)
        self._plain = track.between(movement.start_s, movement.end_s)
        self._rise = above_rest(self.whole.window, rest.floor_mv)

    def fault(self) -> Fault | None:
        if fault := channel_fault(self._plain, self.whole):
            return fault
        silent = silent_channel(self.whole.window, self._rise)
        return None if silent is None else Fault("flat", self.muscles[silent])

    def rising(self, arc: Arc) -> EmgWindow:
        return self._cleaned.between(arc.times_s[0] - LEAD_S, arc.span_above_s(RISING_SHARE)[0]).window

    def under_effort(self, arc: Arc) -> Cleaned:
        """Up to where the limb is lowered."""
        return self._cleaned.between(arc.times_s[0], arc.span_above_s(TOP_SHARE)[1])

    def at_top(self, arc: Arc) -> EmgWindow:
        return self._cleaned.between(*arc.span_above_s(TOP_SHARE)).window

    @cached_property
    def added_mv(self) -> Floats:
        """What has come on top of the resting level since the opening rest, even in the quietest moment."""
        quietest_mv = self._cleaned.window.moving_rms_mv(QUIET_S).min(axis=1)
        return excess_mv(quietest_mv, self.rest.level_mv)

    def is_unrelaxed(self, channel: int) -> bool:
        """Whether it went on as loud after the limb was down, as it does when a pad has come off."""
        after = self._cleaned.between(self._movement.end_s - TAIL_S, self._until_s).window
        if after.duration_s < SHORTEST_WAIT_S:
            return False
        loud_mv = _loud_mv(self.whole.window, self.rest.level_mv)
        return bool(after.moving_rms_mv(TAIL_S)[channel].min() > loud_mv[channel])

    def added_to(self, repetition: Repetition) -> Repetition:
        """Its plain measures, as the papers define them."""
        plain, raised = self._plain, self._track.between(*self._movement.span_above_s(0.5))
        features = feature.rounded(feature.muscle_features(plain, raised))
        overlap = feature.co_contraction(plain)
        return replace(
            repetition,
            flags=raised_flags(artefact=is_heavily_cleaned(self.whole)),
            co_contraction=None if overlap is None else round(overlap, 3),
            muscles={
                muscle: {
                    "rms_mv": features[f"{muscle}_rms_mv"],
                    "share": round(float(plain.rms_mv[channel] / max(plain.rms_mv.sum(), 1e-12)), 3),
                    "median_frequency_hz": features[f"{muscle}_median_frequency_hz"],
                    "above_rest": round(float(self._rise[channel]), 2),
                }
                for channel, muscle in enumerate(self.muscles)
            },
            features=repetition.features | features,
        )
