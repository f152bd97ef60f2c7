"""What a patient and a therapist do in a muscle test, in three dimensions.

A muscle's drive is its sEMG over that of the same person's free lift, held at shoulder height.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import scipy

from mmtbox.core.muscle_tests import MuscleTest
from mmtbox.core.settings import DELTOID, SEATED, SIDE_LYING, SUPINE
from mmtbox.core.streams import ASSISTED, ATTEMPT, PASSIVE, RESISTED, REST, Floats, Mark, emg_stream
from mmtbox.drivers.nau7802 import STREAM
from mmtbox.formats.recording import Recording
from mmtbox.sim import patient
from mmtbox.sim.patient import FULL_RANGE_STRENGTH, IMU_RATE_HZ, Person, recording_of

ARM_RAD_S = 5.0  # the natural frequency of a hanging arm
REFLEX_FROM_DPS = 45.0
NEWTONS_A_FREE_LIFT = 70.0  # of a push, for each free lift's worth of effort beyond the first
SHOULDER_RANGE_DEG = 90.0
LEAD_S = 0.2  # of a muscle, before its limb
PRIME_MOVER, ALL, ANTAGONIST, SIDEWAYS = (1, 0.3, 0.1), (1, 1, 1), (0, 0, 3.3), (0.6, 1.5, 1.3)

Shares = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Act:
    """A stretch of movement, at the motion sensor's rate. `drive` has a row for each head of the deltoid."""

    angle_deg: Floats
    drive: Floats
    aside_deg: Floats
    turn_deg: Floats
    force_n: Floats  # of the therapist's push

    def __add__(self, other: "Act") -> "Act":
        names = (spec.name for spec in fields(self))
        return Act(*(np.hstack([getattr(self, name), getattr(other, name)]) for name in names))

    def held(self, index: int, length_s: float) -> "Act":
        """The pose of that sample, with the muscles relaxed."""
        nothing = patient.rest(length_s)
        angle, aside, turn = (nothing + deg[index] for deg in (self.angle_deg, self.aside_deg, self.turn_deg))
        return Act(angle, np.zeros((3, len(nothing))), aside, turn, nothing)


def bedside_person(rng: np.random.Generator, strength: float) -> Person:
    """Draws a person with the imperfections of a ward, and an MPU6050 at its datasheet's tolerances."""
    person = patient.random_person(rng, strength)
    is_spastic = rng.random() < 0.3
    return replace(
        person,
        gyro_scale=rng.uniform(0.97, 1.03),
        accel_offset_g=tuple(rng.uniform(-0.05, 0.05, 3).tolist()),
        reach_deg=rng.uniform(86, 110),
        passive_deg=rng.uniform(110, 140),
        tone=rng.uniform(0.05, 0.25) if is_spastic else 0.0,
        reflex=rng.uniform(0.3, 1.2) if is_spastic else 0.0,
        drift_deg=rng.uniform(-8, 20),
        coupled_turn_deg=rng.uniform(-10, 25),
        lowering_share=rng.uniform(0.4, 0.8),
    )


