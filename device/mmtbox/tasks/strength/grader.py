"""The whole path from blocks to grades. Live use, replay and training all run this."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.faults import Fault
from mmtbox.core.settings import POSITIONS, Settings
from mmtbox.core.streams import DISCARD, EMG, IMU, Block, Event, Floats, Gap, Mark
from mmtbox.signals import quality
from mmtbox.signals.motion import MotionTrack, Movement, Trace
from mmtbox.signals.muscles import MuscleTrack
from mmtbox.signals.ring import HISTORY_S
from mmtbox.tasks.strength.judge import Judge
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.stillness import MotionWatch, MuscleWatch

MAX_LAG_S = 5.0  # of one stream behind the other; past this the late one is taken as lost
LATE_START_S = 1.0
LIVE_WINDOW_S = 0.2
_MOVEMENT_ONLY_CAUSES = ("no_rest", "too_long", "unfinished")


@dataclass
class _Outage:
    start_s: float
    end_s: float
    cause: str


class Grader:
    """Push events as they arrive, and get each repetition back as soon as it is over.

    The result does not depend on how samples are cut into blocks, as long as no block is longer, and
    neither stream is later, than `MAX_LAG_S`. Memory use is fixed.
    """

    def __init__(
        self,
        settings: Settings,
        position: str,
        model: StrengthModel | None,
        streams: Collection[str] = (EMG, IMU),
        trace: Trace | None = None,
        is_free: Callable[[float], bool] = lambda start_s: True,
    ) -> None:
        """`is_free` says whether the lift that starts at a given time may be the reference."""
        if position not in POSITIONS:
            raise ConfigError(f"position cannot be {position!r}; {suggest(position, POSITIONS)}")
        self.settings = replace(settings, signal=resolve_signal(settings.signal, model))
        self._judge = Judge(self.settings, position, model, is_free)
        self._trace = trace
        self._motion: MotionTrack | None = None
        self._muscles: MuscleTrack | None = None
        self._motion_watch: MotionWatch | None = None
        self._muscle_watch: MuscleWatch | None = None
        self._rest: quality.RestLevel | None = None
        self._waiting: deque[Movement] = deque()
        self._emg_outages = [_Outage(-math.inf, math.inf, "no_signal")]
        self._emg_down = EMG not in streams
        self._first_gap: Fault | None = None
        self._starts_s: dict[str, float] = {}
        self._ends_s: dict[str, float] = {}
        self._count = 0
        self._imu_reads_zeros = False

    @property
    def moving(self) -> bool:
        return bool(self._motion and self._motion.moving)

    @property
    def angle_deg(self) -> float:
        return self._motion.angle_deg if self._motion else 0.0

    @property
    def has_reference(self) -> bool:
        return self._judge.has_reference

    @property
    def _now_s(self) -> float:
        return max(self._ends_s.values(), default=-math.inf)

    def activity(self) -> dict[str, float]:
        """Each muscle's present level over its resting one."""
        if not (self._muscles and self._rest) or self._emg_down:
            return {}
        ratios = self._muscles.latest(LIVE_WINDOW_S).rms_mv / self._rest.floor_mv
        return dict(zip(self._muscles.stream.channels, ratios.tolist(), strict=True))

    def rest_check(self) -> quality.RestCheck | None:
        """The verdict on the opening rest, once both sensors have delivered it."""
        if not (self._rest and self._muscles and self._motion and self._motion.bias):
            return None
        return self._rest.check(self._muscles.stream.channels, self._motion.bias.rested)

    def push(self, event: Event) -> list[Repetition]:
        if isinstance(event, Mark):
            if event.action == DISCARD:
                self._judge.forget(event.repetition)
        elif isinstance(event, Gap):
            self._push_gap(event)
        elif len(event) and event.stream.name in (EMG, IMU):
            self._starts_s.setdefault(event.stream.name, event.start_s)
            self._ends_s[event.stream.name] = event.end_s
            if event.stream.name == EMG:
                self._push_emg(event)
            else:
                self._push_imu(event)
        return self._grade_waiting(final=False)

    def finish(self) -> list[Repetition]:
        """The exam is over. Returns what was still open, or the one entry of an arm that never moved."""
        if self._motion:
            self._waiting.extend(self._motion.finish())
        repetitions = self._grade_waiting(final=True)
        return repetitions if self._count else [self._grade_stillness()]

    def run(self, events: Iterable[Event]) -> list[Repetition]:
        """Grades a whole exam."""
        return [repetition for event in events for repetition in self.push(event)] + self.finish()

    def _push_gap(self, gap: Gap) -> None:
        if gap.stream not in (EMG, IMU):
            return
        self._first_gap = self._first_gap or Fault(gap.cause, gap.stream)
        if gap.stream == IMU and self._motion:
            self._waiting.extend(self._motion.interrupt(gap.cause))
        elif gap.stream == EMG:
            self._emg_down = True
            if self._emg_outages[-1].end_s < math.inf:
                recent = [o for o in self._emg_outages[:-1] if o.end_s > self._now_s - HISTORY_S]
                self._emg_outages = [
                    *recent,
                    self._emg_outages[-1],
                    _Outage(gap.start_s, math.inf, gap.cause),
                ]
            if self._muscles:
                self._muscles.interrupt()

    def _push_emg(self, block: Block) -> None:
        if self._muscles is None:
            self._muscles = MuscleTrack(block.stream, self.settings.signal)
            self._muscle_watch = MuscleWatch(self._muscles, self.settings.exam.rest_s)
        if block.stream != self._muscles.stream:
            # The board came back in another mode, so its amplitudes no longer compare with the reference.
            self._push_gap(Gap(EMG, block.start_s, "sensor_reset"))
            return
        self._emg_down = False
        self._emg_outages[-1].end_s = min(self._emg_outages[-1].end_s, block.start_s)
        self._muscles.push(block)
        rest_length = round(self.settings.exam.rest_s * block.stream.rate_hz)
        if self._rest is None and self._muscles.count >= rest_length:
            self._rest = quality.measure_rest(self._muscles.window(0, rest_length))
        if self._rest and self._muscle_watch and not self._count:
            self._muscle_watch.update(self._rest.floor_mv)

    def _push_imu(self, block: Block) -> None:
        if self._motion is None:
            self._motion = MotionTrack(block.stream.rate_hz, self.settings, self._trace)
            self._motion_watch = MotionWatch(self._motion)
        dead = quality.dead_samples(block.values)
        edges = [0, *(np.flatnonzero(dead[1:] != dead[:-1]) + 1).tolist(), len(block)]
        for first, stop in pairwise(edges):
            part = block.part(first, stop)
            if not dead[first]:
                self._waiting.extend(self._motion.push(part))
            elif not self._imu_reads_zeros:
                self._push_gap(Gap(IMU, part.start_s, "reads_zeros"))
            self._imu_reads_zeros = bool(dead[first])
        if self._motion_watch and not self._count:
            self._motion_watch.update()

    def _grade_waiting(self, final: bool) -> list[Repetition]:
        repetitions = []
        while self._waiting:
            end_s = self._waiting[0].end_s
            arrived = self._rest and self._muscles and self._muscles.timeline.end_s >= end_s
            if not (final or arrived or self._emg_down or self._now_s > end_s + 2 * MAX_LAG_S):
                break
            self._count += 1
            repetitions.append(self._judge.keep_chosen_features(self._grade(self._waiting.popleft())))
        return repetitions

    def _grade(self, movement: Movement) -> Repetition:
        fault = self._sensor_fault(movement)
        if fault or not (self._muscles and self._rest):
            return self._judge.ungraded(self._count, movement, fault or Fault("too_short"))
        return self._judge.grade(self._count, movement, self._muscles, self._floor_mv(self._rest))

    def _sensor_fault(self, movement: Movement) -> Fault | None:
        if self._muscles is None:
            return Fault("no_signal", EMG)
        if movement.fault:
            return Fault(movement.fault, None if movement.fault in _MOVEMENT_ONLY_CAUSES else IMU)
        for outage in self._emg_outages:
            if outage.start_s < movement.end_s and outage.end_s > movement.start_s:
                return Fault(outage.cause, EMG)
        return Fault("lost_samples", EMG) if self._muscles.timeline.end_s < movement.end_s else None

    def _floor_mv(self, rest: quality.RestLevel) -> Floats:
        """A floor measured while the arm may have been working is not trusted above a typical one."""
        arm_was_still = self._motion and self._motion.bias and self._motion.bias.known
        if arm_was_still and self._starts_s[EMG] - self._starts_s[IMU] < LATE_START_S:
            return rest.floor_mv
        return np.minimum(rest.floor_mv, quality.TYPICAL_REST_MV)

    def _grade_stillness(self) -> Repetition:
        start_s = min(self._starts_s.values(), default=0.0)
        entry = Repetition(
            number=1, start_s=round(start_s, 3), end_s=round(max(self._now_s, start_s), 3), range_deg=0.0
        )
        if not (self._motion_watch and self._muscle_watch and self._muscles):
            return replace(entry, fault=self._first_gap or Fault("no_signal", EMG if self._motion else IMU))
        self._motion_watch.update(final=True)
        entry = replace(entry, range_deg=round(self._motion_watch.range_deg, 1))
        if self._rest is None:
            return replace(entry, fault=self._first_gap or Fault("too_short"))
        self._muscle_watch.update(self._rest.floor_mv, final=True)
        names, rise = self._muscles.stream.channels, self._muscle_watch.rise
        entry = replace(
            entry, muscles={m: {"above_rest": round(float(rise[i]), 2)} for i, m in enumerate(names)}
        )
        active = rise.max() >= quality.ACTIVE_RATIO
        fault = self._first_gap or self._uncovered() or self._muscle_watch.fault or self._motion_watch.fault
        if not fault and not active:
            # A bad rest could hide a flicker, or have been one.
            faults = (Fault(v.fault, m) for m, v in zip(names, self._rest.verdicts, strict=True) if v.fault)
            fault = next(faults, None)
        if fault:
            return replace(entry, fault=fault)
        return replace(
            entry, grade=int(active), label=str(int(active)), flags=() if active else ("confirm_by_touch",)
        )

    def _uncovered(self) -> Fault | None:
        """A stream that started late or ended early, and so may have missed the attempt."""
        for name in (IMU, EMG):
            late = self._starts_s[name] - min(self._starts_s.values()) > LATE_START_S
            if late or self._now_s - self._ends_s[name] > LATE_START_S:
                return Fault("lost_samples", name)
        return None
