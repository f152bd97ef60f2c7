"""What simulated people do in the intent and Fugl-Meyer tasks. Crude sketches, made to test software."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmtbox.core.settings import DELTOID, SEATED
from mmtbox.core.streams import (
    BEND,
    EMG,
    FINGERS,
    FOREARM_IMU,
    IMU,
    IMU_CHANNELS,
    IMU_UNITS,
    Block,
    Stream,
    emg_stream,
)
from mmtbox.formats.recording import Recording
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
from mmtbox.tasks.fma.results import reflexes_forfeit
from mmtbox.tasks.fma.scale import ITEMS, NORMAL_REFLEXES, QUESTIONS, STAGE_ITEMS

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
