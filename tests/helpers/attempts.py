"""Attempts at a movement, and what the box's recogniser makes of them."""

import numpy as np

from helpers.recordings import MUSCLES
from mmtbox import Recording, Settings
from mmtbox.core.settings import ExamSettings
from mmtbox.core.streams import Block, emg_stream
from mmtbox.sim.patient import Person
from mmtbox.sim.scenarios import simulate_attempts
from mmtbox.tasks.intent.recogniser import Recogniser

INTENT = Settings(exam=ExamSettings(tasks=("intent",)))


def attempts(movements, seed=9):
    return simulate_attempts(Person(strength=3), np.random.default_rng(seed), movements)


def of_samples(emg_mv, rate_hz=1000):
    return Recording(
        {"emg": (Block(emg_stream(MUSCLES, rate_hz), 0.0, 1 / rate_hz, emg_mv.astype(np.float32)),)}
    )


def heard(recording, model=None, block_s=0.04):
    recogniser = Recogniser(INTENT, model)
    return [
        each for event in recording.events(block_s) for each in recogniser.push(event)
    ] + recogniser.finish()
