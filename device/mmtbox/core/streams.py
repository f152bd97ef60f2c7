"""What flows from the drivers to the grader: blocks of timed samples, gaps, and the therapist's marks."""

import bisect
import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Protocol

from mmtbox.core.causes import Cause
from mmtbox.core.stored import StoredName

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Floats = NDArray[np.floating[Any]]
    Mask = NDArray[np.bool_]
else:  # Each command's --help needs the names below, and would wait longer for NumPy than for all the rest.
    Floats = Mask = Any

EMG, IMU, FOREARM_IMU, BEND = "emg", "imu", "imu-forearm", "bend"
FORCE, TRUNK_IMU = "force", "imu-trunk"
# What a therapist would call the sensor behind each stream.
TITLE_OF_SENSOR = {
    EMG: "sEMG board",
    IMU: "motion sensor",
    FOREARM_IMU: "second sensor",
    BEND: "bend board",
    TRUNK_IMU: "trunk sensor",
    FORCE: "force pad",
}
FORCE_CHANNELS, FORCE_UNITS = ("force_n",), ("N",)
FINGERS = ("thumb", "index", "middle", "ring", "little")
IMU_CHANNELS = ("ax", "ay", "az", "gx", "gy", "gz")
IMU_UNITS = ("g", "g", "g", "deg/s", "deg/s", "deg/s")
GRAVITY_M_S2 = 9.80665
ACCEL, GYRO = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class Stream:
    """One sensor's output. `steps` is the value of one converter count on each channel, where known."""

    name: str
    channels: tuple[str, ...]
    units: tuple[str, ...]
    rate_hz: float
    steps: tuple[float, ...] | None = None

    def from_counts(self, counts: "NDArray[Any]") -> Floats:
        import numpy as np

        return np.asarray(np.multiply(counts, self.steps or 1.0), np.float32)


def emg_stream(muscles: tuple[str, ...], rate_hz: float, step_mv: float | None = None) -> Stream:
    steps = (step_mv,) * len(muscles) if step_mv else None
    return Stream(EMG, muscles, ("mV",) * len(muscles), rate_hz, steps)


@lru_cache(maxsize=16)
def _narrowed(stream: Stream, left_out: frozenset[str]) -> tuple[Stream, list[int]]:
    kept = [index for index, name in enumerate(stream.channels) if name not in left_out]
    narrowed = replace(
        stream,
        channels=tuple(stream.channels[index] for index in kept),
        units=tuple(stream.units[index] for index in kept),
        steps=tuple(stream.steps[index] for index in kept) if stream.steps else None,
    )
    return narrowed, kept


class Rows(Protocol):
    """Samples that can be sliced, in memory or on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: slice, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Run:
    """Evenly spaced samples, one row each. `lost` counts the samples missing just before them."""

    stream: Stream
    start_s: float
    period_s: float
    values: Rows
    lost: int = 0

    def __len__(self) -> int:
        return len(self.values)

    @property
    def end_s(self) -> float:
        """When the next sample is due."""
        return self.start_s + len(self.values) * self.period_s

    def part(self, first: int, stop: int) -> "Block":
        start_s = self.start_s + first * self.period_s
        return Block(self.stream, start_s, self.period_s, self.values[first:stop], 0 if first else self.lost)

    def pieces(self, rows: int) -> Iterator["Block"]:
        """Cuts it into blocks of at most this many rows."""
        return (self.part(first, first + rows) for first in range(0, len(self), rows))


@dataclass(frozen=True, eq=False)
class Block(Run):
    """A run whose samples are in memory."""

    values: Floats

    def times_s(self) -> Floats:
        import numpy as np

        return self.start_s + np.arange(len(self)) * self.period_s

    def without(self, channels: Collection[str]) -> "Block":
        if not channels:
            return self
        stream, kept = _narrowed(self.stream, frozenset(channels))
        return Block(stream, self.start_s, self.period_s, self.values[:, kept], self.lost)

    def cut_at(self, times_s: Sequence[float]) -> Iterator["Block"]:
        """Cuts it so that no part runs across any of these times, which are in order."""
        inside_s = times_s[bisect.bisect(times_s, self.start_s) : bisect.bisect(times_s, self.end_s)]
        edges = {min(math.ceil((time_s - self.start_s) / self.period_s), len(self)) for time_s in inside_s}
        return (self.part(first, stop) for first, stop in pairwise(sorted({0, len(self), *edges})))


@dataclass(frozen=True)
class Gap:
    """A stream has no samples from `start_s` until its next block."""

    stream: str
    start_s: float
    cause: Cause


@dataclass(frozen=True)
class Mark:
    """A prompt of the box, or something that the therapist entered, perhaps about one repetition."""

    start_s: float
    action: str
    repetition: int = 0
    value: str = ""


@dataclass(frozen=True)
class Answer(Mark):
    """A therapist's answer from a file, about the last movement before it. `place` is for messages."""

    place: str = field(default="", compare=False)


DISCARD, START, END = "discard", "start", "end"


class Step(StoredName):
    """As an action, a step is asked for from that moment on; or, with a repetition, is what that one was."""

    PASSIVE = "passive"
    ACTIVE = "active"
    RESISTED = "resisted"
    ATTEMPT = "attempt"
    REST = "rest"
    ASSISTED = "assisted"


PASSIVE, ACTIVE, RESISTED, ATTEMPT, REST, ASSISTED = STEPS = tuple(Step)

# What the box asks about a movement, and the answers that it stores. As a mark, the answer is its value.
HELD_QUESTION, UNAIDED_QUESTION, FELT_QUESTION, PAIN = "held", "unaided", "felt", "pain"
YES, NO = "yes", "no"
ANSWERS = {
    HELD_QUESTION: ("full", "moderate", "light", "nothing", "not_pushed"),
    UNAIDED_QUESTION: (YES, NO),
    FELT_QUESTION: (YES, NO),
    PAIN: (YES, NO),
}

Event = Block | Gap | Mark


def interleave(streams: Iterable[Iterable[Event]]) -> Iterator[Event]:
    """Merges several streams' events in order of time, as they would have arrived."""
    return heapq.merge(*streams, key=lambda event: event.start_s)