class Bedside:
    """Makes the acts of one person's arm in one position. Each starts where the last one left the arm."""

    def __init__(self, person: Person, rng: np.random.Generator, position: str = SEATED) -> None:
        self.person, self._rng, self._position = person, rng, position
        self._angle_deg = person.resting_deg

    @property
    def top_deg(self) -> float:
        """How far this person lifts, if they are strong enough."""
        return min(self.person.reach_deg, self.person.passive_deg, 92 if self._position == SUPINE else 180)

    def load_share(self, angle_deg: Floats) -> Floats:
        """The effort that the limb's own weight takes, over the most that it ever does."""
        angle_rad = np.radians(angle_deg)
        weights = {SEATED: np.sin(angle_rad), SUPINE: np.cos(angle_rad)}
        return np.asarray(0.35 + 0.65 * weights.get(self._position, 0 * angle_rad + 0.2).clip(0))

    def still(self, length_s: float, effort: float = 0.0, shares: Shares = ALL) -> Act:
        return self._move(self._angle_deg, length_s, effort, shares, loaded=False)

    def moved_to(self, angle_deg: float) -> Act:
        """The therapist moves the limb to that angle."""
        return self._move(angle_deg, self._vary(1.5), 0)

    def passive(self, speed_dps: float = 45.0, back_to_deg: float | None = None) -> Act:
        top_deg, effort = self.person.passive_deg, self.person.helping_effort
        raising = self._move(top_deg, top_deg / speed_dps, effort) + self._hold(self._vary(1.0), effort)
        back_to_deg = self.person.resting_deg if back_to_deg is None else back_to_deg
        lowering = self._move(back_to_deg, top_deg / 50, effort / 2)
        # The therapist keeps the limb in the plane, and lets go of it on the way down.
        let_go = np.linspace(0, 1, len(lowering.angle_deg)) ** 2
        raising = replace(raising, aside_deg=0 * raising.aside_deg)
        return raising + replace(lowering, aside_deg=let_go * lowering.aside_deg)

    def lift(self, top_deg: float, effort: float = 1.0) -> Act:
        """Up and down again: unaided at an effort of 1, helped at less, and straining at more."""
        start_deg = self._angle_deg
        act = self._raise(top_deg, effort) + self._hold(self._vary(1.6), effort)
        return act + self._lower(start_deg, effort)

    def raised_and_held(self, hold_s: float, placed: bool = False) -> Act:
        """The patient lifts the limb, or the therapist places it, and it stays up."""
        return self._raise(self.top_deg, 0.0 if placed else 1.0) + self._hold(self._vary(hold_s), 1.0)

    def push(
        self,
        effort: float,
        sink_deg: float = 0.0,
        sink_s: float = 1.5,
        placed: bool = False,
        force_n: float | None = None,
        hold_s: float = 0.8,
    ) -> Act:
        """The patient holds the top, and the therapist builds up a push that takes `effort` to resist."""
        lifting = self.raised_and_held(hold_s, placed)
        act = self._hold(0.5, (1 + effort) / 2) + self.still(self._vary(1.6), effort)
        if sink_deg:
            act += self._move(max(self._angle_deg - sink_deg, 0), sink_s, effort, loaded=False)
            act += self.still(0.3, effort)
        force_n = NEWTONS_A_FREE_LIFT * max(effort - 1.1, 0) if force_n is None else force_n
        building = np.minimum(np.arange(len(act.angle_deg)) / IMU_RATE_HZ, 1)
        return lifting + replace(act, force_n=force_n * building) + self._lower(self.person.resting_deg, 1.0)

    def placed_and_held(self) -> Act:
        """The therapist lifts it, says "hold it there", and lets go. It stays."""
        return self.raised_and_held(2.5, placed=True) + self._lower(self.person.resting_deg, 1.0)

    def placed_and_dropped(self, effort: float = 0.3) -> Act:
        """The therapist lifts it, says "hold it there", and lets go. It falls."""
        act = self._raise(self.top_deg, 0.0) + self.still(self._vary(1.0)) + self.still(0.6, effort)
        return act + self._fall()

    def dropped(self) -> Act:
        return self._raise(self.top_deg, 1.0) + self._hold(0.3, 1.0) + self._fall()

    def brisk(self) -> Act:
        """Up and down in a moment, with the muscle carrying it all the way."""
        start_deg = self._angle_deg
        act = self._hold(LEAD_S, 1.6) + self._move(self.top_deg, 0.6, 1.6) + self._hold(0.2, 1.0)
        return act + self._move(start_deg, 1.0, self.person.lowering_share)

    def thrown(self) -> Act:
        swing = self._move(-15, 0.4, 0) + self._move(self.top_deg, 0.55, 1.5, loaded=False)
        return swing + self._fall()

    def sideways(self, aside_deg: float) -> Act:
        act = self.lift(self.top_deg)
        drive = act.drive * np.array(SIDEWAYS)[:, np.newaxis]
        return replace(act, aside_deg=0 * act.aside_deg + aside_deg, drive=drive)

    def turned(self, turn_deg: float) -> Act:
        """The arm stays at the side, and turns about its length."""
        act = self.lift(turn_deg)
        return replace(act, angle_deg=0 * act.angle_deg, turn_deg=act.angle_deg)

    def flicker(self, times_noise: float) -> float:
        """The effort that raises the prime mover's channel to so many times the amplifier's noise."""
        person = self.person
        return times_noise * person.noise_mv / (patient.FREE_LIFT_RMS_MV * person.build * person.gains[0])

    def attempts(self, effort: float, shares: Shares = PRIME_MOVER) -> list[tuple[str, Act]]:
        """Three tries to move, each with the rest after it."""
        steps: list[tuple[str, Act]] = []
        for _ in range(3):
            steps += [(ATTEMPT, self.attempt(effort, shares)), (REST, self.still(3.2))]
        return steps

    def attempt(self, effort: float, shares: Shares = PRIME_MOVER) -> Act:
        slow_s = self._rng.uniform(0.3, 1.0)
        return self.still(slow_s + self.person.late_s) + self.still(3.0 - slow_s, effort, shares)

    def answer(self, step: str, pushes: int = 0) -> Act:
        """What this person can do when asked. After `pushes`, the therapist pushes harder."""
        strength = self.person.strength
        if step == PASSIVE:
            return self.passive()
        if step == ASSISTED:
            return self.lift(self.top_deg, 0.4)
        if step == REST or strength < patient.FLICKER_STRENGTH:
            return self.still(1.0)
        if strength < (patient.MOVING_STRENGTH if self._position == SIDE_LYING else 2):
            return self.attempt(self.flicker(4))
        if self._position == SIDE_LYING:
            return self.lift(self.top_deg if strength >= 2 else 45)
        if strength < FULL_RANGE_STRENGTH:
            return self.lift(float(np.interp(strength, (2, FULL_RANGE_STRENGTH), (33, 65))))
        if step != RESISTED:
            return self.lift(self.top_deg)
        return self.resist(is_hard=pushes > 0)

    def resist(self, is_hard: bool = True, placed: bool = False, hold_s: float = 0.8) -> Act:
        """A push that takes all the patient's strength. A 4 gives way only to a hard one."""
        strength = self.person.strength
        effort = float(np.interp(strength, patient.EFFORT_GRADES, patient.EFFORTS))
        most = (1.15 if strength < 4.5 else 1.4) * effort
        if strength < 3.5:
            return self.push(max(most, 1.4), sink_deg=self.top_deg, placed=placed, hold_s=hold_s)
        return self.push(most, sink_deg=25 if strength < 4.5 and is_hard else 0, placed=placed, hold_s=hold_s)

    def exam(
        self, steps: Sequence[tuple[str, Act]], muscles: Sequence[str] = DELTOID, rate_hz: float = 1000
    ) -> Recording:
        whole, marks = self.in_sequence(steps)
        return replace(self.recording(whole, muscles, rate_hz), steps=marks)

    def free_lifts(self, count: int = 1, rate_hz: float = 2000) -> Recording:
        """Records lifts with no steps, after an opening rest."""
        act = self.still(patient.OPENING_REST_S)
        for _ in range(count):
            act += self.lift(self.top_deg) + self.still(patient.REST_S)
        return self.recording(act, rate_hz=rate_hz)

    def in_sequence(self, steps: Sequence[tuple[str, Act]]) -> tuple[Act, tuple[Mark, ...]]:
        """Joins the steps, after an opening rest and with a moment around each, and marks their starts."""
        whole, marks = steps[0][1].held(0, 3.0), []
        for step, act in steps:
            marks.append(Mark(len(whole.angle_deg) / IMU_RATE_HZ, step))
            if step not in (ATTEMPT, REST):
                act = act.held(0, self._vary(0.9)) + act + act.held(-1, self._vary(2.5))
            whole += act
        return whole, tuple(marks)

    def recording(
        self, act: Act, muscles: Sequence[str] = DELTOID, rate_hz: float = 2000, heads: Sequence[int] = ()
    ) -> Recording:
        """Records the act. `heads` says which row of the drive each muscle follows, if its name does not."""
        person, rng = self.person, self._rng
        motion = patient.imu_samples(person, rng, self._position, act.angle_deg, act.aside_deg, act.turn_deg)
        # Raising the arm stretches the back of the deltoid, and lowering it the front.
        speed_dps = np.gradient(act.angle_deg) * IMU_RATE_HZ
        stretch = person.reflex * np.maximum(np.abs(speed_dps) - REFLEX_FROM_DPS, 0) / (100 - REFLEX_FROM_DPS)
        involuntary = np.outer(ANTAGONIST, stretch * (speed_dps > 0)) / 3
        involuntary += np.outer(PRIME_MOVER, stretch * (speed_dps < 0)) / 4
        involuntary += person.tone * np.array([[1], [0.7], [0.7]])
        voluntary = scipy.ndimage.uniform_filter1d(act.drive, 15, axis=1, mode="nearest").clip(0)
        drive = np.hypot(voluntary, involuntary) ** np.array(person.recruitment)[:, np.newaxis]
        shares = np.array(patient.FLEXION_SHARES)[:, np.newaxis] * drive
        heads = heads or [DELTOID.index(m) if m in DELTOID else index % 3 for index, m in enumerate(muscles)]
        emg_mv = patient.emg_samples(person, rng, np.ones(len(speed_dps)), rate_hz, shares[list(heads)])
        return recording_of((emg_stream(tuple(muscles), rate_hz), emg_mv), (patient.imu_stream(), motion))

    def _vary(self, length_s: float) -> float:
        return length_s * self._rng.uniform(0.8, 1.3)

    def _raise(self, top_deg: float, effort: float) -> Act:
        length_s = self._vary(max(1.0, (top_deg - self._angle_deg) / self.person.speed_dps))
        return self._hold(LEAD_S, effort) + self._move(top_deg, length_s, effort)

    def _hold(self, length_s: float, effort: float) -> Act:
        return self._move(self._angle_deg, length_s, effort)

    def _lower(self, to_deg: float, effort: float) -> Act:
        length_s = self._vary(max(1.2, (self._angle_deg - to_deg) / self.person.speed_dps))
        return self._move(to_deg, length_s, effort * self.person.lowering_share)

    def _move(
        self, to_deg: float, length_s: float, effort: float, shares: Shares = ALL, loaded: bool = True
    ) -> Act:
        """Moves the limb with minimum jerk. If `loaded`, the effort follows the weight of the arm."""
        phase = np.linspace(0, 1, max(2, round(length_s * IMU_RATE_HZ)))
        angle_deg = self._angle_deg + (to_deg - self._angle_deg) * phase**3 * (10 - 15 * phase + 6 * phase**2)
        level = effort * self.load_share(angle_deg) if loaded else 0 * phase + effort
        return self._act(angle_deg, np.outer(shares, level))

    def _fall(self) -> Act:
        """Lets the limb fall, as a damped pendulum."""
        angles_rad, speed_rad_s = [math.radians(self._angle_deg)], 0.0
        for _ in range(round(2.5 * IMU_RATE_HZ)):
            damping = 1.0 if angles_rad[-1] > 0.15 and speed_rad_s < 0 else 14.0  # it ends against the body
            speed_rad_s -= (ARM_RAD_S**2 * math.sin(angles_rad[-1]) + damping * speed_rad_s) / IMU_RATE_HZ
            angles_rad.append(angles_rad[-1] + speed_rad_s / IMU_RATE_HZ)
        return self._act(np.degrees(angles_rad), np.zeros((3, len(angles_rad))))

    def _act(self, angle_deg: Floats, drive: Floats) -> Act:
        self._angle_deg = float(angle_deg[-1])
        # Supported on a table, an arm cannot drift out of the plane.
        drift_deg = 0.0 if self._position == SIDE_LYING else self.person.drift_deg
        aside_deg = drift_deg * (angle_deg / 90).clip(0, 1)
        return Act(angle_deg, drive, aside_deg, self.person.coupled_turn_deg * angle_deg / 90, 0 * angle_deg)


