"""From blocks of samples to measurements. Prompts tell it only where to cut."""

from collections import deque
from collections.abc import Collection, Iterable

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import ACTIVE, END, RESISTED, Block, Event, Gap, Mark
from mmtbox.signals.motion import Movement, Trace
from mmtbox.signals.orientation import matrices_of
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.entries import is_prompt
from mmtbox.tasks.strength.measurements import Measurements
from mmtbox.tasks.strength.measuring.emg_evidence import relaxed_at_s
from mmtbox.tasks.strength.measuring.movement import NEARLY_UP_SHARE, measure_movement
from mmtbox.tasks.strength.measuring.prompted_tries import PromptedTries, Round
from mmtbox.tasks.strength.measuring.sensor_buffers import SensorBuffers
from mmtbox.tasks.strength.measuring.still_limb import StillLimb
from mmtbox.tasks.strength.measuring.unprompted_try import UnpromptedTry

# A lift that stays up for this long after "You push" is measured as a lift and a push. Source: convention.
STAYED_UP_S = 1.0


class Measurer:
    """The measurements do not depend on how samples are cut into blocks.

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
    def is_busy(self) -> bool:
        return self.moving or self._tries.under_way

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
            elif event.action == END:
                self.finish()
        return marks

    def _prompt(self, mark: Mark) -> None:
        if (self._step, mark.action) == (ACTIVE, RESISTED):
            self._pushes_s.append(mark.start_s)
        self._step = mark.action
        self._tries.prompt(mark.action, mark.start_s)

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
            self._waiting.extend(buffers.motion.finish())
        self._measure_waiting(final=True)
        if not taken and self._step:
            fault = buffers.first_gap or Fault("not_tested")
            taken.append(StillLimb(buffers).measured(1, (buffers.start_s, buffers.now_s), fault))
        elif not taken:
            taken.append(self._unprompted_try.measured())

    def _measure_waiting(self, final: bool) -> None:
        buffers, taken, rounds = self.buffers, self.measurements.taken, deque(self._tries.take(final))
        self._note_rest()
        while self._waiting and (relaxed_s := relaxed_at_s(self._waiting[0], buffers, final)) is not None:
            movement = self._waiting.popleft()
            while rounds and rounds[0].end_s < movement.end_s:
                self._add_round(rounds.popleft())
            for part in self._parts_of(movement):
                taken.append(measure_movement(len(taken) + 1, part, buffers, relaxed_s, self._conditions))
        for each in rounds:
            self._add_round(each)

    def _note_rest(self) -> None:
        motion, rest, measurements = self.buffers.motion, self.buffers.rest, self.measurements
        if motion and motion.resting_attitude is not None and measurements.resting_pose is None:
            measurements.resting_pose = matrices_of(motion.resting_attitude)
        measurements.hum_hz = rest.hum_hz if rest else None

    def _add_round(self, tries: Round) -> None:
        taken, limb = self.measurements.taken, tries.limb
        span_s = (tries.start_s, tries.end_s)
        taken.append(limb.measured(len(taken) + 1, span_s, limb.fault or limb.motion_fault))

    def _parts_of(self, movement: Movement) -> list[Movement]:
        """Usually one. A free lift that stays up for the push is two."""
        first_s, last_s = movement.span_above_s(NEARLY_UP_SHARE)
        for pushed_s in self._pushes_s:
            if first_s <= pushed_s <= last_s - STAYED_UP_S:
                cut = int(np.searchsorted(movement.times_s, pushed_s))
                return [movement.part(0, cut), movement.part(cut, len(movement.times_s))]
        return [movement]
