"""The simulated shoulder, standing in for any muscle test. It is for the demo, and proves nothing."""

from dataclasses import replace

import numpy as np
import scipy

from mmtbox.core.settings import DELTOID, SEATED, SIDE_LYING, SUPINE
from mmtbox.core.streams import FORCE, IMU, Block
from mmtbox.drivers.nau7802 import STREAM
from mmtbox.formats.recording import Recording
from mmtbox.sim.bedside import Act
from mmtbox.sim.patient import Person
from mmtbox.tasks.strength.muscle_tests import MuscleTest

SHOULDER_RANGE_DEG = 90.0


def muscles_of(test: MuscleTest) -> tuple[str, ...]:
    """In the order of the deltoid's heads in flexion."""
    if not test.prime_mover:
        return DELTOID
    return (test.prime_mover, *(*test.synergists, "synergist")[:1], *test.antagonists[:1])


def heads_for(test: MuscleTest, muscles: tuple[str, ...]) -> list[int]:
    """For each muscle, the head of the deltoid that has its role in flexion."""
    return [0 if name == test.prime_mover else 1 if name in test.synergists else 2 for name in muscles]


def posture_for(test: MuscleTest, position: str) -> str:
    """The shoulder's position that loads the limb as this one does."""
    if position == test.gravity_eliminated:
        return SIDE_LYING
    return SEATED if position in test.hanging else SUPINE


def with_range_of(test: MuscleTest, person: Person) -> Person:
    extra_deg = (test.range_deg or SHOULDER_RANGE_DEG) - SHOULDER_RANGE_DEG
    if not extra_deg:
        return person
    passive_deg = SHOULDER_RANGE_DEG + extra_deg + 5
    return replace(person, passive_deg=passive_deg, reach_deg=passive_deg - 8)


def with_pad(recording: Recording, act: Act) -> Recording:
    (run,) = recording.streams[IMU]
    force_n = scipy.ndimage.uniform_filter1d(act.force_n, 20)[:, np.newaxis]
    block = Block(replace(STREAM, rate_hz=run.stream.rate_hz), run.start_s, run.period_s, force_n)
    return replace(recording, streams=recording.streams | {FORCE: (block,)})
