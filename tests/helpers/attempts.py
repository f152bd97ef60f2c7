"""Attempts at a movement, and what the box's recogniser makes of them."""

from dataclasses import replace

import numpy as np

from helpers.recordings import MUSCLES
from mmtbox import Recording, Settings
from mmtbox.core.settings import ExamSettings
from mmtbox.core.streams import Block, Mark, emg_stream
from mmtbox.sim.patient import Person
from mmtbox.sim.scenarios import simulate_attempts
from mmtbox.tasks.intent.recogniser import PROMPT, Recogniser

INTENT = Settings(exam=ExamSettings(tasks=("intent",)))
PATTERNS_MV = [tuple(np.roll((0.3, 0.08, 0.03), turn)) for turn in range(3)]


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


def bursts(patterns_mv, seed=0, length_s=1.5):
    """Samples at 1 kHz: 4 s of rest, and then in turn a burst with each RMS and 2.5 s of rest."""
    levels_mv = [np.full((4000, 3), 0.005)]
    for pattern_mv in patterns_mv:
        levels_mv += [np.tile(pattern_mv, (round(1000 * length_s), 1)), np.full((2500, 3), 0.005)]
    return np.random.default_rng(seed).normal(0, np.vstack(levels_mv))


def prompted(recogniser, emg_mv, movements="", start_s=0, every_s=4):
    """Plays `bursts`, each after a prompt for its movement, and gives the attempts once they are over."""
    (run,) = of_samples(emg_mv).streams["emg"]
    marks = [Mark(start_s + 3.5 + every_s * n, PROMPT, value=name) for n, name in enumerate(movements)]
    events = sorted([*replace(run, start_s=start_s).pieces(100), *marks], key=lambda each: each.start_s)
    return [each for event in events for each in recogniser.push(event) if each.over]
