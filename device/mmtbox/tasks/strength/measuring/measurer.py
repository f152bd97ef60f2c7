"""From blocks of samples to measurements. Prompts tell it only where to cut."""

from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import ACTIVE, END, IMU, RESISTED, Block, Event, Gap, Mark
from mmtbox.signals.force import Force
from mmtbox.signals.motion import TOP_SHARE, Movement, Trace
from mmtbox.signals.orientation import matrices_of
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.marks import AT_START, STIFF, is_prompt
from mmtbox.tasks.strength.measurements import MeasuredMovement, Measurements, StartPose
from mmtbox.tasks.strength.measuring.emg_evidence import (
    relaxed_at_s,
)
from mmtbox.tasks.strength.measuring.movement import NEARLY_UP_SHARE, measure_movement
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.measuring.start_pose import moved_start
from mmtbox.tasks.strength.measuring.still_limb import PromptedTries, Round, StillLimb, UnpromptedTry
from mmtbox.tasks.strength.scale import RESISTANCE_N

# A lift that stays at the top for this long after "You push" is taken as a break test. Source: convention.
STAYED_UP_S = 2.5
# So is one that stays up for this long, if the pad or the sEMG shows a push. Source: convention.
SHORTEST_PUSH_S = 1.0
# The sEMG shows a push if the effort rises to this many times that of the lift. Source: convention.
PUSHED_RATIO = 1.25
# A limb is at rest while it turns less than this. Source: convention.
AT_REST_DEG = 4.0
# A limb that rests for this long in mid-movement has been put down there. Source: convention.
PUT_DOWN_S = 8.0


