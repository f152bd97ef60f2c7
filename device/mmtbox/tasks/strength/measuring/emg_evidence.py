"""What the sEMG shows of one movement."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import MuscleTest, Roles
from mmtbox.core.result import raised_flags
from mmtbox.core.streams import EMG, IMU, Floats
from mmtbox.signals.cleaning import Cleaned, clean_between
from mmtbox.signals.emg_artefacts import (
    HISS_SHARE,
    artefact_codes,
    disturbance,
    high_share,
    is_heavily_cleaned,
    is_leak,
)
from mmtbox.signals.motion import Movement
from mmtbox.signals.muscles import FRAME_S, EmgWindow, MuscleTrack
from mmtbox.signals.quality import (
    ACTIVE_S,
    FIRING_RATIO,
    FLAT_RMS_MV,
    QUIET_S,
    RestLevel,
    above_rest,
    channel_qualities,
    excess_mv,
    silent_channel,
)
from mmtbox.tasks.strength import features as feature
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.measurements import EmgEvidence
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.results import MeasuredRepetition

# The sEMG is cleaned from this long before a movement, so that it holds a quiet moment. Source: convention.
BEFORE_S = 2.5
# A muscle starts this long before its limb moves. Source: convention.
LEAD_S = 0.1
# A muscle has relaxed once it is under this share of its strongest. Noise below that adds 7% at most.
# Source: convention.
RELAXED_SHARE = 0.35
# Relaxation is looked for in stretches of this length. Source: convention.
TAIL_S = 0.25
# A channel that stays loud for this long after the limb is down has a loose pad. Source: convention.
SHORTEST_WAIT_S = 1.0
# The box waits no longer than this for a muscle to relax. Source: convention.
LONGEST_WAIT_S = 3.0
# A limb that turns by this much during the wait has begun its next movement. Source: convention.
MOVED_ON_DEG = 15.0
# A limb that moves again within this time had no reason to relax. Source: convention.
MOVED_ON_S = 2.0
# The prime mover's envelope is a median over this many frames, against short dips. Source: convention.
ENVELOPE_FRAMES = 7
# A rise whose first part takes this long is slow, and begins with no burst. Source: convention.
SLOW_RISE_S = 0.7
# A hanging limb then needs this many times the sEMG late in the rise, where it is heavier.
# Source: convention.
HEAVIER_RATIO = 1.5
# If knocks fill over this share of a movement, what they leave raises the score. Source: convention.
KNOCKED_SHARE = 0.15
# Another test's prime mover did the work if it rose by this many times as much as this test's.
# Source: convention.
RIVAL_RATIO = 2.5
# And by this many times as much as any muscle that may have helped. Source: convention.
OVER_HELPERS_RATIO = 1.6
# It must also have risen by this much. Source: convention.
RIVAL_MV = 0.03
# A channel shows more than its rest from this many times that level. Source: convention.
ABOVE_REST_RATIO = 1.3
# A prime mover at this many times its rest always shows in a synergist's channel too. Source: convention.
ALONE_RATIO = 4.0


@dataclass(frozen=True)
class Phases:
    """The times at which a movement was nearly up, reached the top, left the top, and was half way down.

    `early_s` and `late_s` span the first and the last part of the rise that the limb's weight resists.
    """

    nearly_up_s: float
    at_top_s: float
    left_top_s: float
    half_down_s: float
    early_s: tuple[float, float]
    late_s: tuple[float, float]


def relaxed_at_s(movement: Movement, buffers: SensorBuffers, final: bool) -> float | None:
    """Finds when the prime mover relaxed after this movement, or the wait ended. None while it goes on."""
    end_s = movement.end_s
    if not (final or (buffers.has_emg_until(end_s) and buffers.has_optional_until(end_s))):
        return None
    track, rest, roles = buffers.muscles, buffers.rest, buffers.roles
    if not (track and rest and roles) or movement.fault or buffers.loss(EMG, movement.start_s, end_s):
        return end_s
    loud_mv = _loud_mv(track.between(movement.start_s, end_s), rest.plain_mv)[roles.prime_mover]
    until_s = end_s
    while until_s < end_s + LONGEST_WAIT_S - TAIL_S / 2:
        if track.between(until_s - TAIL_S, until_s).rms_mv[roles.prime_mover] <= loud_mv:
            break
        next_s = until_s + TAIL_S
        has_arrived = buffers.has_emg_until(next_s) and buffers.has_motion_until(next_s)
        if not (final or (has_arrived and buffers.has_optional_until(next_s))):
            return None
        if buffers.loss(EMG, until_s, next_s) or buffers.loss(IMU, until_s, next_s):
            break
        if buffers.motion and buffers.motion.turned_deg(end_s + TAIL_S, next_s) > MOVED_ON_DEG:
            return end_s if next_s < end_s + MOVED_ON_S else until_s
        until_s = next_s
    return until_s


def _loud_mv(whole: EmgWindow, rest_mv: Floats) -> Floats:
    return np.asarray(np.maximum(RELAXED_SHARE * whole.strongest_mv(ACTIVE_S), ABOVE_REST_RATIO * rest_mv))


class MovementEmg:
    """Measures the sEMG of one movement, or of a part of `entire`, and around that up to `relaxed_s`."""

    def __init__(
        self, movement: Movement, entire: Movement, track: MuscleTrack, rest: RestLevel, relaxed_s: float
    ) -> None:
        self._movement, self._entire, self._relaxed_s = movement, entire, relaxed_s
        self._track, self._rest, self._channels = track, rest, track.stream.channels
        self._around = clean_between(track, entire.start_s - BEFORE_S, relaxed_s)
        self._whole = self._around.between(movement.start_s, movement.end_s)
        self._plain = track.between(movement.start_s, movement.end_s)
        self._above_rest = above_rest(self._whole.window, rest.floor_mv)

    def added_to(self, repetition: MeasuredRepetition, roles: Roles | None) -> MeasuredRepetition:
        """Adds the plain sEMG measures, as the papers define them."""
        plain, raised = self._plain, self._track.between(*self._movement.span_above_s(0.5))
        features = feature.rounded(feature.muscle_features(plain, raised))
        return replace(
            repetition,
            flags=(*repetition.flags, *raised_flags(artefact=is_heavily_cleaned(self._whole))),
            co_contraction=feature.co_contraction(plain, roles),
            muscles={
                muscle: {
                    "rms_mv": features[f"{muscle}_rms_mv"],
                    "share": round(float(plain.rms_mv[channel] / max(plain.rms_mv.sum(), 1e-12)), 3),
                    "median_frequency_hz": features[f"{muscle}_median_frequency_hz"],
                    "above_rest": round(float(self._above_rest[channel]), 2),
                }
                for channel, muscle in enumerate(self._channels)
            },
            features=repetition.features | features,
        )

    def evidence(
        self, phases: Phases, conditions: Conditions, rivals: MuscleTrack | None
    ) -> EmgEvidence | Fault:
        """Gives the levels that the rules go by, or what is wrong with the prime mover's channel."""
        whole, around, start_s = self._whole.window, self._around, self._movement.start_s
        if (roles := conditions.roles(self._channels)) is None:
            return Fault(Cause.NO_PRIME_MOVER)
        own, causes = roles.prime_mover, [each.fault for each in channel_qualities(self._plain, self._whole)]
        if (silent := silent_channel(whole, self._above_rest)) is not None:
            causes[silent] = causes[silent] or Cause.FLAT
        if cause := self._prime_mover_fault(causes, around.between(start_s, phases.left_top_s), roles):
            return Fault(cause, self._channels[own])
        rising = around.between(start_s - LEAD_S, phases.nearly_up_s).window
        at_top = around.between(phases.at_top_s, phases.left_top_s).window
        effort_mv = whole.effort_mv(feature.PEAK_S)
        if conditions.position in conditions.test.lying:  # The limb is heaviest as it leaves the bed.
            effort_mv = np.maximum(effort_mv, rising.effort_mv(ACTIVE_S))
        added_mv = excess_mv(around.window.moving_rms_mv(QUIET_S).min(axis=1), self._rest.level_mv)
        envelope_mv = scipy.ndimage.median_filter(whole.envelope_mv[own], ENVELOPE_FRAMES, mode="nearest")
        early_mv, late_mv = (
            around.between(*span_s).window.level_mv[own] for span_s in (phases.early_s, phases.late_s)
        )
        is_heavier_late = conditions.starts_hanging and phases.early_s[1] - phases.early_s[0] >= SLOW_RISE_S
        expected_mv = early_mv * (HEAVIER_RATIO if is_heavier_late else 1)
        if self._whole.is_transient[own].mean() > KNOCKED_SHARE:
            causes[own] = causes[own] or Cause.KNOCKS
        faults = (Fault(cause, name) for name, cause in zip(self._channels, causes, strict=True) if cause)
        return EmgEvidence(
            roles=roles,
            rest_mv=self._rest.level_mv,
            added_mv=added_mv,
            rising_mv=rising.level_mv,
            holding_mv=at_top.strongest_mv(ACTIVE_S),
            top_mv=at_top.strongest_mv(feature.PEAK_S),
            lowering_mv=around.between(phases.left_top_s, phases.half_down_s).window.level_mv,
            effort_mv=excess_mv(effort_mv, added_mv),
            envelope_mv=envelope_mv[round((phases.at_top_s - start_s) / FRAME_S) :].copy(),
            late_share=float(late_mv / max(expected_mv, FLAT_RMS_MV)),
            other_test=self._other_test(rivals, roles, conditions.test, phases.left_top_s)
            if rivals
            else None,
            score_fault=next(faults, None),
        )

    def _other_test(self, rivals: MuscleTrack, roles: Roles, test: MuscleTest, until_s: float) -> str | None:
        """Names the wired test whose prime mover did the work, if that is not this test's."""
        span_s = (self._movement.start_s, until_s)
        around = clean_between(rivals, self._entire.start_s - BEFORE_S, self._relaxed_s)
        lift, quiet_mv = around.between(*span_s), around.window.moving_rms_mv(QUIET_S).min(axis=1)
        names, risen_mv = rivals.stream.channels, excess_mv(lift.window.level_mv, quiet_mv)
        other, loudest = test.rivals(names)[names[risen_mv.argmax()]], int(risen_mv.argmax())
        level_mv, agonists = (
            self._around.between(*span_s).window.level_mv,
            [roles.prime_mover, *roles.synergists],
        )
        own_mv, *helpers_mv = excess_mv(level_mv, self._rest.level_mv)[agonists]
        if (level_mv < ABOVE_REST_RATIO * self._rest.level_mv)[agonists].all():
            # With this test's electrodes off, any muscle that helps would seem a rival.
            helpers_mv += [mv for name, mv in zip(names, risen_mv, strict=True) if name not in other.muscles]
        if risen_mv[loudest] < max(
            RIVAL_MV, RIVAL_RATIO * own_mv, OVER_HELPERS_RATIO * max(helpers_mv, default=0)
        ):
            return None
        cause = channel_qualities(rivals.between(*span_s), lift)[loudest].fault or disturbance(lift, loudest)
        return other.name if cause in (None, Cause.CLIPPED) else None

    def _prime_mover_fault(self, causes: list[Cause | None], lift: Cleaned, roles: Roles) -> Cause | None:
        own, cause = roles.prime_mover, causes[roles.prime_mover]
        # A strong muscle may reach the amplifier's limit. That spoils its amplitude, but shows that it works.
        if cause == Cause.CLIPPED and self._rest.faults[own] != Cause.CLIPPED:
            cause = artefact_codes(self._whole)[own]
        if cause or is_leak(self._whole, own):
            return cause or Cause.COPIED
        synergists = [each for each in roles.synergists if not causes[each]]
        if self._never_relaxes(own) or self._is_loud_alone(lift, own, synergists):
            return Cause.LOOSE_PAD
        return disturbance(lift, own)

    def _is_loud_alone(self, lift: Cleaned, own: int, synergists: list[int]) -> bool:
        """Whether the channel rose with no helper, or as a hiss. A loose electrode does, when it is moved."""
        ratios = lift.window.level_mv / self._rest.level_mv
        if ratios[own] < FIRING_RATIO or (ratios[synergists] >= ABOVE_REST_RATIO).any():
            return False
        return bool((synergists and ratios[own] >= ALONE_RATIO) or high_share(lift)[own] > HISS_SHARE)

    def _never_relaxes(self, own: int) -> bool:
        """Whether the channel stayed loud while the limb was down, as a loose electrode does."""
        start_s, end_s = self._entire.start_s, self._entire.end_s
        loud_mv = _loud_mv(self._around.between(start_s, end_s).window, self._rest.level_mv)[own]
        down = [self._around.between(end_s - TAIL_S, self._relaxed_s).window]
        if down[0].duration_s < SHORTEST_WAIT_S:  # A muscle needs that long, so look before the lift too.
            down.append(self._around.between(start_s - SHORTEST_WAIT_S, start_s).window)
        return all(each.moving_rms_mv(TAIL_S)[own].min() > loud_mv for each in down)
