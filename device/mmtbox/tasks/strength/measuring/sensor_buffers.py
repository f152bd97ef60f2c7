"""The latest samples of each sensor, the opening rest, and where they had no samples."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.muscle_tests import Roles
from mmtbox.core.streams import ACCEL, EMG, FORCE, IMU, TRUNK_IMU, Block, Floats, Gap
from mmtbox.signals.cross_check import GRAVITY_ERROR_G, degrees_between
from mmtbox.signals.joint_angle import Plane
from mmtbox.signals.motion import MotionTrack, Movement, Trace
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.orientation import matrices_of
from mmtbox.signals.quality import (
    ACTIVE_RATIO,
    TYPICAL_REST_MV,
    ChannelQuality,
    RestCheck,
    RestLevel,
    dead_samples,
    measure_rest,
)
from mmtbox.signals.ring import HISTORY_S, OptionalTrack
from mmtbox.tasks.strength.conditions import Conditions

# The trunk's tilt is a median over at least this long. Source: convention.
SHORTEST_TILT_S = 0.5

# One stream may lag this far behind another. At twice this, it is taken as lost. Source: convention.
MAX_LAG_S = 5.0
# A stream that starts later than this, or ends earlier, may have missed something. Source: convention.
LATE_START_S = 1.0
# The live bars show the sEMG of this long. Source: convention.
LIVE_WINDOW_S = 0.2


class Trunk:
    """Measures the trunk's lean from its opening rest, by gravity alone. Its direction cannot be known."""

    def __init__(self, rest_s: float) -> None:
        self.track, self._rest_s = OptionalTrack(), rest_s
        self._upright_g: Floats | None = None
        self._has_rested = False

    def note_rest(self) -> None:
        """Takes the upright pose once the opening rest is over. Call it as samples arrive."""
        start_s = self.track.first_s
        if not self._has_rested and self.track.end_s >= start_s + self._rest_s:
            self._has_rested, self._upright_g = True, self._gravity_g(start_s, start_s + self._rest_s)

    def lean_deg(self, start_s: float, end_s: float) -> float | None:
        """Gives how far the trunk leaned in this span. None if the sensor cannot tell."""
        leaning_g = self._gravity_g(min(start_s, end_s - SHORTEST_TILT_S), end_s)
        if self._upright_g is None or leaning_g is None:
            return None
        return round(degrees_between(self._upright_g, leaning_g), 1)

    def _gravity_g(self, start_s: float, end_s: float) -> Floats | None:
        _, values = self.track.between(start_s, end_s)
        if len(values) < 2 or not np.ptp(values, axis=0).any():
            return None
        gravity_g = np.median(values[:, ACCEL], axis=0)
        return np.asarray(gravity_g) if abs(np.linalg.norm(gravity_g) - 1) <= GRAVITY_ERROR_G else None


@dataclass
class _Outage:
    start_s: float
    end_s: float
    cause: Cause


