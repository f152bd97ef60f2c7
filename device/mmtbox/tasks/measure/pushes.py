"""Finding pushes on the pad, with no help from the motion sensor."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from mmtbox.core.faults import Fault
from mmtbox.core.streams import FORCE, Block, Floats, Gap
from mmtbox.signals.force import PUSHING_SHARE, TARE_WITHIN_S, ZERO_MEDIAN_S, filtered_force, force_fault
from mmtbox.signals.ring import OptionalTrack

# The pad's level is looked at this often, by its own clock. Source: convention.
LOOK_S = 0.1
# A push rises by at least this much. A pad that only rests on the limb feels less. Source: convention.
SMALLEST_PUSH_N = 8.0
# A push stays over half its peak for this long. Anything shorter is a knock. Source: convention.
SHORTEST_PUSH_S = 0.4
# A force that stays for longer than this is a new zero, and no push. Source: convention.
LONGEST_PUSH_S = 60.0
# A push lasts while the force is over this share of its peak. Source: convention.
RELEASED_SHARE = 0.25
# The pad is off the limb once it is within this of its zero. Source: convention.
UNLOADED_N = 1.0


@dataclass(frozen=True)
class Push:
    start_s: float
    end_s: float
    peak_n: float | Fault


@dataclass
class _Load:
    """A force that may turn out to be a push. Levels are counted in its own direction, from its zero."""

    zero_s: float
    zero_n: float
    sign: int
    peak_n: float = 0.0
    released_s: float = math.inf
    lowest_n: float = math.inf  # since its release


class PushFinder:
    """Follows the pad's zero while it is idle, and measures each push once the pad is off again."""

    def __init__(self, capacity_kg: float, may_be_negative: bool) -> None:
        """`may_be_negative` is for recordings, since some cells and apps count a push so."""
        self._capacity_kg, self._may_be_negative = capacity_kg, may_be_negative
        self.pad = OptionalTrack()
        self._idle: deque[tuple[float, float]] = deque(maxlen=round(TARE_WITHIN_S / LOOK_S))  # time, level
        self._load: _Load | None = None
        self._look_s = math.inf

    @property
    def force_n(self) -> float | None:
        """What the pad feels now. None if it is not delivering."""
        if (latest_n := self.pad.latest()) is None:
            return None
        zero_n = self._load.zero_n if self._load else min((n for _, n in self._idle), default=latest_n[0])
        return max(0.0, float(latest_n[0] - zero_n))

    @property
    def is_loaded(self) -> bool:
        return self._load is not None

    def has_settled(self, time_s: float) -> bool:
        """Whether every push that began before that time has been found."""
        return self.pad.is_down or (self._load.zero_s if self._load else self.pad.end_s) >= time_s

    def push(self, event: Block | Gap) -> list[Push]:
        if isinstance(event, Gap):
            self.pad.push(event)
            return self.finish(Fault(event.cause, FORCE))
        window_s, found = max(ZERO_MEDIAN_S, 2 * event.period_s), []
        self.pad.push(event)
        self._look_s = min(self._look_s, event.start_s + window_s)
        while self._look_s <= event.end_s:
            _, values = self.pad.between(self._look_s - window_s, self._look_s)
            if len(values):
                found += self._look(self._look_s - window_s / 2, float(np.median(values)))
            self._look_s += LOOK_S
        return found

    def finish(self, fault: Fault | None = None) -> list[Push]:
        """Ends a run of samples. A force that never came off again may have been the zero moving."""
        load, self._load, self._look_s = self._load, None, math.inf
        self._idle.clear()
        if load and load.released_s < math.inf:
            return self._measured(load, self.pad.end_s)
        return [Push(load.zero_s, self.pad.end_s, fault)] if load and fault else []

    def _look(self, time_s: float, level_n: float) -> list[Push]:
        if (load := self._load) is None:
            self._wait(time_s, level_n)
            return []
        force_n = load.sign * (level_n - load.zero_n)
        if load.released_s == math.inf:
            load.peak_n = max(load.peak_n, force_n)
            if force_n < RELEASED_SHARE * load.peak_n:
                load.released_s, load.lowest_n = time_s, force_n
            elif time_s - load.zero_s > LONGEST_PUSH_S:
                self._load = None
            return []
        self._idle.append((time_s, level_n))
        is_off = load.lowest_n - UNLOADED_N / 10 < force_n < UNLOADED_N
        is_pushed_again = force_n > load.lowest_n + SMALLEST_PUSH_N
        load.lowest_n = min(load.lowest_n, force_n)
        if not (is_off or is_pushed_again or time_s - load.released_s > TARE_WITHIN_S):
            return []
        self._load = None
        return self._measured(load, time_s)

    def _wait(self, time_s: float, level_n: float) -> None:
        self._idle.append((time_s, level_n))
        for sign in (1, -1) if self._may_be_negative else (1,):
            zero_s, zero_n = min(self._idle, key=lambda each: sign * each[1])
            risen_n = sign * (level_n - zero_n)
            # A fall from a force that was already there is a release.
            if risen_n >= SMALLEST_PUSH_N and (sign > 0 or abs(zero_n) < SMALLEST_PUSH_N):
                self._load = _Load(zero_s, zero_n, sign, risen_n)
                self._idle.clear()
                return

    def _measured(self, load: _Load, until_s: float) -> list[Push]:
        """Takes the peak from the line between the zeros on either side, so that drift adds nothing."""
        times_s, quick_n, steady_n = filtered_force(self.pad, load.zero_s - ZERO_MEDIAN_S, until_s)
        quick_n, steady_n = load.sign * quick_n, load.sign * steady_n
        zeros = _zeros(times_s, steady_n)
        force_n = quick_n - np.interp(times_s, times_s[zeros], steady_n[zeros])
        peak_n = round(float(force_n.max()), 1)
        if np.mean(force_n > PUSHING_SHARE * peak_n) * (times_s[-1] - times_s[0]) < SHORTEST_PUSH_S:
            return []
        lasting_s = times_s[force_n >= RELEASED_SHARE * peak_n]
        fault = force_fault(peak_n, float(np.diff(steady_n[zeros])[0]), self._capacity_kg)
        return [Push(float(lasting_s[0]), float(lasting_s[-1]), fault or peak_n)]


def _zeros(times_s: Floats, steady_n: Floats) -> list[int]:
    """Finds the zero before a push and the one after it.

    The first is the lowest level before it; or the lowest just before it, if the zero had moved earlier on.
    """
    top = int(steady_n.argmax())
    after = top + int(steady_n[top:].argmin())
    rising = int((steady_n >= np.interp(PUSHING_SHARE, (0, 1), steady_n[[after, top]])).argmax())
    lately = int(times_s.searchsorted(times_s[rising] - TARE_WITHIN_S))
    lowest = (first + int(steady_n[first : top + 1].argmin()) for first in (0, lately))
    return [min(lowest, key=lambda before: abs(steady_n[before] - steady_n[after])), after]
