#!/usr/bin/env python3
"""Redraws docs/screens.png from the simulated panel, during a simulated patient's exam."""

import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from PIL import Image

from mmtbox import Settings
from mmtbox.box import Box
from mmtbox.sim.bench import Bench
from mmtbox.sim.patient import random_person, simulate_exam
from mmtbox.sim.therapist import Therapist
from mmtbox.ui.canvas import Screen
from mmtbox.ui.screens import Choice, Electrodes, Grade, Live, Summary

COLUMNS, MARGIN, ZOOM = 3, 4, 2
ORDER = ("patient", "electrodes", "live", "grade", "withheld", "summary")


def caption_of(screen: Screen | None) -> str | None:
    match screen:
        case Choice(title="Patient number"):
            return "patient"
        case Electrodes():
            return "electrodes"
        case Live(angle_deg=angle_deg) if 60 < angle_deg < 80:
            return "live"
        case Grade(repetition=repetition):
            return "withheld" if repetition.fault else "grade" if repetition.grade == 4 else None
        case Summary():
            return "summary"
    return None


def main() -> None:
    rng = np.random.default_rng(1)
    recording = simulate_exam(random_person(rng, 4), rng, repetitions=4).recording
    emg = recording.streams["emg"][0]
    emg.values[-round(6 / emg.period_s) :, 1] = 0  # a lead comes off during the last lift
    pictures = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Bench(Settings(), recording)) as bench,
        Box(bench, Settings(), Path(folder)) as box,
    ):
        therapist = Therapist(bench, box, picks=("12",))
        while not therapist.done:
            box.tick()
            therapist.act()
            if not (caption_of(box.screen) == "live" and "grade" in pictures):
                pictures[caption_of(box.screen)] = bench.oled.pixels()
    panels = [np.pad(pictures[name] * np.uint8(255), 2) for name in ORDER]
    framed = [np.pad(panel, MARGIN // 2, constant_values=110) for panel in panels]
    sheet = np.block([framed[first : first + COLUMNS] for first in range(0, len(framed), COLUMNS)])
    Image.fromarray(sheet.repeat(ZOOM, 0).repeat(ZOOM, 1)).save(
        Path(__file__).parents[1] / "docs/screens.png"
    )


if __name__ == "__main__":
    main()