class SensorBuffers:
    """Holds the latest samples of one exam's sensors."""

    def __init__(self, conditions: Conditions, streams: Collection[str], trace: Trace | None) -> None:
        self._conditions, self._settings, self._trace = conditions, conditions.settings, trace
        self.roles: Roles | None = None
        self.motion: MotionTrack | None = None
        self.muscles: MuscleTrack | None = None
        self.rivals: MuscleTrack | None = None  # the prime movers of the other wired tests
        self.rest: RestLevel | None = None
        self.emg_down = EMG not in streams
        self.first_gaps: dict[str, Cause] = {}
        self._outages = {name: [_Outage(-math.inf, math.inf, Cause.NO_SIGNAL)] for name in (IMU, EMG)}
        self._starts_s: dict[str, float] = {}
        self._ends_s: dict[str, float] = {}
        self._imu_reads_zeros = False
        self.pad, self.trunk = OptionalTrack(), Trunk(self._settings.exam.rest_s)
        self._unloaded_n = 0.0
        self._optional = {FORCE: self.pad, TRUNK_IMU: self.trunk.track}

    @property
    def start_s(self) -> float:
        return min(self._starts_s.values(), default=0.0)

    @property
    def now_s(self) -> float:
        return max(self._ends_s.values(), default=-math.inf)

    def push(self, event: Block | Gap) -> list[Movement]:
        """Takes an event, and returns the movements that it completes."""
        name = event.stream if isinstance(event, Gap) else event.stream.name
        if name in self._optional and (isinstance(event, Gap) or len(event)):
            self._optional[name].push(event)
            self.trunk.note_rest()
        if isinstance(event, Gap):
            return self._push_gap(event)
        if not (len(event) and event.stream.name in (EMG, IMU)):
            return []
        self._starts_s.setdefault(event.stream.name, event.start_s)
        self._ends_s[event.stream.name] = event.end_s
        return self._push_emg(event) if event.stream.name == EMG else self._push_imu(event)

    def has_emg_until(self, time_s: float) -> bool:
        """Whether there is nothing more to wait for up to that time."""
        arrived = self.rest and self.muscles and self.muscles.timeline.end_s >= time_s
        return bool(arrived) or self.emg_down or self.now_s > time_s + 2 * MAX_LAG_S

    def has_motion_until(self, time_s: float) -> bool:
        """Whether there is nothing more to wait for up to that time."""
        arrived = self.motion and self.motion.end_s >= time_s
        return bool(arrived) or self.now_s > time_s + 2 * MAX_LAG_S

    def has_optional_until(self, time_s: float) -> bool:
        """Whether there is nothing more to wait for up to that time."""
        arrived = all(track.is_down or track.end_s >= time_s for track in self._optional.values())
        return arrived or self.now_s > time_s + 2 * MAX_LAG_S

    def loss(self, stream: str, start_s: float, end_s: float) -> Fault | None:
        """Says why this stream does not cover the span, if it does not."""
        for outage in self._outages[stream]:
            if outage.start_s < end_s and outage.end_s > start_s:
                return Fault(outage.cause, stream)
        return Fault(Cause.LOST_SAMPLES, stream) if self._ends_s[stream] < end_s else None

    def uncovered(self, stream: str) -> Fault | None:
        """Says why a stream may have missed an attempt: it has a gap, started late or ended early."""
        if stream not in self._starts_s or stream in self.first_gaps:
            return Fault(self.first_gaps.get(stream, Cause.NO_SIGNAL), stream)
        missed_s = max(self._starts_s[stream] - self.start_s, self.now_s - self._ends_s[stream])
        return Fault(Cause.LOST_SAMPLES, stream) if missed_s > LATE_START_S else None

    def trusted_rest(self) -> RestLevel | None:
        """Gives the rest. One in which the limb may have been working counts as a typical one at most."""
        if self.rest is None:
            return None
        arm_was_still = self.motion and self.motion.bias and self.motion.bias.known
        if arm_was_still and self._starts_s[EMG] - self._starts_s[IMU] < LATE_START_S:
            return self.rest
        floor_mv, level_mv = np.minimum([self.rest.floor_mv, self.rest.level_mv], TYPICAL_REST_MV)
        qualities = (ChannelQuality(),) * len(level_mv)
        return replace(self.rest, floor_mv=floor_mv, level_mv=level_mv, qualities=qualities)

    def rest_check(self) -> RestCheck | None:
        """Says how good the opening rest was, once the sensors that there are have delivered it."""
        if not (self.motion and self.motion.bias and (self.rest or self.emg_down)):
            return None
        if self.emg_down or not (self.rest and self.muscles and self.roles):
            return RestCheck(self.motion.bias.rested, {}, None)
        channels = self.muscles.stream.channels
        check = self.rest.check(channels, self.motion.bias.rested)
        return replace(check, prime_mover=channels[self.roles.prime_mover])

    def is_working(self) -> bool | None:
        """Whether the prime mover is active now. None if its channel cannot tell."""
        if self.emg_down or not (self.roles and self.rest) or self.rest.faults[self.roles.prime_mover]:
            return None
        return list(self.activity().values())[self.roles.prime_mover] >= ACTIVE_RATIO

    def pose(self) -> Floats | None:
        """Gives the motion sensor's present pose."""
        return matrices_of(self.motion.attitude) if self.motion and self.motion.poses.count else None

    def angle_deg(self, plane: Plane | None) -> float:
        """Gives the limb's present angle. After a gap, that is only how far it has turned."""
        if self.motion and plane and not self.motion.epoch:
            return float(plane.angles_deg(matrices_of(self.motion.attitude[np.newaxis]))[0])
        return self.motion.angle_deg if self.motion else 0.0

    def force_n(self) -> float | None:
        """Gives what the pad feels now, over its level when the limb was last at rest."""
        if (latest_n := self.pad.latest()) is None:
            return None
        if not (self.motion and self.motion.moving):
            self._unloaded_n = float(latest_n[0])
        return abs(float(latest_n[0]) - self._unloaded_n)

    def activity(self) -> dict[str, float]:
        """Gives each muscle's present level over its resting one."""
        if not (self.muscles and self.rest and self.roles) or self.emg_down:
            return {}
        ratios = self.muscles.latest(LIVE_WINDOW_S).rms_mv / self.rest.plain_mv
        return dict(zip(self.muscles.stream.channels, ratios.tolist(), strict=True))

    def _unused_channels(self, channels: tuple[str, ...]) -> set[str]:
        test, model = self._conditions.test, self._conditions.model
        return test.unused_channels(channels) - set(
            model.muscles if model and model.test == test.name else ()
        )

    def _push_gap(self, gap: Gap) -> list[Movement]:
        if gap.stream not in (EMG, IMU):
            return []
        self.first_gaps.setdefault(gap.stream, gap.cause)
        *earlier, last = self._outages[gap.stream]
        if last.end_s < math.inf:
            recent = [outage for outage in earlier if outage.end_s > self.now_s - HISTORY_S]
            self._outages[gap.stream] = [*recent, last, _Outage(gap.start_s, math.inf, gap.cause)]
        if gap.stream == IMU:
            return self.motion.interrupt(gap.cause) if self.motion else []
        self.emg_down = True
        for track in filter(None, (self.muscles, self.rivals)):
            track.interrupt()
        return []

    def _resume(self, block: Block) -> None:
        outage = self._outages[block.stream.name][-1]
        outage.end_s = min(outage.end_s, block.start_s)

    def _push_emg(self, block: Block) -> list[Movement]:
        wired, block = block, block.without(self._unused_channels(block.stream.channels))
        self.muscles = self.muscles or MuscleTrack(block.stream, self._settings.signal)
        self.roles = self.roles or self._conditions.roles(block.stream.channels)
        if block.stream != self.muscles.stream:
            # The board came back in another mode, so its amplitudes no longer compare with the reference.
            return self._push_gap(Gap(EMG, block.start_s, Cause.SENSOR_RESET))
        self.emg_down = False
        self._resume(block)
        self.muscles.keep(block)
        if self.roles and (rivals := self._conditions.test.rivals(wired.stream.channels)):
            theirs = wired.without(set(wired.stream.channels) - rivals.keys())
            self.rivals = self.rivals or MuscleTrack(theirs.stream, self._settings.signal)
            self.rivals.keep(theirs)
        rest_length = round(self._settings.exam.rest_s * block.stream.rate_hz)
        if self.rest is None and self.muscles.count >= rest_length:
            self.rest = measure_rest(self.muscles.window(0, rest_length))
        return []

    def _push_imu(self, block: Block) -> list[Movement]:
        if self.motion is None:
            along_limb = self._conditions.towards_hand(block.values[0, ACCEL])
            self.motion = MotionTrack(block.stream.rate_hz, self._settings, self._trace, along_limb)
        dead, movements = dead_samples(block.values), []
        edges = [0, *(np.flatnonzero(dead[1:] != dead[:-1]) + 1).tolist(), len(block)]
        for first, stop in pairwise(edges):
            part = block.part(first, stop)
            if not dead[first]:
                self._resume(part)
                movements += self.motion.push(part)
            elif not self._imu_reads_zeros:
                movements += self._push_gap(Gap(IMU, part.start_s, Cause.READS_ZEROS))
            self._imu_reads_zeros = bool(dead[first])
        return movements
