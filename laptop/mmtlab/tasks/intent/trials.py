"""Labelled movements, from an index or from the box, filtered and timed by the box's own code."""

from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.settings import Settings, movement_name
from mmtbox.core.streams import EMG, Block, Floats, Stream
from mmtbox.formats.recording import Recording
from mmtbox.signals.filters import EmgFilter
from mmtbox.signals.muscles import EmgWindow
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.model import SHORTEST_WINDOW_S, Namer
from mmtbox.tasks.intent.recogniser import CONTEXT_S, Listener, OnsetFinder, filter_settings
from mmtbox.tasks.intent.results import Attempt
from mmtlab.archive.archive import Archive
from mmtlab.core.outputs import left_out_notes
from mmtlab.core.progress import counted
from mmtlab.tables.index import Span, read_index, require_filled, stretches

FRACTIONS = {"1/8": 1 / 8, "1/4": 1 / 4, "1/2": 1 / 2, "1": 1.0}
EARLIEST_ONSET_S = 1.5  # before a marked start: muscles lead the movement
RATE_TOLERANCE = 0.02

Rows = tuple[int, int]  # the first sample, and the one after the last


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """One labelled movement, in samples: `marked` as it was given, and `heard` as the box would find it."""

    name: str
    person: str
    movement: str
    session: str = ""
    stream: Stream
    raw_mv: Floats
    filtered_mv: Floats
    marked: Rows
    heard: Rows | None

    def window(self, first: int, stop: int) -> EmgWindow:
        raw_mv, filtered_mv = (
            each[first:stop].T.astype(np.float64) for each in (self.raw_mv, self.filtered_mv)
        )
        return EmgWindow(self.stream, raw_mv, filtered_mv)

    def attempt(self, namer: Namer) -> Attempt | None:
        """Gives what the box makes of it, by the box's own code. None if it would not notice the onset."""
        if not self.heard:
            return None
        (onset, stop), opened = self.heard, Attempt(number=1, start_s=0, end_s=0)
        listener = Listener(opened, namer, onset, self.window, lambda sample: sample / self.stream.rate_hz)
        listener.until(stop)
        return listener.close(stop)

    def paper_span(self, fraction: float) -> Rows:
        """Gives a share of this movement's own length, which is known only afterwards."""
        length = max((self.marked[1] - self.marked[0]) * fraction, SHORTEST_WINDOW_S * self.stream.rate_hz)
        return self.marked[0], self.marked[0] + round(length)

    def live_span(self, window_s: float) -> Rows:
        """Gives the box's window: a fixed time from onset, or less if the attempt is over sooner."""
        first, stop = self.heard or self.marked
        return first, min(stop, first + round(window_s * self.stream.rate_hz))


@dataclass(frozen=True)
class Trials:
    source: str
    trials: list[Trial]
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    patient: dict[str, Any] | None = None  # the `ids` and `side` of the one person that the model is for

    def __post_init__(self) -> None:
        counts = Counter(trial.movement for trial in self.trials)
        if len(counts) < 2:
            found = f"only the movement {next(iter(counts))!r}" if counts else "no labelled movement"
            lost = "".join(f"; {note}" for note in self.notes[:2])
            raise DataError(f"{self.source}: has {found}{lost}; add trials of at least two")
        if rare := [movement for movement, count in counts.items() if count < 2]:
            raise DataError(
                f"{self.source}: {rare[0]!r} has one trial, so it cannot be tested; add more of it"
            )
        first = self.trials[0]
        for trial in self.trials:
            if trial.stream.channels != first.stream.channels:
                ours, theirs = (", ".join(each.stream.channels) for each in (trial, first))
                raise DataError(
                    f"{trial.name}: has channels {ours}, but {first.name} has {theirs}; use one set"
                )
            if abs(trial.stream.rate_hz / first.stream.rate_hz - 1) > RATE_TOLERANCE:
                raise DataError(
                    f"{trial.name}: has a rate of {trial.stream.rate_hz:g} Hz, but {first.name} has "
                    f"{first.stream.rate_hz:g}; resample it, or leave it out"
                )

    @property
    def muscles(self) -> tuple[str, ...]:
        return self.trials[0].stream.channels


