#!/usr/bin/env python3
"""Redraws docs/screens.png from the simulated panel, during a simulated patient's three exams."""

import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from mmtbox import Recording, Settings
from mmtbox.app.box import Box
from mmtbox.core.settings import STRENGTH
from mmtbox.sim.assessor import Assessor
from mmtbox.sim.bench import Bench
from mmtbox.sim.casts import therapist_for
from mmtbox.sim.patient import random_person, simulate_exam
from mmtbox.sim.performances import AssessedPatient, simulate_attempts
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.screens import Request, Totals
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.screens import Listening
from mmtbox.tasks.strength.screens import Grade, Live, Summary
from mmtbox.ui.canvas import Screen
from mmtbox.ui.screens import Choice, Electrodes

COLUMNS, MARGIN, ZOOM = 3, 4, 2
ORDER = ("patient", "electrodes", "live", "grade", "withheld", "summary", "prompt", "item", "totals")

Pictures = dict[str | None, NDArray[np.bool_]]


def caption_of(screen: Screen | None) -> str | None:
    match screen:
        case Choice(title="Patient number"):
            return "patient"
        case Live(angle_deg=angle_deg) if 60 < angle_deg < 80:
            return "live"
        case Grade(repetition=repetition):
            return "withheld" if repetition.fault else "grade" if repetition.grade == 4 else None
        case Listening(bars=bars) if bars and bars[1][1] > 12:
            return "prompt"
        case Request(number=13):
            return "item"
    kinds: dict[type, str] = {Electrodes: "electrodes", Summary: "summary", Totals: "totals"}
    return kinds.get(type(screen))


def watch(task: str, recording: Recording, therapist_of: Callable[[Bench, Box], Therapist]) -> Pictures:
    pictures: Pictures = {}
    settings = Settings().with_task(task)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Bench(settings, recording)) as bench,
        Box(bench, settings, Path(folder)) as box,
    ):
        therapist = therapist_of(bench, box)
        while not therapist.done:
            box.tick()
            therapist.act()
            if not (caption_of(box.screen) == "live" and "grade" in pictures):
                pictures[caption_of(box.screen)] = bench.oled.pixels()
    return pictures


def main() -> None:
    rng, picks = np.random.default_rng(1), ("12",)
    person, assessed = random_person(rng, 4), AssessedPatient(1, 0.7)
    lifts = simulate_exam(person, rng, repetitions=4).recording
    emg = lifts.streams["emg"][0]
    emg.values[-round(6 / emg.period_s) :, 1] = 0  # a lead comes off during the last lift
    pictures = watch(INTENT, simulate_attempts(person, rng, [0, 1]), therapist_for)
    pictures |= watch(
        FMA,
        assessed.action(None),
        lambda bench, box: Assessor(bench, box, lambda _: None, assessed.scores, picks),
    )
    pictures |= watch(STRENGTH, lifts, lambda bench, box: therapist_for(bench, box, picks))
    panels = [np.pad(pictures[name] * np.uint8(255), 2) for name in ORDER]
    framed = [np.pad(panel, MARGIN // 2, constant_values=110) for panel in panels]
    sheet = np.block([framed[first : first + COLUMNS] for first in range(0, len(framed), COLUMNS)])
    Image.fromarray(sheet.repeat(ZOOM, 0).repeat(ZOOM, 1)).save(
        Path(__file__).parents[1] / "docs/screens.png"
    )


if __name__ == "__main__":
    main()
