#!/usr/bin/env python3
"""Redraws docs/guided.gif and docs/exam.png from the simulated panel, during simulated patients' exams."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import dropwhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from mmtbox import Settings
from mmtbox.app.box import Box
from mmtbox.core.settings import SEATED, STRENGTH
from mmtbox.sim.bench import Bench
from mmtbox.sim.scenarios import scenario_of
from mmtbox.tasks.strength.screens.pictures import Live, ProposedResult, Summary
from mmtbox.tasks.strength.screens.questions import Question
from mmtbox.ui.canvas import Screen
from mmtbox.ui.screens import Electrodes

DOCS = Path(__file__).parents[1] / "docs"
ZOOM = 2
FRAME_S, FILM_SPEED, READING_S = 0.2, 2, 3.0
# The screen, its caption, the arm's angle, and the therapist's hand: under the arm, on top of it, or away.
STEPS = (
    ("electrodes", "1  Rest", 0, 0),
    ("You move it", "2  You move the arm", 115, -1),
    ("Patient lifts", "3  The patient lifts and holds", 90, 0),
    ("You push", "4  You push, while it is still up", 90, 1),
    ("held", "With no pad: say what it held", 0, 0),
    ("result", "5  Agree, or give your own grade", 0, 0),
)
INK, ARM, HAND = "#333333", "#0072b2", "#d55e00"


def name_of(screen: Screen | None) -> str | None:
    if isinstance(screen, Live) and (screen.angle_deg or 0) > 80:
        return screen.prompt
    kinds: dict[type, str] = {Electrodes: "electrodes", Question: "held", ProposedResult: "result"}
    return kinds.get(type(screen))


def watch(has_pad: bool) -> Iterator[tuple[float, Screen | None, NDArray[np.bool_]]]:
    """The time, the screen, and what the panel holds, all through one guided test."""
    scenario = scenario_of(STRENGTH)(1, 4, has_pad=has_pad)
    settings = scenario.settings(Settings())
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Bench(settings, scenario.recording(SEATED))) as bench,
        Box(bench, settings, Path(folder)) as box,
    ):
        therapist = scenario.therapist(bench, box, reading_s=READING_S)
        while not therapist.done:
            box.tick()
            scenario.act(bench, box)
            therapist.act()
            yield bench.now_s(), box.screen, bench.oled.pixels()


def film() -> None:
    """From the rest to the result, with the arm drawn at the angle that the screen shows."""
    frames, due_s = [], 0.0
    for now_s, screen, pixels in dropwhile(
        lambda each: not isinstance(each[1], Electrodes), watch(has_pad=True)
    ):
        if isinstance(screen, Summary):
            break
        if now_s >= due_s:
            due_s = now_s + FRAME_S - 0.01
            angle_deg, prompt = (
                (screen.angle_deg or 0, screen.prompt) if isinstance(screen, Live) else (0.0, "")
            )
            hand = {"You move it": -1, "You push": int(angle_deg > 70)}.get(prompt, 0)
            frame = Image.new("RGB", (580, 208), "white")
            frame.paste(seated_patient(angle_deg, hand).resize((180, 204)), (0, 2))
            frame.paste(Image.fromarray(panel(pixels, 3)), (182, 2))
            frames.append(frame.quantize(16, dither=Image.Dither.NONE))
    durations_ms = [1000 * FRAME_S / FILM_SPEED] * (len(frames) - 1) + [1000 * READING_S]
    frames[0].save(
        DOCS / "guided.gif", save_all=True, append_images=frames[1:], duration=durations_ms, loop=0
    )


def panel(pixels: NDArray[np.bool_], zoom: int = ZOOM) -> NDArray[np.uint8]:
    return np.pad(pixels * np.uint8(255), 2).repeat(zoom, 0).repeat(zoom, 1)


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
    film()
    pictures = {name_of(screen): pixels for has_pad in (False, True) for _, screen, pixels in watch(has_pad)}
    page = Image.new("RGB", (820, 540), "white")
    for index, (name, caption, angle_deg, hand) in enumerate(STEPS):
        left, top = 10 + 410 * (index % 2), 6 + 178 * (index // 2)
        ImageDraw.Draw(page).text((left, top), caption, INK, ImageFont.load_default(18))
        page.paste(seated_patient(angle_deg, hand), (left, top + 26))
        page.paste(Image.fromarray(panel(pictures[name])), (left + 120, top + 26))
    page.save(DOCS / "exam.png", optimize=True)


if __name__ == "__main__":
    main()