class Measurer:
    """Measures each movement and each round of tries, however the samples are cut into blocks.

    That holds as long as no block is longer, and neither stream is later, than `MAX_LAG_S`, and a prompt
    comes before the samples that follow it.
    """

    def __init__(self, conditions: Conditions, streams: Collection[str], trace: Trace | None = None) -> None:
        self._conditions, exam = conditions, conditions.settings.exam
        self.buffers = SensorBuffers(conditions, streams, trace)
        self.measurements = Measurements()
        self._tries = PromptedTries(self.buffers, exam.min_range_deg)
        self._unprompted_try = UnpromptedTry(self.buffers, exam.rest_s)
        self._waiting: deque[Movement] = deque()
        self._step: str | None = None
        self._pushes_s: list[float] = []
        self.is_finished = False

    @property
    def moving(self) -> bool:
        """Whether a movement has begun that is not yet measured."""
        motion = self.buffers.motion
        return not self.is_finished and (bool(motion and motion.moving) or bool(self._waiting))

    @property
    def is_rising(self) -> bool:
        """Whether the limb is on its way somewhere at this moment."""
        return self.moving and self._turned_deg(1.0) > AT_REST_DEG

    @property
    def is_in_motion(self) -> bool:
        """The same as `moving`, but for a limb that has been put down somewhere else, such as on a pillow."""
        return self.moving and (bool(self._waiting) or self._turned_deg(PUT_DOWN_S) > AT_REST_DEG)

    @property
    def is_trying(self) -> bool:
        return self._tries.under_way

    def _turned_deg(self, within_s: float) -> float:
        return self.buffers.motion.turned_lately_deg(within_s) if self.buffers.motion else 0.0

    def take(self, events: Iterable[Event]) -> list[Mark]:
        """Measures what these events complete, and passes their marks on."""
        marks = []
        for event in events:
            if not isinstance(event, Mark):
                self._push(event)
                continue
            marks.append(event)
            if is_prompt(event):
                self._prompt(event)
            elif event.action == AT_START:
                self._take_start_pose(event.value)
            elif event.action == END:
                self.finish()
        return marks

    def _prompt(self, mark: Mark) -> None:
        if (self._step, mark.action) == (ACTIVE, RESISTED):
            self._pushes_s.append(mark.start_s)
        self._step = mark.action
        self._tries.prompt(mark.action, mark.start_s)

    def _take_start_pose(self, word: str) -> None:
        motion, pose = self.buffers.motion, self.buffers.pose()
        if motion and pose is not None:
            self.measurements.start_poses.append(
                StartPose(pose, motion.epoch, bool(word), is_stiff=word == STIFF)
            )
            # A level limb does not show which way round the sensor is, but one that drooped before did.
            along_limb = self._conditions.towards_hand(pose[2])
            motion.rest_here(along_limb if self._conditions.starts_hanging else motion.along_limb)

    def _push(self, event: Block | Gap) -> None:
        if self.is_finished:
            return
        self._waiting.extend(self.buffers.push(event))
        if not (self._step or self.measurements.taken):
            self._unprompted_try.update()
        self._measure_waiting(final=False)

    def finish(self) -> None:
        """Measures what was still open. An exam in which the limb never moved gets one measurement."""
        if self.is_finished:
            return
        buffers, taken, self.is_finished = self.buffers, self.measurements.taken, True
        if buffers.motion:
            self._waiting += [self._doubted_if_it_lies_there(each) for each in buffers.motion.finish()]
        self._measure_waiting(final=True)
        if not taken and self._step:
            limb, gap = StillLimb(buffers), buffers.first_gaps.get(IMU)
            limb.motion_fault = Fault(gap, IMU) if gap else Fault(Cause.NOT_TESTED)
            taken.append(limb.measured(1, (buffers.start_s, buffers.now_s)))
        elif not taken:
            taken.append(self._unprompted_try.measured())

    def _doubted_if_it_lies_there(self, last: Movement) -> Movement:
        """Doubts a lift that ends with the limb lying there, as a slow sink from a raised rest does."""
        conditions, has_moved = self._conditions, self.measurements.movements or self._waiting
        is_up_known = has_moved or conditions.along_limb is not None or last.rise_m > 0
        is_lowered = last.angle_deg[-1] < TOP_SHARE * last.range_deg
        if is_up_known or is_lowered or not conditions.starts_hanging or self.buffers.is_working():
            return last
        return replace(last, fault=last.fault or Cause.UNFINISHED)

    def _measure_waiting(self, final: bool) -> None:
        buffers, rounds = self.buffers, deque(self._tries.take(final))
        self._note_rest()
        while self._waiting and (relaxed_s := relaxed_at_s(self._waiting[0], buffers, final)) is not None:
            movement = self._waiting.popleft()
            while rounds and rounds[0].end_s < movement.end_s:
                self._add_round(rounds.popleft())
            self._add_movement(movement, relaxed_s)
            self._note_moved_start()
        for each in rounds:
            self._add_round(each)

    def _note_rest(self) -> None:
        motion, rest, measurements = self.buffers.motion, self.buffers.rest, self.measurements
        if motion and motion.resting_attitude is not None and not measurements.start_poses:
            measurements.start_poses.append(StartPose(matrices_of(motion.resting_attitude), 0))
        measurements.hum_hz = rest.hum_hz if rest else None

    def _note_moved_start(self) -> None:
        measurements = self.measurements
        if start := moved_start(measurements.start_pose, measurements.movements, self._conditions):
            measurements.start_poses.append(start)

    def _add_round(self, tries: Round) -> None:
        taken = self.measurements.taken
        taken.append(tries.limb.measured(len(taken) + 1, (tries.start_s, tries.end_s)))

    def _add_movement(self, movement: Movement, relaxed_s: float) -> None:
        """Measures a movement: in two parts, if it is a free lift that stays up for the push."""
        taken = self.measurements.taken

        def measure(part: Movement, number: int) -> MeasuredMovement:
            return measure_movement(number, part, movement, self.buffers, relaxed_s, self._conditions)

        first_s, last_s = movement.span_above_s(NEARLY_UP_SHARE)
        pushed_s = next((each for each in self._pushes_s if first_s < each <= last_s - SHORTEST_PUSH_S), None)
        if pushed_s is not None:
            cut, stop = int(np.searchsorted(movement.times_s, pushed_s)), len(movement.times_s)
            lift, push = (
                measure(movement.part(0, cut), len(taken) + 1),
                measure(movement.part(cut, stop), len(taken) + 2),
            )
            if movement.span_above_s(TOP_SHARE)[1] - pushed_s >= STAYED_UP_S or _shows_a_push(push, lift):
                taken += [replace(lift, is_continued=True), replace(push, continues=True)]
                return
        taken.append(measure(movement, len(taken) + 1))


def _shows_a_push(push: MeasuredMovement, lift: MeasuredMovement) -> bool:
    if isinstance(push.force, Force):
        return push.force.peak_n >= RESISTANCE_N
    if isinstance(push.emg, Fault) or isinstance(lift.emg, Fault):
        return False
    own = push.emg.roles.prime_mover
    return bool(push.emg.effort_mv[own] >= PUSHED_RATIO * lift.emg.effort_mv[own])
