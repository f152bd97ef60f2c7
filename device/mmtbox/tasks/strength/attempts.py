"""Grades 0 and 1: whether the prime mover fires on the prompts, and not between them."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import ATTEMPT, EMG, IMU, REST, Floats
from mmtbox.signals.cleaning import clean_between
from mmtbox.signals.quality import ACTIVE_S, RestLevel, channel_fault
from mmtbox.tasks.strength.activity import FIRING_RATIO, is_crosstalk
from mmtbox.tasks.strength.feeds import Feeds
from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import FLICKER, Ruling
from mmtbox.tasks.strength.stillness import SHORTEST_ATTEMPT_S, Doubts, MotionWatch, silence, still_entry

ATTEMPTS = 3
HEARD_S = {ATTEMPT: 10.0, REST: 3.0}  # at most, of each step
RELAXING_S = 1.0  # of a rest, left out
FAINT_RATIO = 1.3
RESTLESS_RATIO = 2.5  # over the opening rest


@dataclass
class _Span:
    step: str
    start_s: float
    end_s: float


@dataclass
class _Round:
    """Each muscle's strongest level in each attempt, and in the rest after it."""

    start_s: float
    end_s: float
    doubts: Doubts
    tries_mv: list[Floats] = field(default_factory=list)
    rests_mv: dict[int, Floats] = field(default_factory=dict)
    prompts: int = 0
    fault: Fault | None = None
    motion: MotionWatch = field(default_factory=MotionWatch)


class Attempts:
    """Gives one entry for each round. If the limb moves, that is a lift, and the round gives none."""

    def __init__(self, feeds: Feeds, test: MuscleTest, min_range_deg: float) -> None:
        self._feeds, self._test, self._min_range_deg = feeds, test, min_range_deg
        self._spans: deque[_Span] = deque()
        self._round: _Round | None = None

    @property
    def under_way(self) -> bool:
        return self._round is not None or any(span.step == ATTEMPT for span in self._spans)

    def ask(self, step: str, time_s: float) -> None:
        if self._spans:
            self._spans[-1].end_s = min(self._spans[-1].end_s, time_s)
        self._spans.append(_Span(step, time_s, time_s + HEARD_S.get(step, 0.0)))

    def take(self, final: bool) -> list[Repetition]:
        feeds, entries = self._feeds, []
        while self._spans:
            span = self._spans[0]
            if not (final or (feeds.has_emg_until(span.end_s) and feeds.has_motion_until(span.end_s))):
                break
            self._spans.popleft()
            if final:  # the streams never end on quite the same sample
                span.end_s = min(span.end_s, feeds.now_s - 0.2)
            entries += self._hear(span)
        return entries + self._close() if final else entries

    def _hear(self, span: _Span) -> list[Repetition]:
        if span.step not in HEARD_S:
            return self._close()
        if span.step == ATTEMPT:
            self._round = self._round or _Round(span.start_s, span.end_s, Doubts(self._test))
            self._round.prompts += 1
        if (current := self._round) is None:
            return []
        current.end_s = max(current.end_s, span.end_s)
        start_s = span.start_s + RELAXING_S if span.step == REST else span.start_s
        if span.end_s - start_s >= (ACTIVE_S if span.step == REST else SHORTEST_ATTEMPT_S):
            self._measure(current, span.step, start_s, span.end_s)
        return self._close() if span.step == REST and current.prompts >= ATTEMPTS else []

    def _measure(self, current: _Round, step: str, start_s: float, end_s: float) -> None:
        motion, muscles = self._feeds.motion, self._feeds.muscles
        if loss := self._feeds.loss(IMU, start_s, end_s) or self._feeds.loss(EMG, start_s, end_s):
            current.fault = current.fault or loss
            return
        assert motion and muscles
        cleaned = clean_between(muscles, start_s, end_s)
        current.fault = current.fault or channel_fault(muscles.between(start_s, end_s), cleaned)
        window = cleaned.window
        if self._feeds.rest:
            current.doubts.look_at(cleaned, self._feeds.rest)
        if step == REST:
            current.rests_mv[len(current.tries_mv) - 1] = window.strongest_mv(ACTIVE_S)
            return
        current.tries_mv.append(window.strongest_mv(ACTIVE_S))
        if (first := motion.index_at(start_s)) < (stop := motion.index_at(end_s)):
            current.motion.look_at(motion, first, stop)

    def _close(self) -> list[Repetition]:
        current, self._round = self._round, None
        if current is None or current.motion.range_deg >= 1.5 * self._min_range_deg:
            return []
        muscles, rest, rise = self._feeds.muscles, self._feeds.rest, {}
        verdict: Ruling | Fault = current.fault or current.motion.fault or Fault("too_short")
        if muscles and rest and current.tries_mv:
            ratios = np.max(current.tries_mv, axis=0) / rest.floor_mv
            rise = dict(zip(muscles.stream.channels, ratios.tolist(), strict=True))
            if not (current.fault or current.motion.fault):
                verdict = current.doubts.on(self._verdict(current, rest, muscles.stream.channels))
        return [
            still_entry(
                (current.start_s, current.end_s),
                current.motion.range_deg,
                verdict,
                rise,
                current.doubts.artefact,
            )
        ]

    def _verdict(self, current: _Round, rest: RestLevel, channels: tuple[str, ...]) -> Ruling | Fault:
        if (roles := self._test.roles(channels)) is None:
            return Fault("no_prime_mover")
        own, fired, faint, crossed = roles.prime_mover, 0, 0, 0
        for index, level_mv in enumerate(current.tries_mv):
            # Against the rests on both sides, since tone may be rising or falling.
            beside_mv = [current.rests_mv[near] for near in (index - 1, index) if near in current.rests_mv]
            baseline_mv = np.max([rest.floor_mv, *(beside_mv or [FAINT_RATIO * rest.level_mv])], axis=0)
            ratio = level_mv[own] / baseline_mv[own]
            if ratio >= FAINT_RATIO and is_crosstalk(level_mv, baseline_mv, roles):
                crossed += 1
            elif ratio >= FIRING_RATIO:
                fired += 1
            elif ratio >= FAINT_RATIO:
                faint += 1
        if current.rests_mv and fired >= min(2, len(current.tries_mv)):
            return FLICKER
        if crossed:
            return Fault("antagonist")
        loudest_mv = max(each[own] for each in (*current.tries_mv, *current.rests_mv.values()))
        if fired or faint > 1 or loudest_mv > RESTLESS_RATIO * rest.level_mv[own]:
            return Fault("off_prompt")
        return silence(rest, channels) if len(current.tries_mv) > 1 else Fault("too_short")
