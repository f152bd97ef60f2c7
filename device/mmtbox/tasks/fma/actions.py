"""An action: the samples between the therapist's two marks."""

import math
from dataclasses import dataclass, field

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.streams import ACCEL, BEND, END, GYRO, START, Block, Event, Floats, Gap, Mark
from mmtbox.formats.recording import Recording
from mmtbox.signals.cross_check import MAX_SWING_G, CrossCheck
from mmtbox.signals.motion import COMPARED_S
from mmtbox.signals.orientation import GyroBias
from mmtbox.signals.outliers import REACH, without_outliers
from mmtbox.signals.quality import dead_samples

# An action shorter than this is not scored. Source: convention.
SHORTEST_S = 0.5
# An action longer than this is not scored. Source: convention.
LONGEST_S = 60.0
# The gyro's bias is measured over this much of an action's start. Source: convention.
BIAS_S = 0.6
# Gyro and gravity may disagree by this much more in an action, since it may start with no rest to give the
# gyro's bias. Source: convention.
LEEWAY_DEG = 15.0
# This much of an action may lack samples, since blocks do not line up with the marks at its ends.
# Source: convention.
UNCOVERED_S = 0.25


@dataclass
class Action:
    item: int
    start_s: float
    end_s: float
    blocks: dict[str, list[Block]] = field(default_factory=dict)
    gaps: dict[str, Cause] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def add(self, event: Block | Gap) -> None:
        if isinstance(event, Gap):
            self.gaps.setdefault(event.stream, event.cause)
        elif event.start_s <= self.start_s + LONGEST_S:
            self.blocks.setdefault(event.stream.name, []).append(event)

    def samples(self, stream: str) -> tuple[Floats, float]:
        """Gives the samples between the marks, and their rate."""
        blocks = self.blocks[stream]
        times_s = np.concatenate([block.times_s() for block in blocks])
        inside = (times_s > self.start_s - 1e-6) & (times_s < self.end_s - 1e-6)
        values = np.vstack([block.values for block in blocks])[inside]
        if stream != BEND and len(values) > 2 * REACH:
            values = without_outliers(values, blocks[0].period_s)
        return values.astype(np.float64), blocks[0].stream.rate_hz

    def fault(self, streams: tuple[str, ...]) -> Fault | None:
        """Why these streams' samples cannot be scored."""
        if not SHORTEST_S <= self.duration_s <= LONGEST_S:
            return Fault(Cause.TOO_BRIEF if self.duration_s < SHORTEST_S else Cause.TOO_LENGTHY)
        for stream in streams:
            if stream in self.gaps or stream not in self.blocks:
                return Fault(self.gaps.get(stream, Cause.NO_SIGNAL), stream)
            values, rate_hz = self.samples(stream)
            if len(values) < 0.97 * (self.duration_s - UNCOVERED_S) * rate_hz:
                return Fault(Cause.LOST_SAMPLES, stream)
            if stream != BEND and dead_samples(values).any():
                return Fault(Cause.READS_ZEROS, stream)
            if not np.ptp(values, axis=0).any():  # even a still limb leaves noise
                return Fault(Cause.STUCK, stream)
            if stream != BEND and (code := _motion_fault(values, rate_hz)):
                return Fault(code, stream)
        return None


def unbiased_gyro_dps(values: Floats, rate_hz: float) -> Floats:
    bias = GyroBias(values[: round(BIAS_S * rate_hz)], rate_hz)
    # With no stillness to start from, the median is nearest: most actions go out and come back.
    return np.asarray(values[:, GYRO] - (bias.dps if bias.known else np.median(values[:, GYRO], axis=0)))


def _motion_fault(values: Floats, rate_hz: float) -> Cause | None:
    """An action has no one top, so each moment is compared with the one a little later."""
    check = CrossCheck(values[:, ACCEL], unbiased_gyro_dps(values, rate_hz), rate_hz)
    width = max(2, round(COMPARED_S * rate_hz))
    parts = [slice(first, first + width) for first in range(0, max(1, len(values) - width + 1), width)]
    # In a brisk swing the limb's own acceleration passes what the check allows for, and hides gravity.
    calm = [part for part in parts if check.compare(part, part).swing_deg < math.degrees(2 * MAX_SWING_G)]
    faults = (
        check.compare(before, after).fault(LEEWAY_DEG)
        for before, after in zip(calm, [*calm[4:], *calm[-1:] * 4], strict=False)
    )
    return check.gyro_fault() or next(filter(None, faults), None)


class ActionCutter:
    """Gathers each item's samples between its marks. The items of one movement are open together."""

    def __init__(self) -> None:
        self._open: dict[int, Action] = {}

    def push(self, event: Event) -> Action | None:
        """The action that this event ends."""
        if not isinstance(event, Mark):
            for action in self._open.values():
                action.add(event)
        elif event.action == START:
            self._open[event.repetition] = Action(event.repetition, event.start_s, event.start_s)
        elif event.action == END and event.repetition in self._open:
            self._open[event.repetition].end_s = event.start_s
            return self._open.pop(event.repetition)
        return None


def whole_action(item: int, recording: Recording, span_s: tuple[float, float] | None = None) -> Action:
    """A recording, or a span of it, as one action."""
    start_s, end_s = span_s or recording.span_s
    action = Action(item, start_s, end_s)
    for name, own in recording.streams.items():
        for run in (run for run in own if run.start_s < end_s and run.end_s > start_s):
            if name in action.blocks:
                action.add(Gap(name, run.start_s, Cause.LOST_SAMPLES))
            action.add(run)
    return action
