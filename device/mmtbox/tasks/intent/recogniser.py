"""The whole path from sEMG to named movements. Live use, replay and training all run this."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.model import missing_muscles
from mmtbox.core.result import Flag
from mmtbox.core.settings import Settings, SignalSettings
from mmtbox.core.streams import DISCARD, EMG, Block, Event, Floats, Gap, Mark
from mmtbox.signals.cleaning import clean
from mmtbox.signals.emg_artefacts import artefact_codes, is_heavily_cleaned, is_mostly_artefact
from mmtbox.signals.filters import IirFilter, butterworth
from mmtbox.signals.muscles import EmgWindow, MuscleTrack
from mmtbox.signals.quality import FIRING_RATIO, RestCheck, channel_qualities, measure_rest
from mmtbox.tasks.intent.discriminant import LEARNT_S, WINDOW_S, fit_discriminant, sliding_features
from mmtbox.tasks.intent.model import IntentModel, Namer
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
# A steep rise looks like a knock until it has lasted a while. A fault that is found sooner than this after an
# onset only puts the answer off. Source: measured.
DOUBT_S = 0.6
# A calibration takes this many tries of each movement. Source: convention.
TRIES = 2
# A try must last this long to be learnt from. Source: convention.
SHORTEST_TRY_S = 0.5

# The actions of the task's marks, beside `DISCARD`. The value of each but the last is a movement.
PROMPT, MEANT, LEAVE_OUT, CALIBRATE = "prompt", "meant", "leave_out", "calibrate"


def filter_settings(settings: Settings) -> SignalSettings:
    """Chooses the paper's Butterworth filter, whichever the strength model uses."""
    return SignalSettings(filter="butterworth", mains_hz=settings.signal.mains_hz)


class Listener:
    """Hears one attempt out, and checks the signal before each answer. Training judges a model with it.

    `window` gives the samples between two numbers, and `time_s` the time of one.
    """

    def __init__(
        self,
        attempt: Attempt,
        namer: Namer | None,
        onset: int,
        window: Callable[[int, int], EmgWindow],
        time_s: Callable[[int], float],
    ) -> None:
        self.attempt, self.onset = attempt, onset
        self._namer, self._window, self._time_s = namer, window, time_s
        stream = window(onset, onset + 1).stream
        self._rate_hz, self._first = stream.rate_hz, max(onset - round(CONTEXT_S * stream.rate_hz), 0)
        self._resting_mv = window(self._first, max(onset, self._first + 1)).level_mv
        self._looks = deque(
            (key, onset + round(s * stream.rate_hz)) for key, s in (namer.looks if namer else ())
        )
        if namer and missing_muscles(namer.muscles, stream.channels):
            self.withhold(Fault(Cause.MODEL))

    def until(self, stop: int) -> list[Attempt]:
        """Gives the attempt as it stands after each answer or fault that is due by this sample."""
        attempts = []
        while self._looks and self._looks[0][1] <= stop:
            if self._look(*self._looks.popleft()):
                attempts.append(self.attempt)
        return attempts

    def withhold(self, fault: Fault | None) -> None:
        if fault:
            self.attempt = replace(self.attempt, fault=self.attempt.fault or fault)
            self._looks.clear()

    def close(self, stop: int) -> Attempt:
        """Ends the attempt. One that ends early gets a last decision, from all there was of it."""
        if self._looks:
            fraction, _ = self._looks[0]
            self._looks.clear()
            self._look(fraction, stop)
        elif not (self._namer or self.attempt.fault):
            self.withhold(self._fault_until(stop))
        return replace(self.attempt, end_s=self._time_s(stop), over=True)

    def _look(self, fraction: str, stop: int) -> bool:
        """Decides from the samples so far, and says whether that gave anything to show."""
        assert self._namer
        window, may_wait = self._window(self.onset, stop), bool(self._looks)
        decision = self._namer.decide(fraction, window)
        if self._namer.answers_once:
            latest = self._window(max(stop - round(WINDOW_S * self._rate_hz), self.onset), stop)
            if not (latest.level_mv > FIRING_RATIO * self._resting_mv).any():  # Rest is no movement.
                decision = replace(decision, movement=None)
            if may_wait and not decision.movement:
                return False
        fault = self._fault_until(stop)
        if fault and may_wait and window.duration_s < DOUBT_S:
            return False
        decisions = self.attempt.decisions + (() if fault else (decision,))
        self.attempt = replace(self.attempt, end_s=self._time_s(stop), fault=fault, decisions=decisions)
        if fault or self._namer.answers_once:
            self._looks.clear()
        return True

    def _fault_until(self, stop: int) -> Fault | None:
        """Why the attempt is withheld, if it is. Its features are not cleaned, so artefact counts too."""
        with_context = clean(self._window(self._first, stop))
        onset_s, window = (self.onset - self._first) / self._rate_hz, self._window(self.onset, stop)
        cleaned = with_context.between(onset_s, stop / self._rate_hz)
        for muscle, quality in zip(window.stream.channels, channel_qualities(window, cleaned), strict=True):
            # Two electrodes over one working muscle may agree closely. A loose input copies at rest too.
            is_one_muscle = quality.fault == Cause.COPIED and not (
                is_heavily_cleaned(cleaned)
                or Cause.COPIED in artefact_codes(with_context.between(0, onset_s))
            )
            if quality.fault and not is_one_muscle:
                return Fault(quality.fault, muscle)
        return Fault(Cause.SPOILT) if is_mostly_artefact(cleaned, self._resting_mv) else None


