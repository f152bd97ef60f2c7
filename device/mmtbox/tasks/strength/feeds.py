"""Taking in the sensors: their tracks, the opening rest, and where they had no samples."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.settings import Settings
from mmtbox.core.streams import EMG, FORCE, IMU, TRUNK_IMU, Block, Gap
from mmtbox.signals.motion import MotionTrack, Movement, Trace
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.optional_track import OptionalTrack
from mmtbox.signals.quality import TYPICAL_REST_MV, RestLevel, dead_samples, measure_rest
from mmtbox.signals.ring import HISTORY_S
from mmtbox.tasks.strength.trunk import Trunk

MAX_LAG_S = 5.0  # of one stream behind the other; past this the late one is taken as lost
LATE_START_S = 1.0


@dataclass
class _Outage:
    start_s: float
    end_s: float
    cause: str


class Feeds:
    def __init__(
        self,
        settings: Settings,
        streams: Collection[str],
        trace: Trace | None,
        unheard: Callable[[Sequence[str]], set[str]],
    ) -> None:
        """`unheard` picks the sEMG channels to leave out."""
        self._settings, self._trace, self._unheard = settings, trace, cache(unheard)
        self.motion: MotionTrack | None = None
        self.muscles: MuscleTrack | None = None
        self.rest: RestLevel | None = None
        self.emg_down = EMG not in streams
        self.first_gap: Fault | None = None
        self._outages = {name: [_Outage(-math.inf, math.inf, "no_signal")] for name in (IMU, EMG)}
        self._starts_s: dict[str, float] = {}
        self._ends_s: dict[str, float] = {}
        self._imu_reads_zeros = False
        self.pad, self.trunk = OptionalTrack(), Trunk(settings.exam.rest_s)
        self._optional = {FORCE: self.pad, TRUNK_IMU: self.trunk.track}

    @property
    def start_s(self) -> float:
        return min(self._starts_s.values(), default=0.0)

    @property
    def now_s(self) -> float:
        return max(self._ends_s.values(), default=-math.inf)

    def push(self, event: Block | Gap) -> list[Movement]:
        """The movements that this event completes."""
        name = event.stream if isinstance(event, Gap) else event.stream.name
        if name in self._optional and (isinstance(event, Gap) or len(event)):
            self._optional[name].push(event)
            self.trunk.mind_rest()
        if isinstance(event, Gap):
            return self._push_gap(event)
        if not (len(event) and event.stream.name in (EMG, IMU)):
            return []
        self._starts_s.setdefault(event.stream.name, event.start_s)
        self._ends_s[event.stream.name] = event.end_s
        return self._push_emg(event) if event.stream.name == EMG else self._push_imu(event)

    def has_emg_until(self, time_s: float) -> bool:
        """Or never will."""
        arrived = self.rest and self.muscles and self.muscles.timeline.end_s >= time_s
        return bool(arrived) or self.emg_down or self.now_s > time_s + 2 * MAX_LAG_S

    def has_motion_until(self, time_s: float) -> bool:
        """Or never will."""
        arrived = self.motion and self.motion.end_s >= time_s
        return bool(arrived) or self.now_s > time_s + 2 * MAX_LAG_S

    def has_optional_until(self, time_s: float) -> bool:
        """Or never will."""
        arrived = all(track.is_down or track.end_s >= time_s for track in self._optional.values())
        return arrived or self.now_s > time_s + 2 * MAX_LAG_S

    def loss(self, stream: str, start_s: float, end_s: float) -> Fault | None:
        """Why this stream does not cover the span, if it does not."""
        for outage in self._outages[stream]:
            if outage.start_s < end_s and outage.end_s > start_s:
                return Fault(outage.cause, stream)
        return Fault("lost_samples", stream) if self._ends_s[stream] < end_s else None

    def uncovered(self) -> Fault | None:
        """A stream that started late or ended early, and so may have missed an attempt."""
        for name in (IMU, EMG):
            late = self._starts_s[name] - self.start_s > LATE_START_S
            if late or self.now_s - self._ends_s[name] > LATE_START_S:
                return Fault("lost_samples", name)
        return None

    def trusted_rest(self) -> RestLevel | None:
        """A rest measured while the arm may have been working is not trusted above a typical one."""
        if self.rest is None:
            return None
        arm_was_still = self.motion and self.motion.bias and self.motion.bias.known
        if arm_was_still and self._starts_s[EMG] - self._starts_s[IMU] < LATE_START_S:
            return self.rest
        floor_mv, level_mv = np.minimum([self.rest.floor_mv, self.rest.level_mv], TYPICAL_REST_MV)
        return replace(self.rest, floor_mv=floor_mv, level_mv=level_mv)

    def _push_gap(self, gap: Gap) -> list[Movement]:
        if gap.stream not in (EMG, IMU):
            return []
        self.first_gap = self.first_gap or Fault(gap.cause, gap.stream)
        *earlier, last = self._outages[gap.stream]
        if last.end_s < math.inf:
            recent = [outage for outage in earlier if outage.end_s > self.now_s - HISTORY_S]
            self._outages[gap.stream] = [*recent, last, _Outage(gap.start_s, math.inf, gap.cause)]
        if gap.stream == IMU:
            return self.motion.interrupt(gap.cause) if self.motion else []
        self.emg_down = True
        if self.muscles:
            self.muscles.interrupt()
        return []

    def _resume(self, block: Block) -> None:
        outage = self._outages[block.stream.name][-1]
        outage.end_s = min(outage.end_s, block.start_s)

    def _push_emg(self, block: Block) -> list[Movement]:
        block = block.without(self._unheard(block.stream.channels))
        self.muscles = self.muscles or MuscleTrack(block.stream, self._settings.signal)
        if block.stream != self.muscles.stream:
            # The board came back in another mode, so its amplitudes no longer compare with the reference.
            return self._push_gap(Gap(EMG, block.start_s, "sensor_reset"))
        self.emg_down = False
        self._resume(block)
        self.muscles.push(block)
        rest_length = round(self._settings.exam.rest_s * block.stream.rate_hz)
        if self.rest is None and self.muscles.count >= rest_length:
            self.rest = measure_rest(self.muscles.window(0, rest_length))
        return []

    def _push_imu(self, block: Block) -> list[Movement]:
        self.motion = self.motion or MotionTrack(block.stream.rate_hz, self._settings, self._trace)
        dead, movements = dead_samples(block.values), []
        edges = [0, *(np.flatnonzero(dead[1:] != dead[:-1]) + 1).tolist(), len(block)]
        for first, stop in pairwise(edges):
            part = block.part(first, stop)
            if not dead[first]:
                self._resume(part)
                movements += self.motion.push(part)
            elif not self._imu_reads_zeros:
                movements += self._push_gap(Gap(IMU, part.start_s, "reads_zeros"))
            self._imu_reads_zeros = bool(dead[first])
        return movements
