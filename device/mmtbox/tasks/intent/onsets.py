"""Finding where an attempt starts and ends from the sEMG alone, as samples arrive."""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from mmtbox.core.streams import Floats
from mmtbox.signals.filters import IirFilter, butterworth

# The envelope is rectified sEMG, low-passed at this frequency. Source: Yan 2024.
ENVELOPE_HZ = 10.0
# The envelope's low-pass has this order. Source: Yan 2024.
ENVELOPE_ORDER = 4
# An onset is dated this much earlier, to allow for the low-pass's delay. Source: convention.
ENVELOPE_DELAY_S = 0.04
# The envelope is read at this interval. Source: convention.
FRAME_S = 0.02
# The envelope is ignored for this long at the start, while the filters settle. Source: convention.
SETTLE_S = 0.1
# The resting level is measured for this long before any onset can be found. Source: convention.
FIRST_REST_S = 0.1
# The resting level follows the envelope between attempts with this time constant. Source: convention.
REST_TIME_CONSTANT_S = 4.0
# A muscle is active above this many times its resting level, or the mean of all resting levels if that is
# higher. Source: convention.
ONSET_RATIO = 2.0
# An onset is confirmed within a window this long. An ECG beat or other transient is over in a tenth of a
# second, and a contraction is not. Source: convention.
CONFIRM_S = 0.3
# Some muscle must be active for at least this share of that window. Source: convention.
CONFIRM_SHARE = 0.6
# An attempt is over once every muscle has been quiet for this long. Source: convention.
QUIET_S = 0.6
# A muscle is also quiet under this share of its peak, since it often rests higher after an effort.
# Source: convention.
QUIET_SHARE_OF_PEAK = 0.08
# An attempt is ended after this long in any case. Source: convention.
LONGEST_S = 30.0
# A resting level is taken to be at least this, so that a flat channel gives finite ratios.
# Source: convention.
LOWEST_REST_MV = 1e-4


@dataclass(frozen=True)
class Edge:
    """An attempt began at sample `onset`, or is over if there is none. That was known at sample `known`."""

    known: int
    onset: int | None


def _frames(duration_s: float) -> int:
    return round(duration_s / FRAME_S)


class OnsetFinder:
    """Finds onsets by each muscle's envelope over its resting level, which it follows between attempts."""

    def __init__(self, rate_hz: float, muscles: int, first_sample: int = 0) -> None:
        self._envelope = IirFilter(butterworth(ENVELOPE_ORDER, ENVELOPE_HZ, rate_hz))
        self._step, self._delay = round(FRAME_S * rate_hz), round(ENVELOPE_DELAY_S * rate_hz)
        self._first, self._count, self._frame = first_sample, 0, 0
        self._recent: deque[list[float]] = deque(maxlen=_frames(QUIET_S))
        self._raised: deque[bool] = deque(maxlen=_frames(CONFIRM_S))
        self._rest_mv, self._rested = [0.0] * muscles, 0
        self._peaks_mv = [0.0] * muscles
        self._onset_frame: int | None = None
        self._quiet = 0

    def activity(self) -> list[float]:
        """Each muscle's present level over its resting one."""
        levels = self._recent[-1] if self._rested else self._rest_mv
        return [now / max(rest, LOWEST_REST_MV) for now, rest in zip(levels, self._rest_mv, strict=True)]

    def push(self, filtered_mv: Floats) -> list[Edge]:
        envelope = self._envelope(np.abs(filtered_mv))
        frames = envelope[self._step - 1 - self._count % self._step :: self._step]
        self._count += len(envelope)
        return [edge for levels_mv in frames.tolist() if (edge := self._follow(levels_mv))]

    def _follow(self, levels_mv: list[float]) -> Edge | None:
        self._frame += 1
        self._recent.append(levels_mv)
        if self._frame <= _frames(SETTLE_S):
            return None
        # A muscle that rests far below its neighbours would otherwise fire on their crosstalk.
        lowest_mv = max(sum(self._rest_mv) / len(self._rest_mv), LOWEST_REST_MV)
        limits_mv = [ONSET_RATIO * max(rest, lowest_mv) for rest in self._rest_mv]
        known = self._first + self._frame * self._step
        if self._onset_frame is not None:
            return Edge(known, None) if self._has_ended(levels_mv, limits_mv, self._onset_frame) else None
        raised = self._rested >= _frames(FIRST_REST_S) and any(map(float.__gt__, levels_mv, limits_mv))
        self._raised.append(raised)
        if not raised:
            self._rested += 1
            weight = 1 / min(self._rested, _frames(REST_TIME_CONSTANT_S))
            self._rest_mv = [r + weight * (now - r) for r, now in zip(self._rest_mv, levels_mv, strict=True)]
        if sum(self._raised) < CONFIRM_SHARE * _frames(CONFIRM_S):
            return None
        since = len(self._raised) - self._raised.index(True)
        self._onset_frame, self._peaks_mv, self._quiet = self._frame - since, levels_mv, 0
        return Edge(known, known - since * self._step - self._delay)

    def _has_ended(self, levels_mv: list[float], limits_mv: list[float], onset_frame: int) -> bool:
        """Muscles often rest higher after an effort than before it, so the peak counts too."""
        self._peaks_mv = list(map(max, self._peaks_mv, levels_mv))
        quiet = all(
            now < max(limit, QUIET_SHARE_OF_PEAK * peak)
            for now, limit, peak in zip(levels_mv, limits_mv, self._peaks_mv, strict=True)
        )
        self._quiet = self._quiet + 1 if quiet else 0
        if self._quiet < _frames(QUIET_S) and self._frame - onset_frame < _frames(LONGEST_S):
            return False
        self._rest_mv = [median(channel) for channel in zip(*self._recent, strict=True)]
        self._rested, self._onset_frame = len(self._recent), None
        self._raised.clear()
        return True