def muscles_of(test: MuscleTest) -> tuple[str, ...]:
    """Names the muscles to wire for a test, in the order of the deltoid's heads in flexion."""
    if not test.prime_mover:
        return DELTOID
    return (test.prime_mover, *(*test.synergists, "synergist")[:1], *test.antagonists[:1])


def heads_for(test: MuscleTest, muscles: tuple[str, ...]) -> list[int]:
    """For each muscle, the head of the deltoid that has its role in flexion."""
    return [0 if name == test.prime_mover else 1 if name in test.synergists else 2 for name in muscles]


def limb_in(test: MuscleTest, position: str, person: Person, rng: np.random.Generator) -> Bedside:
    """Stands in for any test's limb with a shoulder that has the same range, and is loaded the same way."""
    if test.range_deg and test.range_deg != SHOULDER_RANGE_DEG:
        person = replace(person, passive_deg=test.range_deg + 5, reach_deg=test.range_deg - 3)
    if position == test.gravity_eliminated:
        return Bedside(person, rng, SIDE_LYING)
    return Bedside(person, rng, SEATED if position in test.hanging else SUPINE)


def with_pad(recording: Recording, act: Act) -> Recording:
    """Adds the force of the act's push to its recording."""
    force_n = scipy.ndimage.uniform_filter1d(act.force_n, 20)[:, np.newaxis]
    pad = recording_of((replace(STREAM, rate_hz=IMU_RATE_HZ), force_n))
    return replace(recording, streams=recording.streams | pad.streams)
