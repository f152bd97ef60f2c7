"""The whole path from sEMG to named movements. Live use, replay and training all run this."""

import math
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.faults import Fault
from mmtbox.core.result import Flag
from mmtbox.core.settings import Settings, SignalSettings
from mmtbox.core.streams import EMG, Block, Event, Gap
from mmtbox.signals.cleaning import clean
from mmtbox.signals.emg_artefacts import is_mostly_artefact
from mmtbox.signals.muscles import EmgWindow, MuscleTrack
from mmtbox.signals.quality import RestCheck, channel_fault, measure_rest
from mmtbox.tasks.intent.model import IntentModel
from mmtbox.tasks.intent.onsets import OnsetFinder
from mmtbox.tasks.intent.results import Attempt

# Cleaning takes in this much sEMG from before an onset, since a mains line cannot be resolved in less.
# Source: convention.
CONTEXT_S = 1.0


def filter_settings(settings: Settings) -> SignalSettings:
    """Always the paper's Butterworth filter, whichever the strength model uses."""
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
        """An attempt that ends early gets one last decision, from all there was of it."""
        if pending := self._pending():
            self._decide(pending[0][0], stop)
        attempt, self._open = self._open, None
        if not attempt:
            return []
        fault = attempt.fault or (None if self.model else self._fault_until(stop))
        return [replace(attempt, end_s=self._time_s(stop), fault=fault, over=True)]

    def _fault_until(self, stop: int) -> Fault | None:
        """The model's features are plain ones, so an attempt that needed much cleaning is withheld too."""
        assert self._track
        rate_hz = self._track.stream.rate_hz
        first = max(self._onset - round(CONTEXT_S * rate_hz), 0)
        cleaned = clean(self._track.window(first, stop)).between(
            (self._onset - first) / rate_hz, stop / rate_hz
        )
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
