"""The whole path from blocks and steps to grades. Live use, replay and training all run this."""

import bisect
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.result import raised_flags
from mmtbox.core.settings import SHOULDER_FLEXION, Settings
from mmtbox.core.streams import ACTIVE, EMG, IMU, RESISTED, REST, STEPS, Event, Mark
from mmtbox.signals.motion import Movement, Trace
from mmtbox.signals.quality import RestCheck
from mmtbox.tasks.strength.attempts import Attempts
from mmtbox.tasks.strength.features import stored_features
from mmtbox.tasks.strength.feeds import Feeds
from mmtbox.tasks.strength.hearing import heard_out_s
from mmtbox.tasks.strength.judge import Asked, Judge
from mmtbox.tasks.strength.model import StrengthModel, resolve_signal
from mmtbox.tasks.strength.muscle_tests import muscle_test
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.stillness import LongAttempt, still_entry

LIVE_WINDOW_S = 0.2
UNDER_WAY_SHARE = 0.25  # a movement answers the step in which it passes this much of its range
HELD_UP_SHARE, HELD_ON_S = 0.8, 1.0


class Grader:
    """Push events as they arrive, and get each repetition back as soon as it is over.

    The result does not depend on how samples are cut into blocks, as long as no block is longer, and
    neither stream is later, than `MAX_LAG_S`, and a step comes before the samples that follow it.
    """

    def __init__(
        self,
        settings: Settings,
        position: str,
        model: StrengthModel | None,
        streams: Collection[str] = (EMG, IMU),
        trace: Trace | None = None,
        test: str = SHOULDER_FLEXION,
        is_free: Callable[[float], bool] = lambda start_s: True,
        other_side_n: float | None = None,
    ) -> None:
        """With no `model`, lifts are only measured, and get the lowest grade that the scale allows.

        `is_free` says whether the lift that starts at a given time may be the reference.
        """
        self.test, self._model = muscle_test(test, position), model
        self.settings = replace(settings, signal=resolve_signal(settings.signal, model))
        row, needed = self.test, set(model.muscles if model and model.test == test else ())
        self._feeds = Feeds(self.settings, streams, trace, lambda channels: row.unheard(channels) - needed)
        self._judge = Judge(self.settings, self.test, position, model, is_free, other_side_n)
        self.joint = self._judge.joint
        self._attempts = Attempts(self._feeds, self.test, settings.exam.min_range_deg)
        self._long_attempt = LongAttempt(self._feeds, self.test, settings.exam.rest_s)
        self._steps: list[Mark] = []
        self._waiting: deque[Movement] = deque()
        self._given: list[Repetition] = []
        self._unloaded_n = 0.0

    @property
    def moving(self) -> bool:
        return bool(self._feeds.motion and self._feeds.motion.moving)

    @property
    def is_busy(self) -> bool:
        """Whether anything has begun that is not yet graded."""
        return self.moving or bool(self._waiting) or self._attempts.under_way

    @property
    def angle_deg(self) -> float:
        motion, plane = self._feeds.motion, self.joint.plane
        if motion and plane and plane.epoch == motion.epoch:
            return float(plane.angles_deg(motion.attitude[np.newaxis])[0])
        return motion.angle_deg if motion else 0.0

    @property
    def force_n(self) -> float | None:
        """What the pad feels now, over its level when the limb was last at rest."""
        if (latest_n := self._feeds.pad.latest()) is None:
            return None
        if not self.moving:
            self._unloaded_n = float(latest_n[0])
        return abs(float(latest_n[0]) - self._unloaded_n)

    @property
    def has_reference(self) -> bool:
        return self._judge.has_reference

    def activity(self) -> dict[str, float]:
        """Each muscle's present level over its resting one."""
        muscles, rest = self._feeds.muscles, self._feeds.rest
        if not (muscles and rest) or self._feeds.emg_down:
            return {}
        ratios = muscles.latest(LIVE_WINDOW_S).rms_mv / rest.plain_mv
        return dict(zip(muscles.stream.channels, ratios.tolist(), strict=True))

    def rest_check(self) -> RestCheck | None:
        """The verdict on the opening rest, once both sensors have delivered it."""
        motion, muscles, rest = self._feeds.motion, self._feeds.muscles, self._feeds.rest
        if not (rest and muscles and motion and motion.bias):
            return None
        return rest.check(muscles.stream.channels, motion.bias.rested)

    def push(self, event: Event) -> list[Repetition]:
        if isinstance(event, Mark):
            return self._push_mark(event)
        self._waiting.extend(self._feeds.push(event))
        if not (self._steps or self._given):
            self._long_attempt.update()
        return self._grade_waiting(final=False)

    def finish(self) -> list[Repetition]:
        """The exam is over. Returns what was still open, or the one entry of an arm that never moved."""
        if self._feeds.motion:
            self._waiting.extend(self._feeds.motion.finish())
        repetitions = self._grade_waiting(final=True)
        if self._given:
            return repetitions
        if self._steps:
            span_s = (self._feeds.start_s, self._feeds.now_s)
            return [self._give(still_entry(span_s, 0.0, self._feeds.first_gap or Fault("not_tested"), {}))]
        return [self._give(self._long_attempt.entry())]

    def run(self, events: Iterable[Event]) -> list[Repetition]:
        """Grades a whole exam."""
        for event in events:
            self.push(event)
        self.finish()
        return list(self._given)

    def _push_mark(self, mark: Mark) -> list[Repetition]:
        if mark.action in STEPS and not mark.repetition:
            self._steps.append(mark)
            self._attempts.ask(mark.action, mark.start_s)
        elif 1 <= mark.repetition <= len(self._given):
            if mark.action != ACTIVE:
                self._judge.forget(mark.repetition)
            if mark.action in STEPS:
                self._given[mark.repetition - 1] = self._given[mark.repetition - 1].as_step(mark.action)
                return [self._given[mark.repetition - 1]]
        return []

    def _grade_waiting(self, final: bool) -> list[Repetition]:
        entries, repetitions = deque(self._attempts.take(final)), []
        while self._waiting:
            if (until_s := heard_out_s(self._waiting[0], self._feeds, self.test, final)) is None:
                break
            movement = self._waiting.popleft()
            while entries and entries[0].end_s < movement.end_s:
                repetitions.append(self._give(entries.popleft()))
            for part, asked in self._answers_in(movement):
                repetitions.append(
                    self._give(self._judge.grade(len(self._given) + 1, part, asked, self._feeds, until_s))
                )
        return repetitions + [self._give(entry) for entry in entries]

    def _asked_at(self, time_s: float) -> Asked:
        if not self._steps:
            return Asked()
        index = bisect.bisect(self._steps, time_s, key=lambda step: step.start_s)
        return Asked(self._steps[index - 1].action, self._steps[index - 1].start_s) if index else Asked(REST)

    def _answers_in(self, movement: Movement) -> list[tuple[Movement, Asked]]:
        """Usually one. A free lift that stays up for the push is two."""
        asked = self._asked_at(movement.span_above_s(UNDER_WAY_SHARE)[0])
        if asked.step == REST:  # a weak limb is slow to answer "Try now"
            asked = self._asked_at(movement.start_s)
        first_s, last_s = movement.span_above_s(HELD_UP_SHARE)
        later = self._asked_at(last_s - HELD_ON_S)
        if asked.step != ACTIVE or later.step != RESISTED or later.since_s < first_s:
            return [(movement, asked)]
        split = int(np.searchsorted(movement.times_s, later.since_s))
        return [(movement.part(0, split), asked), (movement.part(split, len(movement.times_s)), later)]

    def _give(self, repetition: Repetition) -> Repetition:
        """With its number, what holds for the whole exam, and only the features that anything needs."""
        names = stored_features(self.settings.signal.features, tuple(repetition.muscles))
        names += self._model.features if self._model else ()
        joint = self.joint
        hum_hz = self._feeds.rest.hum_hz if self._feeds.rest else None
        flags = raised_flags(
            wrong_mains=hum_hz and hum_hz != self.settings.signal.mains_hz,
            steps_assumed=not self._steps,
            limited_range=joint.is_limited,
            not_testable=not joint.is_testable,
        )
        repetition = replace(
            repetition,
            number=len(self._given) + 1,
            available_range_deg=joint.available_deg,
            flags=(*repetition.flags, *flags),
            features={name: repetition.features[name] for name in names if name in repetition.features},
        )
        self._given.append(repetition)
        return repetition
