"""For each task, the simulated patient and therapist who act it out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mmtbox.app.box import Box
from mmtbox.core import streams
from mmtbox.core.muscle_tests import TESTS, muscle_test
from mmtbox.core.settings import DELTOID, MEASURE, SEATED, SHOULDER_FLEXION, STRENGTH, PadSettings, Settings
from mmtbox.core.streams import (
    ACTIVE,
    ATTEMPT,
    BEND,
    FINGERS,
    FOREARM_IMU,
    IMU,
    NO,
    PASSIVE,
    RESISTED,
    REST,
    YES,
    Mark,
    Stream,
)
from mmtbox.formats.recording import Recording
from mmtbox.sim import patient, therapists
from mmtbox.sim.bedside import Act, Bedside, bedside_person, limb_in, muscles_of, with_pad
from mmtbox.sim.bench import Bench
from mmtbox.sim.chips import COUNTS_PER_N
from mmtbox.sim.navigation import ANY_EXAM, Wish
from mmtbox.sim.patient import Person, lift_shape, random_person, recording_of, rest
from mmtbox.sim.therapists import Therapist
from mmtbox.sim.ward import resistance_held
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.dialog import FmaDialog, Phase
from mmtbox.tasks.fma.results import reflexes_forfeit
from mmtbox.tasks.fma.scale import ITEMS, NORMAL_REFLEXES, QUESTIONS, STAGE_ITEMS
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.measure.dialog import MeasureDialog
from mmtbox.tasks.measure.joints import joint_named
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
MAKE_BY_STRENGTH_N = (0, 0, 0, 20, 80, 160)
TRUE_LABELS = ("0", "1", "2+", "3+", "4", "5")  # by strength


def simulate_attempts(person: Person, rng: np.random.Generator, movements: Sequence[int]) -> Recording:
    """Simulates the sEMG of one attempt at each numbered movement in turn."""
    efforts = [rest(patient.OPENING_REST_S)]
    shares = [np.zeros((len(DELTOID), len(efforts[0])))]
    for movement in movements:
        effort = rng.uniform(0.8, 1.3) * np.sqrt(lift_shape(person, rng, 40))
        efforts.append(np.concatenate([effort, rest(patient.REST_S)]))
        shares.append(np.outer(np.roll(MOVEMENT_SHARES, movement), np.ones(len(efforts[-1]))))
    emg_mv = patient.emg_samples(person, rng, np.concatenate(efforts), EMG_RATE_HZ, np.hstack(shares))
    return recording_of((streams.emg_stream(DELTOID, EMG_RATE_HZ), emg_mv))


class AssessedPatient:
    """A Fugl-Meyer patient, with a `recovery` from 0 to 1. Later items are harder, and all vary."""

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
        """Records the item's movement on all three sensors. With no item, the arm lies still."""
        rng = np.random.default_rng([self._seed, item or 0])
        sensors = QUESTIONS[item].streams if item else ()
        score = self.scores[item] if item and sensors else 0
        shape = np.concatenate([rest(STILL_S), lift_shape(self._people[IMU], rng, FULL_DEG), rest(0.3)])
        reach = shape * rng.uniform(*REACH_BY_SCORE[2 if item == TREMOR_ITEM else score])
        moved = dict.fromkeys(sensors, 0.3 * reach) | dict.fromkeys(sensors[:1], reach)
        signals = []
        for name, person in self._people.items():
            if item == TREMOR_ITEM:
                person = replace(person, tremor_deg=TREMOR_BY_SCORE_DEG[score], tremor_hz=3.5)
            values = patient.imu_samples(person, rng, SEATED, FULL_DEG * moved.get(name, 0 * reach))
            signals.append((patient.imu_stream(name), values))
        bent_mv = np.outer(moved.get(BEND, 0 * reach), FULL_BEND_MV * rng.uniform(0.8, 1.2, len(FINGERS)))
        bent_mv += rng.normal(-400, 6, bent_mv.shape)
        bend = Stream(BEND, FINGERS, ("mV",) * len(FINGERS), patient.IMU_RATE_HZ)
        return recording_of(*signals, (bend, bent_mv))


@dataclass
class Scenario:
    """A patient who lies still, for a task whose therapist only waits and presses OK."""

    therapist_type: ClassVar[type[Therapist]] = Therapist  # who can take an exam of any recording

    seed: int = 1
    strength: int = 4  # from 0 to 5
    test: str = SHOULDER_FLEXION
    has_pad: bool = False
    _cue: object = None

    def settings(self, settings: Settings) -> Settings:
        """Switches on every sensor that this patient wears."""
        return settings

    def recording(self, position: str) -> Recording:
        """What the bench plays first."""
        rng = np.random.default_rng(self.seed)
        bedside = Bedside(bedside_person(rng, self.strength), rng)
        return bedside.recording(bedside.still(4.0))

    def act(self, bench: Bench, box: Box) -> None:
        """Plays the patient's part. Call it after each tick."""
        if isinstance(box.dialog, RestDialog) and self._is_new(box.dialog):
            bench.play(self.recording(box.dialog.subject.position))

    def _is_new(self, cue: object) -> bool:
        is_new, self._cue = cue != self._cue, cue
        return is_new

    def therapist(self, bench: Bench, box: Box, wish: Wish = ANY_EXAM, reading_s: float = 0.0) -> Therapist:
        """Makes a therapist who knows this patient."""
        return self.therapist_type(bench, box, wish, reading_s)


