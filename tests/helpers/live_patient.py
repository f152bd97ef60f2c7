"""The real box on simulated chips, with a simulated patient and therapist who act in its time."""

import json
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from helpers.recordings import MUSCLES
from mmtbox import read_exams
from mmtbox.sim import Rig
from mmtbox.sim.patient import Person
from mmtbox.sim.ward import Ward, strapped_along_the_limb
from mmtbox.tasks.strength.scale import GRADE_LABELS, rank

TRUSTING = "exam.trust_model = true\n"
PAD = "pad.enabled = true\n"


@contextmanager
def ward(folder, strength=4, seed=0, muscles=MUSCLES, settings="", **traits):
    """`settings` are lines of TOML with dotted keys."""
    rng = np.random.default_rng(seed)
    person = replace(strapped_along_the_limb(Person(strength=strength, speed_dps=70), rng), **traits)
    folder.mkdir(exist_ok=True)
    (folder / "box.toml").write_text(f"emg.rate_hz = 1000\nemg.muscles = {json.dumps(muscles)}\n{settings}")
    people = Ward(person, rng, muscles)
    with Rig(people, folder / "box.toml", folder) as people.rig:
        yield people


def last_exam(folder):
    return list(read_exams(folder))[-1]


def until_repetition(people, number):
    for _ in range(40):
        if getattr(getattr(people.rig.box.screen, "repetition", None), "number", 0) == number:
            return people
        people.wait(0.3)
    raise TimeoutError(people.rig.box.screen)


def pick(people, option, opening="down"):
    """Opens a menu or a dial, turns it to that option, and presses OK."""
    people.press(opening)
    for _ in range(15):
        if people.rig.box.screen.value == option:
            return people.press("ok")
        shown = people.rig.box.screen.value
        people.press(
            "up"
            if shown in GRADE_LABELS and option in GRADE_LABELS and rank(shown) < rank(option)
            else "down"
        )
    raise LookupError(option)


def until_the_dial(w, **habits):
    while getattr(w.rig.box.screen, "note", "") != "your grade for the test":
        asks = w.rig.asks
        if asks in ("passive", "active", "resisted", "attempt"):
            w.do(habits[asks](w) if asks in habits else w.obey(asks))
        w.wait(0.5)
    return w
