"""For each task, the simulated patient and therapist who act it out."""

from dataclasses import dataclass, replace

import numpy as np

from mmtbox.app.box import Box
from mmtbox.core.settings import SHOULDER_FLEXION, STRENGTH, BendSettings, ImuSettings, PadSettings, Settings
from mmtbox.core.streams import ACTIVE, ATTEMPT, HELD_QUESTION, RESISTED, REST, UNAIDED_QUESTION
from mmtbox.formats.recording import Recording
from mmtbox.sim.assessor import Assessor
from mmtbox.sim.bedside import Act, Bedside, bedside_person
from mmtbox.sim.bench import Bench
from mmtbox.sim.nau7802 import COUNTS_PER_N
from mmtbox.sim.other_joints import muscles_of, posture_for, with_pad, with_range_of
from mmtbox.sim.patient import random_person
from mmtbox.sim.task_movements import AssessedPatient, simulate_attempts
from mmtbox.sim.tester import MuscleTester, RecordingTester
from mmtbox.sim.therapist import Therapist
from mmtbox.sim.ward import resistance_held
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.dialog import FmaDialog, Phase
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.screens import Named
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.scale import NOT_PUSHED
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.tasks.strength.screens.steps_dialog import MuscleTestDialog
from mmtbox.ui.rest_dialog import RestDialog


@dataclass
class Scenario:
    """What a task needs if its therapist only has to wait and press OK. `strength` is from 0 to 5."""

    seed: int = 1
    strength: int = 4
    test: str = SHOULDER_FLEXION
    has_pad: bool = False
    _cue: object = None

    def settings(self, settings: Settings) -> Settings:
        """With every sensor that this patient wears."""
        return settings

    def recording(self, position: str) -> Recording:
        """What the bench plays first."""
        rng = np.random.default_rng(self.seed)
        bedside = Bedside(bedside_person(rng, self.strength), rng)
        return bedside.recording(bedside.still(4.0))

    def act(self, bench: Bench, box: Box) -> None:
        """The patient's part. Call it after each tick."""
        if isinstance(box.dialog, RestDialog) and self._is_new(box.dialog):
            bench.play(self.recording(box.dialog.subject.position))

    def _is_new(self, cue: object) -> bool:
        is_new, self._cue = cue != self._cue, cue
        return is_new

    def therapist(self, bench: Bench, box: Box, picks: tuple[str, ...], reading_s: float) -> Therapist:
        """For this patient."""
        return self.therapist_for_recording(bench, box, picks, reading_s)

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        """For whatever the bench is playing."""
        return Therapist(bench, box, picks, reading_s)


_TRUE_LABELS = ("0", "1", "2+", "3+", "4", "5")


class _MuscleTest(Scenario):
    def settings(self, settings: Settings) -> Settings:
        pad = PadSettings(enabled=True, counts_per_n=COUNTS_PER_N) if self.has_pad else settings.pad
        return replace(settings.with_muscles(muscles_of(TESTS[self.test])), pad=pad)

    def recording(self, position: str) -> Recording:
        bedside = self._bedside(position)
        return self._recorded(bedside, bedside.still(4.0))

    def _bedside(self, position: str, take: int = 0) -> Bedside:
        test, person = TESTS[self.test], bedside_person(np.random.default_rng(self.seed), self.strength)
        rng = np.random.default_rng([self.seed, take])
        return Bedside(with_range_of(test, person), rng, posture_for(test, position))

    def _recorded(self, bedside: Bedside, act: Act) -> Recording:
        recording = bedside.recording(act)
        return with_pad(recording, act) if self.has_pad else recording

    def act(self, bench: Bench, box: Box) -> None:
        """The patient answers each prompt once it is on the screen."""
        dialog = box.dialog
        if not (isinstance(dialog, MuscleTestDialog) and dialog.prompter.step):
            super().act(bench, box)
            return
        results = dialog.test.repetitions
        is_new = isinstance(box.screen, Live) and self._is_new((dialog, dialog.prompter.step, len(results)))
        # "You push" may come while the limb is still up. This patient then goes on as they began.
        if is_new and not (dialog.prompter.step == RESISTED and dialog.test.grader.moving):
            bedside = self._bedside(dialog.test.exam.subject.position, round(bench.now_s()))
            pushes = sum(each.step == RESISTED for each in results)
            is_break_test = self.has_pad and self.strength >= 3 and dialog.prompter.step == ACTIVE
            act = (
                bedside.answer(RESISTED, 1) if is_break_test else bedside.answer(dialog.prompter.step, pushes)
            )
            if dialog.prompter.step not in (ATTEMPT, REST):
                act = act.held(0, 1.0) + act
            bench.play(self._recorded(bedside, act + act.held(-1, 1.0)))

    def therapist(self, bench: Bench, box: Box, picks: tuple[str, ...], reading_s: float) -> Therapist:
        tester = MuscleTester(bench, box, picks, reading_s)
        tester.answers |= {
            HELD_QUESTION: resistance_held(self.strength) if self.strength >= 3 else NOT_PUSHED,
            UNAIDED_QUESTION: "yes",
        }
        if box.context.settings.exam.mode == "collect":
            tester.grade = _TRUE_LABELS[self.strength]
        return tester

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        return RecordingTester(bench, box, picks, reading_s)


class _Prompter(Therapist):
    def _would_go_on(self) -> bool:
        if isinstance(self._screen, Named):
            return self._screen.attempt.over and self._has_read()
        return super()._would_go_on()


class _Intent(Scenario):
    def recording(self, position: str) -> Recording:
        rng = np.random.default_rng(self.seed)
        return simulate_attempts(random_person(rng), rng, [0, 1, 2] * 2)

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        return _Prompter(bench, box, picks, reading_s)


class _Assessment(Scenario):
    @property
    def _patient(self) -> AssessedPatient:
        return AssessedPatient(self.seed, self.strength / 5)

    def settings(self, settings: Settings) -> Settings:
        return replace(settings, imu=ImuSettings(second=True), bend=BendSettings(enabled=True))

    def recording(self, position: str) -> Recording:
        return self._patient.action(None)

    def act(self, bench: Bench, box: Box) -> None:
        dialog = box.dialog
        item = dialog.number if isinstance(dialog, FmaDialog) and dialog.phase is Phase.RECORDING else None
        if self._is_new(item) and item:
            bench.play(self._patient.action(item))

    def therapist(self, bench: Bench, box: Box, picks: tuple[str, ...], reading_s: float) -> Therapist:
        patient = self._patient
        return Assessor(bench, box, patient.action, patient.scores, picks, reading_s / 2)

    def therapist_for_recording(
        self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0
    ) -> Therapist:
        recording = bench.playback.recording
        return Assessor(bench, box, lambda _: recording)


_SCENARIOS = {STRENGTH: _MuscleTest, INTENT: _Intent, FMA: _Assessment}


def scenario_of(task: str) -> type[Scenario]:
    return _SCENARIOS.get(task, Scenario)


def therapist_for(bench: Bench, box: Box, picks: tuple[str, ...] = ()) -> Therapist:
    """One who takes the box's first task, with whatever the bench is playing."""
    return scenario_of(box.context.settings.exam.tasks[0])().therapist_for_recording(bench, box, picks)
