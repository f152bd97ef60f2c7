"""For each task, the simulated patient and therapist who act it out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmtbox.app.box import Box
from mmtbox.core.settings import SEATED, STRENGTH, BendSettings, ImuSettings, Settings
from mmtbox.formats.recording import Recording
from mmtbox.sim.assessor import Assessor
from mmtbox.sim.bench import Bench
from mmtbox.sim.patient import SimulatedExam, random_person, simulate_exam
from mmtbox.sim.performances import AssessedPatient, simulate_attempts
from mmtbox.sim.tester import MuscleTester
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.steps import Assessing, Phase
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.screens import Named
from mmtbox.ui.flow import Step
from mmtbox.ui.resting import Resting


@dataclass
class Cast:
    """What a task needs if its therapist only has to wait and press OK. `strength` is from 0 to 5."""

    seed: int = 1
    strength: int = 4

    def settings(self, settings: Settings) -> Settings:
        """With every sensor that this patient wears."""
        return settings

    def recording(self, position: str) -> Recording:
        return _exam_of(self, position).recording

    def performance(self, step: Step) -> tuple[object, Callable[[], Recording]] | None:
        """What the patient does at this step, with a key that changes when they start anew."""
        return (step, partial(self.recording, step.subject.position)) if isinstance(step, Resting) else None

    def therapist(self, bench: Bench, box: Box, picks: tuple[str, ...], reading_s: float) -> Therapist:
        """For this patient."""
        return self.therapist_for_recording(bench, box, picks, reading_s)

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        """For whatever the bench is playing."""
        return Therapist(bench, box, picks, reading_s)


def _exam_of(cast: Cast, position: str) -> SimulatedExam:
    rng = np.random.default_rng(cast.seed)
    return simulate_exam(random_person(rng, cast.strength), rng, position)


class _MuscleTest(Cast):
    def therapist(self, bench: Bench, box: Box, picks: tuple[str, ...], reading_s: float) -> Therapist:
        tester = MuscleTester(bench, box, picks, reading_s)
        tester.grades = {
            lift: str(round(grade)) for lift, grade in enumerate(_exam_of(self, SEATED).grades, 1)
        }
        return tester

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        return MuscleTester(bench, box, picks, reading_s)


class _Prompter(Therapist):
    def _would_go_on(self) -> bool:
        if isinstance(self._screen, Named):
            return self._screen.attempt.over and self._has_read()
        return super()._would_go_on()


class _Intent(Cast):
    def recording(self, position: str) -> Recording:
        rng = np.random.default_rng(self.seed)
        return simulate_attempts(random_person(rng), rng, [0, 1, 2] * 2)

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        return _Prompter(bench, box, picks, reading_s)


class _Assessment(Cast):
    @property
    def _patient(self) -> AssessedPatient:
        return AssessedPatient(self.seed, self.strength / 5)

    def settings(self, settings: Settings) -> Settings:
        return replace(settings, imu=ImuSettings(second=True), bend=BendSettings(enabled=True))

    def recording(self, position: str) -> Recording:
        return self._patient.action(None)

    def performance(self, step: Step) -> tuple[object, Callable[[], Recording]] | None:
        if isinstance(step, Assessing) and step.phase is Phase.RECORDING:
            return step.number, partial(self._patient.action, step.number)
        return None

    def therapist(self, bench: Bench, box: Box, picks: tuple[str, ...], reading_s: float) -> Therapist:
        patient = self._patient
        return Assessor(bench, box, patient.action, patient.scores, picks, reading_s / 2)

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        recording = bench.playback.recording
        return Assessor(bench, box, lambda _: recording)


_CASTS = {STRENGTH: _MuscleTest, INTENT: _Intent, FMA: _Assessment}


def cast_of(task: str) -> type[Cast]:
    return _CASTS.get(task, Cast)


def therapist_for(bench: Bench, box: Box, picks: tuple[str, ...] = ()) -> Therapist:
    """One who takes the box's first task, with whatever the bench is playing."""
    return cast_of(box.context.settings.exam.tasks[0])().therapist_for_recording(bench, box, picks)
