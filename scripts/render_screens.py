#!/usr/bin/env python3
"""Redraws docs/screens.png and docs/exam.png from the simulated panel, during simulated patients' exams."""

import math
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from mmtbox import Settings
from mmtbox.app.box import Box
from mmtbox.app.patients import Digits
from mmtbox.core.settings import SEATED, STRENGTH
from mmtbox.sim.bench import Bench
from mmtbox.sim.casts import cast_of
from mmtbox.tasks.fma import FMA
from mmtbox.tasks.fma.screens import Request, Totals
from mmtbox.tasks.intent import INTENT
from mmtbox.tasks.intent.screens import Listening
from mmtbox.tasks.strength.control import HELD
from mmtbox.tasks.strength.screens import Grade, Live, Summary, Verdict
from mmtbox.ui.canvas import Screen
from mmtbox.ui.screens import Electrodes

DOCS = Path(__file__).parents[1] / "docs"
COLUMNS, MARGIN, ZOOM = 3, 4, 2
OVERVIEW = (
    "patient",
    "electrodes",
    "You move it",
    "Patient lifts",
    "grade",
    "summary",
    "prompt",
    "item",
    "totals",
)
# The screen, its caption, the arm's angle, and the therapist's hand: under the arm, on top of it, or away.
STEPS = (
    ("electrodes", "1  Rest", 0, 0),
    ("You move it", "2  You move the arm", 115, -1),
    ("Patient lifts", "3  The patient lifts and holds", 90, 0),
    ("You push", "4  You push down", 90, 1),
    ("Try now", "If it does not move: three tries", 0, 0),
    ("result", "5  Agree, or give your own grade", 0, 0),
)
INK, ARM, HAND = "#333333", "#0072b2", "#d55e00"

Pictures = dict[str | None, NDArray[np.bool_]]


def name_of(screen: Screen | None) -> str | None:
    match screen:
        case Live(prompt=prompt, angle_deg=angle_deg) if angle_deg > 80 or prompt == "Try now":
            return prompt
        case Grade(repetition=repetition) if repetition.outcome == HELD:
            return "grade"
        case Listening(bars=bars) if bars and bars[1][1] > 12:
            return "prompt"
        case Request(number=13):
            return "item"
    kinds: dict[type, str] = {
        Digits: "patient",
        Electrodes: "electrodes",
        Verdict: "result",
        Summary: "summary",
        Totals: "totals",
    }
    return kinds.get(type(screen))


def watch(task: str, strength: int) -> Pictures:
    pictures: Pictures = {}
    cast = cast_of(task)(1, strength)
    settings = cast.settings(Settings().with_task(task))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Bench(settings, cast.recording(SEATED))) as bench,
        Box(bench, settings, Path(folder)) as box,
    ):
        therapist = cast.therapist(bench, box, ("147",), 0.0)
        while not therapist.done:
            box.tick()
            cast.act(bench, box)
            therapist.act()
            pictures[name_of(box.screen)] = bench.oled.pixels()
    return pictures


def panel(pixels: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.pad(pixels * np.uint8(255), 2).repeat(ZOOM, 0).repeat(ZOOM, 1)


def seated_patient(angle_deg: float, hand: int) -> Image.Image:
    """Drawn large and shrunk, for smooth lines."""
    image = Image.new("RGB", (480, 544), "white")
    draw, shoulder = ImageDraw.Draw(image), np.array([130, 190])
    draw.line([(85, 240), (85, 540), (85, 420), (250, 420), (250, 540)], "#aaaaaa", 10)
    draw.ellipse((85, 65, 175, 155), outline=INK, width=12)
    draw.line([(130, 155), (130, 395), (285, 395), (285, 530), (330, 530)], INK, 14, "curve")
    turn_rad = math.radians(max(angle_deg, 10))
    along, across = (
        np.array([math.sin(turn_rad), math.cos(turn_rad)]),
        np.array([math.cos(turn_rad), -math.sin(turn_rad)]),
    )
    draw.line([tuple(shoulder), tuple(shoulder + 200 * along)], ARM, 22)
    if hand:
        tip, back = shoulder + 95 * along + 18 * hand * across, hand * across
        draw.line([tuple(tip + 25 * back), tuple(tip + 110 * back)], HAND, 16)
        draw.polygon(
            [tuple(tip), tuple(tip + 45 * back + 28 * along), tuple(tip + 45 * back - 28 * along)], HAND
        )
    return image.reduce(4)


def main() -> None:
    pictures = watch(INTENT, 4) | watch(FMA, 4) | watch(STRENGTH, 1) | watch(STRENGTH, 4)
    framed = [np.pad(panel(pictures[name]), MARGIN, constant_values=110) for name in OVERVIEW]
    sheet = np.block([framed[first : first + COLUMNS] for first in range(0, len(framed), COLUMNS)])
    Image.fromarray(sheet).save(DOCS / "screens.png")
    page = Image.new("RGB", (820, 540), "white")
    for index, (name, caption, angle_deg, hand) in enumerate(STEPS):
        left, top = 10 + 410 * (index % 2), 6 + 178 * (index // 2)
        ImageDraw.Draw(page).text((left, top), caption, INK, ImageFont.load_default(18))
        page.paste(seated_patient(angle_deg, hand), (left, top + 26))
        page.paste(Image.fromarray(panel(pictures[name])), (left + 120, top + 26))
    page.save(DOCS / "exam.png", optimize=True)


if __name__ == "__main__":
    main()
