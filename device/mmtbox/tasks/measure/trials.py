"""From samples and the therapist's entries to trials. The box and replay both run this."""

import math
from dataclasses import replace

from mmtbox.core.faults import Fault
from mmtbox.core.streams import (
    ACCEL,
    ACTIVE,
    ASSISTED,
    DISCARD,
    END,
    FORCE,
    IMU,
    PASSIVE,
    RESISTED,
    STEPS,
    Block,
    Event,
    Gap,
    Mark,
)
from mmtbox.signals.motion import POSE_DELAY_S, MotionTrack, Trace
from mmtbox.signals.posture import START_SLOPE_ERROR_DEG, Posture
from mmtbox.tasks.measure.arcs import MeasuredArc, measure_arc
from mmtbox.tasks.measure.pushes import Push, PushFinder
from mmtbox.tasks.measure.results import BREAK, MAKE, PUSHES, Trial

# A push is a break test if it moves the limb by this much, or by a third of a short range. A limb that holds
# still gives a few degrees, and so does the flesh under the sensor. Source: convention.
BROKEN_DEG = 12.0
# One sensor waits this long for the other's samples. Source: convention.
LAG_S = 3.0

# Gravity cannot tell a bent joint from a raised bed. So the therapist says what the limb's slope comes from.
SLOPE_QUESTION = "slope"
JOINT, SUPPORT, UNKNOWN = "joint", "support", "unknown"


