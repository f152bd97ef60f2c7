"""The whole path from sEMG to named movements. Live use, replay and training all run this."""

import math
from collections import deque
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.settings import Settings, SignalSettings
from mmtbox.core.streams import EMG, Block, Event, Floats, Gap
from mmtbox.signals.cleaning import clean
from mmtbox.signals.emg_artefacts import is_mostly_artefact
from mmtbox.signals.filters import IirFilter, butterworth
from mmtbox.signals.muscles import EmgWindow, MuscleTrack
from mmtbox.signals.quality import RestCheck, channel_fault, measure_rest
from mmtbox.tasks.intent.model import IntentModel
from mmtbox.tasks.intent.results import Attempt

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
        """Whether all is quiet. Muscles often rest higher after an effort, so their peaks count too."""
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


# Cleaning takes in this much sEMG from before an onset, since a mains line cannot be resolved in less.
# Source: convention.
CONTEXT_S = 1.0


def filter_settings(settings: Settings) -> SignalSettings:
    """Chooses the paper's Butterworth filter, whichever the strength model uses."""
    return SignalSettings(filter="butterworth", mains_hz=settings.signal.mains_hz)


class Recogniser:
    """Gives an attempt at each decision, and once more when it is over. With no model, only then.

    Every step happens at a sample count, so the result does not depend on how samples are cut into blocks.
    """

    def __init__(self, settings: Settings, model: IntentModel | None) -> None:
        self._settings, self.model = settings, model
        self._track: MuscleTrack | None = None
        self._finder: OnsetFinder | None = None
        self._rest_check: RestCheck | None = None
        self._open: Attempt | None = None
        self._onset = self._count = 0

    @property
    def moving(self) -> bool:
        return self._open is not None

    @property
    def onset_s(self) -> float:
        """When the attempt under way began; infinite if there is none."""
        return self._open.start_s if self._open else math.inf

    def activity(self) -> dict[str, float]:
        if not (self._track and self._finder):
            return {}
        return dict(zip(self._track.stream.channels, self._finder.activity(), strict=True))

    def rest_check(self) -> RestCheck | None:
        track, rest_s = self._track, self._settings.exam.rest_s
        if not self._rest_check and track and track.count >= rest_s * track.stream.rate_hz:
            still = not self._count
            self._rest_check = measure_rest(track.latest(rest_s)).check(track.stream.channels, still)
        return self._rest_check

    def push(self, event: Event) -> list[Attempt]:
        if isinstance(event, Gap) and event.stream == EMG:
            return self._break_off(event.cause)
        if not (isinstance(event, Block) and len(event) and event.stream.name == EMG):
            return []
        attempts = []
        if self._track and event.stream != self._track.stream:  # the board came back in another mode
            attempts, self._track = self._break_off(Cause.SENSOR_RESET), None
        track = self._track = self._track or MuscleTrack(event.stream, filter_settings(self._settings))
        if not self._finder:
            self._finder = OnsetFinder(track.stream.rate_hz, len(track.stream.channels), track.count)
        for edge in self._finder.push(track.push(event)):
            if edge.onset is None:
                attempts += self._decide_until(edge.known) + self._close(edge.known)
            else:
                self._count, self._onset = self._count + 1, edge.onset
                start_s = self._time_s(edge.onset)
                demo = (Flag.DEMO,) if self.model and self.model.demo else ()
                self._open = Attempt(number=self._count, start_s=start_s, end_s=start_s, flags=demo)
        return attempts + self._decide_until(track.count)

    def finish(self) -> list[Attempt]:
        return self._close(self._track.count) if self._track else []

    def _break_off(self, cause: Cause) -> list[Attempt]:
        self._finder = None
        if self._track:
            self._track.interrupt()
        if self._open:
            self._open = replace(self._open, fault=self._open.fault or Fault(cause, EMG))
        return self.finish()

    def _pending(self) -> list[tuple[str, int]]:
        """The windows still to come, each with the sample at which it ends."""
        if not (self.model and self._track and self._open) or self._open.fault:
            return []
        rate_hz = self._track.stream.rate_hz
        windows = [(key, self._onset + round(s * rate_hz)) for key, s in self.model.windows_s.items()]
        return windows[len(self._open.decisions) :]

    def _decide_until(self, stop: int) -> list[Attempt]:
        attempts = []
        while (pending := self._pending()) and pending[0][1] <= stop:
            attempts.append(self._decide(*pending[0]))
        return attempts

    def _decide(self, fraction: str, stop: int) -> Attempt:
        assert self._open and self.model
        window = self._window(stop)
        fault = self._fault_until(stop)
        if self.model.misfit(self._settings, window.stream.channels):
            fault = Fault(Cause.MODEL)
        decided = () if fault else (self.model.decide(fraction, window),)
        self._open = replace(
            self._open, end_s=self._time_s(stop), fault=fault, decisions=(*self._open.decisions, *decided)
        )
        return self._open

    def _close(self, stop: int) -> list[Attempt]:
        """Ends any open attempt. One that ends early gets a last decision, from all there was of it."""
        if pending := self._pending():
            self._decide(pending[0][0], stop)
        attempt, self._open = self._open, None
        if not attempt:
            return []
        fault = attempt.fault or (None if self.model else self._fault_until(stop))
        return [replace(attempt, end_s=self._time_s(stop), fault=fault, over=True)]

    def _fault_until(self, stop: int) -> Fault | None:
        """Why the attempt is withheld, if it is. Its features are not cleaned, so artefact counts too."""
        assert self._track
        rate_hz = self._track.stream.rate_hz
        first = max(self._onset - round(CONTEXT_S * rate_hz), 0)
        with_context = clean(self._track.window(first, stop))
        cleaned = with_context.between((self._onset - first) / rate_hz, stop / rate_hz)
        if fault := channel_fault(self._window(stop), cleaned):
            return fault
        resting_mv = self._track.window(first, max(self._onset, first + 1)).level_mv
        return Fault(Cause.SPOILT) if is_mostly_artefact(cleaned, resting_mv) else None

    def _window(self, stop: int) -> EmgWindow:
        assert self._track
        return self._track.window(self._onset, stop)

    def _time_s(self, sample: int) -> float:
        assert self._track
        return round(self._track.timeline.time_at(sample), 3)