class Recogniser:
    """Gives an attempt at each decision, and once more when it is over.

    With no model it calibrates: it learns from prompted tries, and then names the attempts that follow.
    Prompts and corrections come as marks, and every step happens at a sample count. So a replay gives the
    same results, however the samples are cut into blocks.
    """

    def __init__(self, settings: Settings, model: IntentModel | None) -> None:
        self._settings, self.model = settings, model
        self.namer = model.namer if model else None
        self.movements = settings.intent.movements  # those to calibrate
        self.tried: Counter[str] = Counter()  # the good tries of each
        self.listener: Listener | None = None
        self._track: MuscleTrack | None = None
        self._finder: OnsetFinder | None = None
        self._rest_check: RestCheck | None = None
        self._prompt: Mark | None = None
        self._attempts: dict[int, Attempt] = {}
        self._tries: dict[int, Floats] = {}  # their features, by the attempt's number

    @property
    def moving(self) -> bool:
        return self.listener is not None

    def activity(self) -> dict[str, float]:
        if not (self._track and self._finder):
            return {}
        return dict(zip(self._track.stream.channels, self._finder.activity(), strict=True))

    def rest_check(self) -> RestCheck | None:
        track, rest_s = self._track, self._settings.exam.rest_s
        if not self._rest_check and track and track.count >= rest_s * track.stream.rate_hz:
            still = not (self._attempts or self.moving)
            self._rest_check = measure_rest(track.latest(rest_s)).check(track.stream.channels, still)
        return self._rest_check

    def push(self, event: Event) -> list[Attempt]:
        if isinstance(event, Mark):
            return self._take(event)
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
                self.listener = Listener(
                    self._begin(edge.onset), self.namer, edge.onset, track.window, self._time_s
                )
        return attempts + self._decide_until(track.count)

    def finish(self) -> list[Attempt]:
        if (listener := self.listener) and not (listener.attempt.decisions or listener.attempt.fault):
            # An attempt that is cut off is no example of its movement.
            listener.attempt = replace(listener.attempt, intended=None, calibrates=False)
        return self._close(self._track.count) if self._track else []

    def _take(self, mark: Mark) -> list[Attempt]:
        if mark.action == PROMPT:
            self._prompt = mark
        elif mark.action == CALIBRATE:
            self.model, self.movements, self._tries = None, self._settings.intent.movements, {}
            self._learn()
        elif mark.action == LEAVE_OUT:
            self.movements = tuple(name for name in self.movements if name != mark.value)
            self._learn()
        elif mark.action in (MEANT, DISCARD) and (attempt := self._attempts.get(mark.repetition)):
            intended = mark.value or attempt.intended
            return [self._keep(replace(attempt, intended=intended, discarded=mark.action == DISCARD))]
        return []

    def _begin(self, onset: int) -> Attempt:
        """Opens an attempt. A prompt labels only the first that starts after it."""
        start_s, intended = self._time_s(onset), None
        if self._prompt and self._prompt.start_s <= start_s:
            intended, self._prompt = self._prompt.value or None, None
        return Attempt(
            number=len(self._attempts) + 1,
            start_s=start_s,
            end_s=start_s,
            flags=(Flag.DEMO,) if self.model and self.model.demo else (),
            intended=intended,
            calibrates=bool(intended) and not self.namer,
        )

    def _break_off(self, cause: Cause) -> list[Attempt]:
        self._finder = None
        if self._track:
            self._track.interrupt()
        if self.listener:
            self.listener.withhold(Fault(cause, EMG))
        return self.finish()

    def _decide_until(self, stop: int) -> list[Attempt]:
        return self.listener.until(stop) if self.listener else []

    def _close(self, stop: int) -> list[Attempt]:
        listener, self.listener = self.listener, None
        if not (listener and self._track):
            return []
        attempt, rate_hz = listener.close(stop), self._track.stream.rate_hz
        if attempt.calibrates and not attempt.fault:
            length = min(stop - listener.onset - round(QUIET_S * rate_hz), round(LEARNT_S * rate_hz))
            if length < SHORTEST_TRY_S * rate_hz:
                attempt = replace(attempt, fault=Fault(Cause.TOO_SHORT))
            else:
                window = self._track.window(listener.onset, listener.onset + length)
                self._tries[attempt.number] = sliding_features(window)
        return [self._keep(attempt)]

    def _keep(self, attempt: Attempt) -> Attempt:
        self._attempts[attempt.number] = attempt
        if attempt.number in self._tries:
            self._learn()
        return replace(attempt, alike=self.namer.alike if self.namer else ())

    def _learn(self) -> None:
        """Calibrates from the tries as they now stand, if there are enough of every movement."""
        labelled = ((self._attempts[number], features) for number, features in self._tries.items())
        tries = [
            (str(attempt.intended), features)
            for attempt, features in labelled
            if attempt.intended in self.movements and not attempt.discarded
        ]
        self.tried, self.namer = Counter(name for name, _ in tries), None
        if self._track and all(self.tried[name] >= TRIES for name in self.movements):
            self.namer, _ = fit_discriminant(tries, self._track.stream.channels)

    def _time_s(self, sample: int) -> float:
        assert self._track
        return round(self._track.timeline.time_at(sample), 3)