class StrengthScenario(Scenario):
    """A patient who answers each of the box's prompts once it is on the screen."""

    therapist_type = therapists.ScriptedStrengthTherapist

    def settings(self, settings: Settings) -> Settings:
        pad = PadSettings(enabled=True, counts_per_n=COUNTS_PER_N) if self.has_pad else settings.pad
        return replace(settings.with_muscles(muscles_of(muscle_test(self.test, None))), pad=pad)

    def recording(self, position: str) -> Recording:
        bedside = self._bedside(position)
        return self._recorded(bedside, bedside.still(4.0))

    def _bedside(self, position: str, take: int = 0) -> Bedside:
        person = bedside_person(np.random.default_rng(self.seed), self.strength)
        return limb_in(TESTS[self.test], position, person, np.random.default_rng([self.seed, take]))

    def _recorded(self, bedside: Bedside, act: Act) -> Recording:
        recording = bedside.recording(act)
        return with_pad(recording, act) if self.has_pad else recording

    def act(self, bench: Bench, box: Box) -> None:
        dialog = box.dialog
        if not (isinstance(dialog, MuscleTestDialog) and (step := dialog.prompter.step)):
            super().act(bench, box)
            return
        results = dialog.test.repetitions
        is_new = isinstance(box.screen, Live) and self._is_new((dialog, step, len(results)))
        # "You push" may come while the limb is still up. This patient then goes on as they began.
        if is_new and not (step == RESISTED and dialog.test.grader.moving):
            bedside = self._bedside(dialog.test.exam.subject.position, round(bench.now_s()))
            pushes = sum(each.step == RESISTED for each in results)
            is_break_test = self.has_pad and self.strength >= 3 and step == ACTIVE
            act = bedside.answer(RESISTED, 1) if is_break_test else bedside.answer(step, pushes)
            if step not in (ATTEMPT, REST):
                act = act.held(0, 1.0) + act
            bench.play(self._recorded(bedside, act + act.held(-1, 1.0)))

    def therapist(self, bench: Bench, box: Box, wish: Wish = ANY_EXAM, reading_s: float = 0.0) -> Therapist:
        grade = TRUE_LABELS[self.strength] if box.context.settings.exam.mode == "collect" else None
        held = resistance_held(self.strength) if self.strength >= 3 else NOT_PUSHED
        felt = YES if self.strength else NO
        return therapists.StrengthTherapist(
            bench, box, wish, reading_s, grade, held=held, unaided=YES, felt=felt
        )


class MeasureScenario(Scenario):
    """A patient whose limb is moved, and who then lifts it and pushes three times, if they can."""

    therapist_type = therapists.MeasuringTherapist

    def settings(self, settings: Settings) -> Settings:
        return replace(settings, pad=PadSettings(enabled=True, counts_per_n=COUNTS_PER_N))

    def recording(self, position: str) -> Recording:
        joint, rng = joint_named(self.test, None), np.random.default_rng(self.seed)
        bedside = limb_in(joint, position, bedside_person(rng, self.strength), rng)
        act = bedside.still(3.0) + bedside.passive() + bedside.still(2.0)
        steps = (Mark(0.0, PASSIVE), Mark(len(act.force_n) / patient.IMU_RATE_HZ, ACTIVE))
        act += bedside.still(2.0) + bedside.answer(ACTIVE) + bedside.still(2.0)
        for peak_n in MAKE_BY_STRENGTH_N[self.strength] * rng.uniform(0.9, 1.0, 3):
            pushing = bedside.still(3.0)
            building = np.minimum(np.arange(len(pushing.force_n)) / patient.IMU_RATE_HZ, 1)
            act += replace(pushing, force_n=peak_n * building) + bedside.still(2.0)
        return replace(with_pad(bedside.recording(act), act), steps=steps)

    def act(self, bench: Bench, box: Box) -> None:
        if isinstance(box.dialog, MeasureDialog) and self._is_new(box.dialog):
            bench.play(self.recording(box.dialog.finder.posture.position))


class IntentScenario(Scenario):
    """A patient who attempts each of three movements twice to calibrate, and then once more."""

    therapist_type = therapists.IntentTherapist

    def recording(self, position: str) -> Recording:
        rng = np.random.default_rng(self.seed)
        return simulate_attempts(random_person(rng), rng, [0, 1, 2] * 3)


class FmaScenario(Scenario):
    """A patient who makes each item's movement while the box records it."""

    therapist_type = therapists.FmaTherapist

    @property
    def _patient(self) -> AssessedPatient:
        return AssessedPatient(self.seed, self.strength / 5)

    def settings(self, settings: Settings) -> Settings:
        imu, bend = replace(settings.imu, second=True), replace(settings.bend, enabled=True)
        return replace(settings, imu=imu, bend=bend)

    def recording(self, position: str) -> Recording:
        return self._patient.action(None)

    def act(self, bench: Bench, box: Box) -> None:
        dialog = box.dialog
        item = dialog.number if isinstance(dialog, FmaDialog) and dialog.phase is Phase.RECORDING else None
        if self._is_new(item) and item:
            bench.play(self._patient.action(item))

    def therapist(self, bench: Bench, box: Box, wish: Wish = ANY_EXAM, reading_s: float = 0.0) -> Therapist:
        assessed = self._patient
        return therapists.FmaTherapist(bench, box, wish, reading_s / 2, assessed.action, assessed.scores)


def scenario_of(task: str) -> type[Scenario]:
    scenarios = {
        STRENGTH: StrengthScenario,
        MEASURE: MeasureScenario,
        INTENT: IntentScenario,
        FMA: FmaScenario,
    }
    return scenarios.get(task, Scenario)


def therapist_for(bench: Bench, box: Box, wish: Wish = ANY_EXAM) -> Therapist:
    """Makes a therapist who takes the box's first task, with whatever the bench is playing."""
    return scenario_of(box.context.settings.exam.tasks[0]).therapist_type(bench, box, wish)
