"""A simulated patient and therapist at a live box, who act in its time and read its screen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import SHOULDER_FLEXION
from mmtbox.core.streams import (
    ACTIVE,
    ANSWERS,
    ATTEMPT,
    FELT_QUESTION,
    HELD_QUESTION,
    PASSIVE,
    RESISTED,
    START,
    Floats,
)
from mmtbox.sim.bedside import Act, heads_for, limb_in, with_pad
from mmtbox.sim.bench import Playback
from mmtbox.sim.patient import Person
from mmtbox.sim.rig import Rig
from mmtbox.tasks.strength.marks import WAY_OUT
from mmtbox.tasks.strength.scale import FULL, LIGHT, MODERATE, NOT_PUSHED

GLANCE_S = 0.4
PRESS_S = 0.5
LONGEST_WAIT_S = 120.0
ALONE_FROM_EFFORT = 0.75  # With less, the therapist was carrying some of the limb.

Habit = Callable[["Ward"], Act]


class Ward:
    """A patient and therapist whom a script directs. Each call runs the box until they have done it.

    It is the world of a `Rig`. Set `rig` before anyone acts.
    """

    rig: Rig

    def __init__(self, person: Person, rng: np.random.Generator, muscles: tuple[str, ...]) -> None:
        self._rng, self._muscles = rng, muscles
        self.seen: list[str] = []  # all that the screen has asked for, in order
        self.presses = self.movements = 0
        self.examine(person)

    def examine(self, person: Person, test: str = SHOULDER_FLEXION, position: str | None = None) -> Self:
        """Puts the sensors on this person's limb."""
        self.test, self.position = TESTS[test], position or TESTS[test].positions[0]
        self.limb = limb_in(self.test, self.position, person, self._rng)
        self._pushes = 0
        self._latest = self.limb.still(1.0)  # the movement that a question would be about
        self._play(self._latest, 0.0)
        return self

    def motion(self, stream: str, times_s: Floats) -> Floats | None:
        return self._playback.motion(stream, times_s)

    def millivolts(self, stream: str, times_s: Floats) -> Floats | None:
        return self._playback.millivolts(stream, times_s)

    def _play(self, act: Act, start_s: float) -> None:
        recording = self.limb.recording(act, self._muscles, 1000, heads_for(self.test, self._muscles))
        self._playback = Playback(with_pad(recording, act), start_s)

    def do(self, act: Act) -> Self:
        if np.ptp(act.angle_deg) > 5:
            self._latest, self.movements = act, self.movements + 1
        self._play(act, self.rig.now_s)
        while self.rig.now_s < self._playback.start_s + self._playback.duration_s:
            self.rig.tick()
            if self.seen[-1:] != [self.rig.asks]:
                self.seen.append(self.rig.asks)
        return self

    def wait(self, length_s: float) -> Self:
        return self.do(self.limb.still(length_s))

    def press(self, buttons: str = "ok") -> Self:
        """Presses one or more buttons, named with spaces between them."""
        for button in buttons.split():
            self.presses += 1
            self.rig.press(button)
            self.wait(PRESS_S)
        return self

    def choose(self, patient: int = 1, side: str = "left") -> Self:
        self.wait(1.5)
        for _ in range(60):
            if self.rig.asks != "choose":
                return self
            self.press(self.rig.towards(patient, side, self.test.name, self.position))
        raise LookupError(f"the box does not offer {self.test.name}, {self.position}")

    def until(self, asks: str) -> Self:
        end_s = self.rig.now_s + LONGEST_WAIT_S
        while self.rig.asks != asks:
            if self.rig.now_s > end_s:
                raise TimeoutError(f"the box never asked for {asks}, only for {self.seen[-4:]}")
            self.wait(GLANCE_S)
        return self

    def obey(self, step: str) -> Act:
        """What this patient and therapist do when the box asks for that step."""
        self._pushes += step == RESISTED
        return self.limb.answer(step, self._pushes - 1)

    def truth(self, question: str) -> str:
        """What the therapist knows of the latest movement."""
        act = self._latest
        if question == FELT_QUESTION:
            return "yes" if self.limb.person.strength >= 1 else "no"
        if question != HELD_QUESTION:
            at_the_top = act.angle_deg > act.angle_deg.max() - 5
            most = float(np.percentile(act.drive[0, at_the_top], 90))
            return "yes" if most >= ALONE_FROM_EFFORT * self.limb.load_share(act.angle_deg.max()) else "no"
        return resistance_held(self.limb.person.strength) if act.force_n.any() else NOT_PUSHED

    def answer(self, answer: str) -> Self:
        question = self.rig.asks
        while self.rig.asks == question:
            button = self.rig.towards(answer=answer)
            is_final = getattr(self.rig.box.screen, "selected", None) == answer
            self.press(button)
            if is_final:
                break
        return self

    def follow(self, until: str = "result", **habits: Habit) -> Self:
        """Does what the screen asks, and answers truthfully. It stops early at the way out.

        A habit, by the step's name, takes the place of the textbook's way.
        """
        end_s = self.rig.now_s + 3 * LONGEST_WAIT_S
        while (asks := self.rig.asks) not in (until, WAY_OUT):
            if self.rig.now_s > end_s:
                raise TimeoutError(f"the box never came to {until}, only to {self.seen[-6:]}")
            if asks in ANSWERS:
                self.answer(self.truth(asks))
            elif asks == START:
                self.do(self.limb.moved_to(0.0)).wait(2.0)
            elif asks in (PASSIVE, ACTIVE, RESISTED, ATTEMPT):
                self.do(habits[asks](self) if asks in habits else self.obey(asks))
            self.wait(1.0 if asks in (PASSIVE, ACTIVE, RESISTED) else GLANCE_S)
        return self


def resistance_held(strength: float) -> str:
    return FULL if strength >= 4.5 else MODERATE if strength >= 3.5 else LIGHT


def strapped_along_the_limb(person: Person, rng: np.random.Generator) -> Person:
    """Mounts the sensor with its -z axis towards the hand, to within a few degrees, and any way round."""
    tilt_deg = rng.uniform(-4, 4, 2).tolist()
    return replace(person, mounting_deg=(tilt_deg[0], tilt_deg[1], rng.uniform(-170, 170)))
