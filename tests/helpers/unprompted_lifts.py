"""A simulated patient who lifts with no steps, and whose true grades and ranges are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmtbox.core.errors import ConfigError, suggest
from mmtbox.core.settings import DELTOID, POSITIONS, SEATED, SIDE_LYING
from mmtbox.core.streams import emg_stream
from mmtbox.formats.recording import Recording
from mmtbox.sim.patient import (
    EFFORT_GRADES,
    EFFORTS,
    FLEXION_SHARES,
    FLICKER_STRENGTH,
    FREE_LIFT_RMS_MV,
    FULL_RANGE_STRENGTH,
    MOVING_STRENGTH,
    OPENING_REST_S,
    REST_S,
    Person,
    emg_samples,
    imu_samples,
    imu_stream,
    lift_shape,
    recording_of,
    rest,
)


@dataclass(frozen=True, eq=False)
class SimulatedExam:
    """A recording, with each repetition's true grade and range. An arm that never moves has one entry."""

    recording: Recording
    grades: tuple[float, ...]
    ranges_deg: tuple[float, ...]


@dataclass(frozen=True)
class _Attempt:
    range_deg: float
    effort: float
    grade: float


def simulate_exam(
    person: Person,
    rng: np.random.Generator,
    position: str = SEATED,
    repetitions: int = 3,
    emg_rate_hz: float = 2000,
    muscles: Sequence[str] = DELTOID,
) -> SimulatedExam:
    """Simulates lifts with no steps. The first is free, the last is resisted fully, and the rest vary."""
    if position not in POSITIONS:
        raise ConfigError(f"position cannot be {position!r}; {suggest(position, POSITIONS)}")
    if repetitions < 1:
        raise ConfigError(f"repetitions is {repetitions}; it must be at least 1")
    attempts = [_attempt(person, rng, position, number, repetitions) for number in range(repetitions)]

    angles_deg, efforts = [rest(OPENING_REST_S)], [rest(OPENING_REST_S)]
    for attempt in attempts:
        raised = lift_shape(person, rng, attempt.range_deg)
        pause = rest(REST_S + rng.uniform(0, 0.3))
        angles_deg += [attempt.range_deg * raised, pause]
        # The muscle leads the arm: it is already working at small angles.
        efforts += [attempt.effort * np.sqrt(raised), pause]

    imu_values = imu_samples(person, rng, position, np.concatenate(angles_deg))
    shares = np.resize(FLEXION_SHARES, len(muscles))
    emg_mv = emg_samples(person, rng, np.concatenate(efforts), emg_rate_hz, shares)
    entries = attempts if person.strength >= MOVING_STRENGTH else attempts[:1]
    return SimulatedExam(
        recording_of((emg_stream(tuple(muscles), emg_rate_hz), emg_mv), (imu_stream(), imu_values)),
        tuple(entry.grade for entry in entries),
        tuple(entry.range_deg for entry in entries),
    )


def _attempt(person: Person, rng: np.random.Generator, position: str, number: int, count: int) -> _Attempt:
    strength = person.strength
    if strength < FLICKER_STRENGTH:
        return _Attempt(0.0, 0.0, 0.0)
    if strength < MOVING_STRENGTH:
        free_lift_mv = FREE_LIFT_RMS_MV * person.build * person.gains[0]
        return _Attempt(0.0, rng.uniform(3.5, 5) * person.noise_mv / free_lift_mv, 1.0)

    full_deg = person.reach_deg + rng.uniform(-3, 3)
    free_effort = rng.uniform(0.75, 1.1) if number else 1.0
    if position == SIDE_LYING:
        if strength < 2:
            return _Attempt(rng.uniform(20, 68), 0.7 * free_effort, 1.7)
        return _Attempt(full_deg, 0.7 * free_effort, 2.0)
    if strength < FULL_RANGE_STRENGTH:
        range_deg = float(np.interp(strength, (MOVING_STRENGTH, FULL_RANGE_STRENGTH), (18, 67)))
        range_deg += rng.uniform(-4, 4)
        return _Attempt(range_deg, free_effort, float(np.interp(range_deg, (15, 70), (2.0, 2.7))))

    most = float(np.interp(max(strength, 3), EFFORT_GRADES, EFFORTS))
    if number == 0:
        effort = 1.0
    elif number == count - 1:
        effort = most * rng.uniform(0.97, 1.06)
    elif rng.random() < 0.4:
        effort = rng.uniform(0.55, 1.05)  # free, and with less effort than the cautious first try
    else:
        effort = rng.uniform(1, most)
    return _Attempt(full_deg, effort, float(np.interp(effort, EFFORTS, EFFORT_GRADES)))