class TrialFinder:
    """Makes a trial of each push and each arc, with whichever sensors deliver.

    A step says what the next trials are, and a kind with a trial's number says what that one was.
    """

    def __init__(self, posture: Posture, is_recording: bool = False, trace: Trace | None = None) -> None:
        self.posture, self._trace = posture, trace
        self.pushes = PushFinder(posture.settings.pad.capacity_kg, may_be_negative=is_recording)
        self.motion: MotionTrack | None = None
        self.trials: list[Trial] = []
        self._given: list[Trial] = []
        self._asked: list[Mark] = []
        self._waiting_pushes: list[Push] = []
        self._waiting_arcs: list[MeasuredArc] = []
        self._slopes_deg: dict[int, float] = {}  # at the start of each arc, by its trial's number
        self._slope_is_of = UNKNOWN

    @property
    def _nearest_deg(self) -> list[float]:
        """The slopes at which the arcs that count began, the nearest to the start position first."""
        kept = (number for number in self._slopes_deg if not self.trials[number - 1].discarded)
        return sorted((self._slopes_deg[number] for number in kept), key=abs)

    @property
    def unexplained_slope_deg(self) -> float | None:
        """Where the limb began, if no arc began at the start position. That may be the joint, or the bed."""
        return next((deg for deg in self._nearest_deg[:1] if abs(deg) > START_SLOPE_ERROR_DEG), None)

    def push(self, event: Event) -> list[Trial]:
        """Returns each trial that is new or has changed."""
        if isinstance(event, Mark):
            self._enter(event)
        elif isinstance(event, Block) and not len(event):
            return []
        elif (stream := event.stream if isinstance(event, Gap) else event.stream.name) == FORCE:
            self._waiting_pushes += self.pushes.push(event)
        elif stream == IMU:
            self._follow(event)
        self._add_what_is_over(is_final=isinstance(event, Mark) and event.action == END)
        if self.trials == self._given and not isinstance(event, Mark):
            return []
        self._give_joint_angles()
        before, self._given = self._given, list(self.trials)
        return [each for index, each in enumerate(self.trials) if [each] != before[index : index + 1]]

    def finish(self) -> list[Trial]:
        return self.push(Mark(0.0, END))

    def _enter(self, mark: Mark) -> None:
        if mark.action == END:
            self._waiting_pushes += self.pushes.finish()
            movements = self.motion.finish() if self.motion else []
            self._waiting_arcs += [measure_arc(each, self.posture) for each in movements]
        elif mark.action == SLOPE_QUESTION:
            self._slope_is_of = mark.value
        elif not mark.repetition and mark.action in STEPS:
            self._asked.append(mark)
        elif 0 < mark.repetition <= len(self.trials):
            trial = self.trials[mark.repetition - 1]
            self.trials[mark.repetition - 1] = (
                trial.with_answer(mark.action)
                if mark.action in trial.possible_kinds
                else replace(trial, discarded=mark.action == DISCARD)
            )

    def _follow(self, event: Block | Gap) -> None:
        if isinstance(event, Gap):
            movements = self.motion.interrupt(event.cause) if self.motion else []
        else:
            if self.motion is None:
                along_limb = self.posture.towards_hand(event.values[0, ACCEL])
                self.motion = MotionTrack(
                    event.stream.rate_hz, self.posture.settings, self._trace, along_limb
                )
            movements = self.motion.push(event)
        self._waiting_arcs += [measure_arc(each, self.posture) for each in movements]

    def _add_what_is_over(self, is_final: bool) -> None:
        """Makes trials of all that both sensors have seen the end of."""
        seen_s = max(self.motion.end_s, self.pushes.pad.end_s - LAG_S) if self.motion else math.inf
        pushes, arcs = self._waiting_pushes, self._waiting_arcs
        while pushes and (is_final or pushes[0].end_s + POSE_DELAY_S <= seen_s):
            self._add_push(pushes.pop(0))
        while arcs and not pushes and (is_final or self._has_pad_seen(arcs[0])):
            self._add_arc(arcs.pop(0))

    def _has_pad_seen(self, arc: MeasuredArc) -> bool:
        is_overdue = self.motion is not None and self.motion.end_s > self.pushes.pad.end_s + LAG_S
        return is_overdue or self.pushes.has_settled(arc.end_s)

    def _asked_at(self, found: Push | MeasuredArc) -> str | None:
        middle_s = (found.start_s + found.end_s) / 2
        return next((mark.action for mark in reversed(self._asked) if mark.start_s <= middle_s), None)

    def _new(self, found: Push | MeasuredArc, kind: str, measured: float | Fault) -> Trial:
        return Trial(
            number=len(self.trials) + 1,
            start_s=round(found.start_s, 3),
            end_s=round(found.end_s, 3),
            kind=kind,
            fault=measured if isinstance(measured, Fault) else None,
        )

    def _add_push(self, push: Push) -> None:
        is_break = self._asked_at(push) == RESISTED or self._has_given_way(push)
        trial = self._new(push, BREAK if is_break else MAKE, push.peak_n)
        self.trials.append(
            trial if isinstance(push.peak_n, Fault) else replace(trial, peak_force_n=push.peak_n)
        )

    def _has_given_way(self, push: Push) -> bool:
        if not (self.motion and self.motion.end_s >= push.end_s):
            return False
        limit_deg = min(BROKEN_DEG, (self.posture.test.range_deg or math.inf) / 3)
        span_s = push.start_s + POSE_DELAY_S, push.end_s + POSE_DELAY_S
        # A strong patient lifts the pad. Only a limb that began hanging shows which way is up for it.
        has_lifted_it = self.posture.starts_hanging and self.motion.has_risen(*span_s)
        return self.motion.turned_deg(*span_s) >= limit_deg and not has_lifted_it

    def _add_arc(self, arc: MeasuredArc) -> None:
        """A lift around a push only brought the limb to the pad, so it is no trial of its own."""
        pushes = (each for each in reversed(self.trials) if each.kind in PUSHES)
        trial = next((each for each in pushes if each.start_s < arc.end_s and arc.start_s < each.end_s), None)
        if trial is None:
            kind = PASSIVE if self._asked_at(arc) in (PASSIVE, ASSISTED) else ACTIVE
            self.trials.append(trial := self._new(arc, str(kind), arc.range_deg))
            if arc.slope_deg is not None:
                self._slopes_deg[trial.number] = arc.slope_deg
        if not isinstance(arc.range_deg, Fault):
            self.trials[trial.number - 1] = replace(trial, range_deg=arc.range_deg)

    def _give_joint_angles(self) -> None:
        """Counts from the lowest arc that began at the start position, to allow for a sensor set askew."""
        at_start_deg = (deg for deg in self._nearest_deg if abs(deg) <= START_SLOPE_ERROR_DEG)
        said_deg = {JOINT: 0.0, SUPPORT: min(self._nearest_deg, default=None)}.get(self._slope_is_of)
        zero_deg = min(at_start_deg, default=said_deg)
        for number, slope_deg in self._slopes_deg.items():
            trial, ends_deg = self.trials[number - 1], list[float | None]([None, None])
            if zero_deg is not None:
                from_deg = slope_deg - zero_deg
                ends_deg = [self.posture.test.joint_deg(from_deg + deg) for deg in (0, trial.range_deg or 0)]
            self.trials[number - 1] = replace(trial, from_deg=ends_deg[0], to_deg=ends_deg[1])
