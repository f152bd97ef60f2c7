"""The screens that all tasks share, each a value that can be compared and drawn."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from mmtbox.core.faults import Fault
from mmtbox.ui.canvas import HEIGHT, SMALL, WIDTH, Canvas, drawable, lettering, wrap

CENTRE = WIDTH // 2
BAR_HEIGHT = 28

# A muscle's bar is logarithmic, and is full at this many times the resting level. Source: convention.
FULL_BAR_RATIO = 100.0

Bars = tuple[tuple[str, int], ...]


def bars_of(above_rest: Mapping[str, float]) -> Bars:
    """Gives each muscle's bar its height in pixels, on a log scale."""
    return tuple(
        (muscle, round(BAR_HEIGHT * min(math.log(max(ratio, 1), FULL_BAR_RATIO), 1)))
        for muscle, ratio in above_rest.items()
    )


def draw_bars(canvas: Canvas, bars: Bars, width: int = 45) -> None:
    """Draws the bars at the right edge, each over its muscle's initial if there is room for that."""
    pitch = width // max(len(bars), 3)
    for column, (muscle, height) in enumerate(bars):
        left = WIDTH + 1 - width + column * pitch
        canvas.draw.rectangle((left, 13, left + pitch - 3, 14 + BAR_HEIGHT), outline=1)
        canvas.draw.rectangle((left, 14 + BAR_HEIGHT - height, left + pitch - 3, 14 + BAR_HEIGHT), fill=1)
        if pitch >= 7:
            canvas.text(left + (pitch - 2) // 2, 45, muscle[0].upper(), align=0.5)


def fault_notice(title: str, fault: Fault, keys: tuple[str, str]) -> "Notice":
    advice = f"{fault.part[:18]}: {fault.remedy}" if fault.part else fault.remedy
    return Notice(title, fault.cause, advice, keys)


@dataclass(frozen=True)
class Choice:
    title: str
    value: str
    note: str = ""
    action: str = "OK: next"
    demo: bool = False
    turning: str = "▲▼ change"

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, "DEMO" if self.demo else badge)
        canvas.phrase(CENTRE, 14 if self.note else 18, self.value, 24)
        canvas.text(CENTRE, 45, self.note, align=0.5)
        canvas.footer(self.turning, self.action)


@dataclass(frozen=True)
class Notice:
    """A headline and what to do, for when something is wrong or the box is busy."""

    title: str
    headline: str
    advice: str
    keys: tuple[str, str] = ("", "")

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        headline = self.headline[:1].upper() + self.headline[1:]
        if lettering(headline).width > WIDTH:
            canvas.paragraph(12, headline)
        else:
            canvas.large(CENTRE, 13, headline, 14)
        canvas.paragraph(34, self.advice)
        canvas.footer(*self.keys)


@dataclass(frozen=True)
class Electrodes:
    title: str
    verdicts: tuple[tuple[str, str], ...]

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        size, pitch = (11, 17) if len(self.verdicts) <= 3 else (SMALL, 9)
        for row, (muscle, quality) in enumerate(self.verdicts):
            top = 11 + row * pitch
            canvas.text(0, top, muscle[:9].capitalize(), size)
            canvas.text(WIDTH, top, quality, size, align=1)


@dataclass(frozen=True)
class FaultReport:
    """A fault in a technician's words, as much of it as fits, for the therapist to pass on."""

    title: str
    detail: str
    keys: tuple[str, str] = ("", "")

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.banner(0, self.title[:21])
        words = re.findall(r"\S{1,20}", drawable(self.detail))  # a longer one would not fit a line
        for row, line in enumerate(wrap(" ".join(words))[:5]):
            canvas.text(0, 11 + row * (SMALL + 1), line)
        canvas.footer(*self.keys)


@dataclass(frozen=True)
class Border:
    """A test picture. The wrong controller shifts it by two columns or scrambles it, breaking the border."""

    keys: str = ""

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.draw.rectangle((0, 0, WIDTH - 1, HEIGHT - 1), outline=1)
        canvas.text(CENTRE, 24, "Four edges lit?", align=0.5)
        canvas.text(CENTRE, 40, self.keys, align=0.5)