class _FilteredRun:
    """One unbroken run of sEMG, with its muscles in alphabetical order, and the attempts in it."""

    def __init__(self, run: Block, settings: Settings) -> None:
        self.run, order = run, np.argsort(run.stream.channels)
        self.stream = Stream(EMG, tuple(sorted(run.stream.channels)), run.stream.units, run.stream.rate_hz)
        self.raw_mv = run.values[:, order]
        self.filtered_mv = EmgFilter(run.stream.rate_hz, filter_settings(settings))(run.values)[:, order]
        edges = OnsetFinder(run.stream.rate_hz, len(order)).push(self.filtered_mv)
        ends = [edge.known for edge in edges[1::2]] + [len(run)]
        self.attempts = [(e.onset or 0, end) for e, end in zip(edges[::2], ends, strict=False)]

    def trial(self, name: str, person: str, session: str, movement: str, span_s: Span | None) -> Trial | None:
        if span_s:
            samples = (round((s - self.run.start_s) / self.run.period_s) for s in span_s)
            first, stop = (int(np.clip(sample, 0, len(self.run))) for sample in samples)
            earliest = first - EARLIEST_ONSET_S * self.stream.rate_hz
            heard = next((a for a in self.attempts if earliest <= a[0] < stop and a[1] > first), None)
        elif heard := max(self.attempts, key=lambda attempt: attempt[1] - attempt[0], default=None):
            first, stop = heard
        else:
            return None
        start, end = (min(first, heard[0]), max(stop, heard[1])) if heard else (first, stop)
        start = max(0, start - round(CONTEXT_S * self.stream.rate_hz))
        return Trial(
            name=name,
            person=person,
            movement=movement,
            session=session,
            stream=self.stream,
            raw_mv=self.raw_mv[start:end].astype(np.float32),
            filtered_mv=self.filtered_mv[start:end].astype(np.float32),
            marked=(first - start, stop - start),
            heard=(heard[0] - start, heard[1] - start) if heard else None,
        )


def _run_with(recording: Recording, span_s: Span | None) -> Block | None:
    runs = recording.streams.get(EMG, ())
    if span_s is None:
        return runs[0] if len(runs) == 1 else None
    return next(
        (run for run in runs if run.start_s - 0.05 <= span_s[0] and span_s[1] <= run.end_s + 0.05), None
    )


def index_trials(
    path: Path, settings: Settings, encoding: str | None = None, patient: str | None = None
) -> Trials:
    sheet = read_index(path, ["movement"], encoding)
    movements = [movement_name(name) for name in sheet.identities("movement")]
    people = require_filled(sheet, "person") if sheet.find("person") else [""] * len(movements)
    sessions = require_filled(sheet, "session") if sheet.find("session") else [""] * len(movements)
    is_wanted = [patient is None or patient.casefold() == person.casefold() for person in people]
    if not any(is_wanted):
        known = ", ".join(sorted(set(people))[:10]) or "nobody"
        raise DataError(f"{path}: its column person names {known}, and not {patient!r}; give one of those")
    notes: list[str] = []
    trials, filtered = [], lru_cache(1)(partial(_FilteredRun, settings=settings))
    for row, recording, span_s in stretches(sheet, notes):
        if not is_wanted[row]:
            continue
        place = sheet.place(row)
        if (run := _run_with(recording, span_s)) is None:
            raise DataError(
                f"{place}: its sEMG is missing, or has a gap; mend the recording, or delete the row"
            )
        if span_s and span_s[1] - span_s[0] < 8 * SHORTEST_WINDOW_S:
            raise DataError(f"{place}: is too short for a movement; give start_s and end_s in seconds")
        if (trial := filtered(run).trial(place, people[row], sessions[row], movements[row], span_s)) is None:
            raise DataError(
                f"{place}: its sEMG never rises above rest; give start_s and end_s, or delete the row"
            )
        trials.append(trial)
    return Trials(str(path), trials, notes=notes, patient={"ids": [], "side": ""} if patient else None)


def archive_trials(archive: Archive, patient: str | None = None) -> Trials:
    """Reads everybody's attempts; or one patient's, on their latest exam's side. An exam is a session."""
    trials, simulated, left_out = [], False, archive.left_out
    named = archive.patient_named(patient) if patient else None
    exams, whose = archive.select(INTENT, bool(named and named.simulated)), None
    if named:
        left_out.clear()  # Other people's exams are not missed.
        own = [each for each in exams if each.patient == named]
        exams = [each for each in own if each.side == own[-1].side]
        left_out["exams of the other side"] = len(own) - len(exams)
        whose = {"ids": sorted(named.ids), "side": own[-1].side} if own else None
    for corrected in archive.open_each(counted(exams, "Reading")):
        exam, recording = corrected.exam, corrected.samples().loaded()
        filtered = lru_cache(1)(partial(_FilteredRun, settings=exam.settings))
        simulated |= exam.simulated
        for attempt in exam.attempts:
            span_s = (attempt.start_s, attempt.end_s)
            if attempt.discarded or attempt.fault or not (run := _run_with(recording, span_s)):
                left_out["discarded attempts" if attempt.discarded else "withheld attempts"] += 1
            elif not (attempt.intended and attempt.over):
                left_out["attempts with no label"] += 1
            else:
                name = f"exam {exam.id[:8]}, attempt {attempt.number}"
                trials.append(
                    filtered(run).trial(name, str(corrected.patient), exam.id, attempt.intended, span_s)
                )
    return Trials(str(archive.folder), list(filter(None, trials)), simulated, left_out_notes(left_out), whose)
