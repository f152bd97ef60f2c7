"""For each task, the simulated patient and therapist who act it out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmtbox.app.box import Box
from mmtbox.core.settings import (
    DELTOID,
    SEATED,
    SHOULDER_FLEXION,
    STRENGTH,
    BendSettings,
    ImuSettings,
    PadSettings,
    Settings,
)
from mmtbox.core.streams import (
    ACTIVE,
    ATTEMPT,
    BEND,
    EMG,
    FINGERS,
    FOREARM_IMU,
    HELD_QUESTION,
    IMU,
    IMU_CHANNELS,
    IMU_UNITS,
    RESISTED,
    REST,
    UNAIDED_QUESTION,
    Block,
    Stream,
    emg_stream,
)
from mmtbox.formats.recording import Recording
from mmtbox.sim.bedside import Act, Bedside, bedside_person, muscles_of, posture_for, with_pad, with_range_of
from mmtbox.sim.bench import Bench
from mmtbox.sim.chips import COUNTS_PER_N
from mmtbox.sim.patient import (
    IMU_RATE_HZ,
    OPENING_REST_S,
    REST_S,
    Person,
    emg_samples,
    imu_samples,
    lift_shape,
    random_person,
    rest,
)
from mmtbox.sim.therapists import Assessor, MuscleTester, RecordingTester, Therapist
from mmtbox.sim.ward import resistance_held
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.dialog import FmaDialog, Phase
from mmtbox.tasks.fma.results import reflexes_forfeit
from mmtbox.tasks.fma.scale import ITEMS, NORMAL_REFLEXES, QUESTIONS, STAGE_ITEMS
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.dialog import Named
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.scale import NOT_PUSHED
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.tasks.strength.screens.steps_dialog import MuscleTestDialog
from mmtbox.ui.rest_dialog import RestDialog

EMG_RATE_HZ = 2000.0
MOVEMENT_SHARES = (1.3, 0.45, 0.2)  # each movement turns these one muscle further round
STILL_S = 0.7
REACH_BY_SCORE = ((0.02, 0.15), (0.35, 0.65), (0.88, 1.05))  # shares of the full movement
FULL_DEG, FULL_BEND_MV = 90.0, 900.0
TREMOR_ITEM, TREMOR_BY_SCORE_DEG = 31, (4.0, 1.8, 0.1)


def simulate_attempts(person: Person, rng: np.random.Generator, movements: Sequence[int]) -> Recording:
    """sEMG alone, of one attempt at each numbered movement in turn."""
    efforts, shares = [rest(OPENING_REST_S)], [np.zeros((len(DELTOID), len(rest(OPENING_REST_S))))]
    for movement in movements:
        effort = np.concatenate([rng.uniform(0.8, 1.3) * np.sqrt(lift_shape(person, rng, 40)), rest(REST_S)])
        efforts.append(effort)
        shares.append(np.outer(np.roll(MOVEMENT_SHARES, movement), np.ones(len(effort))))
    emg_mv = emg_samples(person, rng, np.concatenate(efforts), EMG_RATE_HZ, np.hstack(shares))
    return Recording({EMG: (Block(emg_stream(DELTOID, EMG_RATE_HZ), 0.0, 1 / EMG_RATE_HZ, emg_mv),)})


class AssessedPatient:
    """`recovery` runs from 0 to 1. Later items are harder, and each varies by chance."""

    def __init__(self, seed: int, recovery: float) -> None:
        self._seed, rng = seed, np.random.default_rng(seed)
        self._people = {name: replace(random_person(rng), speed_dps=90.0) for name in (IMU, FOREARM_IMU)}
        self.scores: dict[int, int] = {}
        for item in ITEMS:
            level = 1 + 2.6 * (recovery - 0.35 - 0.3 * item / len(ITEMS)) + rng.normal(0, 0.3)
            self.scores[item] = min(QUESTIONS[item].scores, key=lambda score: abs(score - level))
        if reflexes_forfeit(self.scores):
            self.scores[NORMAL_REFLEXES] = 0
        for stage, items in STAGE_ITEMS.items():
            self.scores[stage] = 1 + round(2.5 * float(np.mean([self.scores[item] for item in items])))

    def action(self, item: int | None) -> Recording:
        """On all three sensors. With no item, the arm lies still. Its first item sets a shared movement."""
        rng = np.random.default_rng([self._seed, item or 0])
        streams = QUESTIONS[item].streams if item else ()
        score = self.scores[item] if item and streams else 0
        shape = np.concatenate([rest(STILL_S), lift_shape(self._people[IMU], rng, FULL_DEG), rest(0.3)])
        reach = shape * rng.uniform(*REACH_BY_SCORE[2 if item == TREMOR_ITEM else score])
        moved = dict.fromkeys(streams, 0.3 * reach) | dict.fromkeys(streams[:1], reach)
        blocks = {}
        for name, person in self._people.items():
            if item == TREMOR_ITEM:
                person = replace(person, tremor_deg=TREMOR_BY_SCORE_DEG[score], tremor_hz=3.5)
            values = imu_samples(person, rng, SEATED, FULL_DEG * moved.get(name, 0 * reach))
            blocks[name] = Block(
                Stream(name, IMU_CHANNELS, IMU_UNITS, IMU_RATE_HZ), 0.0, 1 / IMU_RATE_HZ, values
            )
        bent_mv = np.outer(moved.get(BEND, 0 * reach), FULL_BEND_MV * rng.uniform(0.8, 1.2, len(FINGERS)))
        bent_mv += rng.normal(-400, 6, bent_mv.shape)
        blocks[BEND] = Block(
            Stream(BEND, FINGERS, ("mV",) * len(FINGERS), IMU_RATE_HZ), 0.0, 1 / IMU_RATE_HZ, bent_mv
        )
        return Recording({name: (block,) for name, block in blocks.items()})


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
