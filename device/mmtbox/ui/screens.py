"""The common screens and those for strength, each a value that can be compared and drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from mmtbox.grading.causes import Fault
from mmtbox.grading.results import Repetition
from mmtbox.ui.canvas import LINE, SMALL, WIDTH, Canvas, lettering

CENTRE = WIDTH // 2
BAR_HEIGHT = 28
FULL_BAR_RATIO = 100.0

Bars = tuple[tuple[str, int], ...]


def bars_of(above_rest: Mapping[str, float]) -> Bars:
    """Each muscle's height in pixels, on a log scale."""
    return tuple(
        (muscle, round(BAR_HEIGHT * min(math.log(max(ratio, 1), FULL_BAR_RATIO), 1)))
        for muscle, ratio in above_rest.items()
    )


def draw_bars(canvas: Canvas, bars: Bars) -> None:
    pitch = 45 // max(len(bars), 3)
    for column, (muscle, height) in enumerate(bars):
        left = 84 + column * pitch
        canvas.draw.rectangle((left, 13, left + pitch - 3, 14 + BAR_HEIGHT), outline=1)
        canvas.draw.rectangle((left, 14 + BAR_HEIGHT - height, left + pitch - 3, 14 + BAR_HEIGHT), fill=1)
        canvas.text(left + (pitch - 2) // 2, 45, muscle[0].upper(), align=0.5)


def fault_notice(title: str, fault: Fault, keys: tuple[str, str]) -> "Notice":
    return Notice(
        title, fault.cause, f"{fault.part[:14]}: {fault.remedy}" if fault.part else fault.remedy, keys
    )


@dataclass(frozen=True)
class Choice:
    title: str
    value: str
    note: str = ""
    action: str = "OK: next"
    demo: bool = False

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, "DEMO" if self.demo else badge)
        canvas.phrase(CENTRE, 14 if self.note else 18, self.value, 24)
        canvas.text(CENTRE, 45, self.note, align=0.5)
        canvas.footer("▲▼ change", self.action)


@dataclass(frozen=True)
class Notice:
    """Something is wrong, or the box is busy: a headline, and what to do."""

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
    verdicts: tuple[tuple[str, str], ...]

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header("Electrodes", badge)
        size, pitch = (11, 17) if len(self.verdicts) <= 3 else (SMALL, 9)
        for row, (muscle, verdict) in enumerate(self.verdicts):
            top = 11 + row * pitch
            canvas.text(0, top, muscle[:9].capitalize(), size)
            canvas.text(WIDTH, top, verdict, size, align=1)


@dataclass(frozen=True)
class Live:
    prompt: str
    angle_deg: int
    target_deg: float
    bars: Bars

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.prompt, badge)
        canvas.large(38, 15, f"{self.angle_deg}°", 26, width=78)
        canvas.draw.rectangle((0, 46, 76, 51), outline=1)
        canvas.draw.rectangle((0, 46, round(76 * min(self.angle_deg / self.target_deg, 1)), 51), fill=1)
        draw_bars(canvas, self.bars)
        canvas.footer("", "OK: end exam")


@dataclass(frozen=True)
class Grade:
    repetition: Repetition

    def draw(self, canvas: Canvas, badge: str) -> None:
        repetition, keys = self.repetition, ("▲▼ own grade", "OK: next")
        title, label = f"Lift {repetition.number}", repetition.final_label
        if repetition.discarded:
            Notice(title, "Discarded", "It will not count", keys).draw(canvas, badge)
            return
        if label is None:
            assert repetition.fault
            fault_notice(f"No grade, {repetition.range_deg:.0f}°", repetition.fault, keys).draw(canvas, badge)
            return
        canvas.header(title, "DEMO" if "demo" in repetition.flags else badge)
        canvas.large(30, 14, label, 37, width=62)
        for row, line in enumerate(self._details()):
            canvas.text(64, 13 + row * LINE, line)
        canvas.footer(*keys)

    def _details(self) -> list[str]:
        repetition = self.repetition
        if repetition.therapist_grade:
            return ["your grade", f"box: {repetition.label or 'none'}", f"range {repetition.range_deg:.0f}°"]
        if repetition.score is None:
            return (
                ["no activity:", "confirm", "by touch"]
                if repetition.grade == 0
                else ["contracts,", "but no", "movement"]
            )
        notes = {
            "out_of_range": "unusual!",
            "tilted": "position?",
            "twist": "arm twists",
            "reference": "reference",
        }
        note = next((text for flag, text in notes.items() if flag in repetition.flags), "")
        interval = (
            ["{:.1f} to {:.1f}".format(*repetition.score_interval)] if repetition.score_interval else []
        )
        return [f"score {repetition.score:.1f}", *interval, f"range {repetition.range_deg:.0f}°", note]


@dataclass(frozen=True)
class Summary:
    title: str
    best: Repetition | None
    previous: Repetition | None
    other_side: Repetition | None

    def draw(self, canvas: Canvas, badge: str) -> None:
        shown = [each for each in (self.best, self.previous, self.other_side) if each]
        canvas.header(self.title, "DEMO" if any("demo" in each.flags for each in shown) else badge)
        canvas.large(24, 16, (self.best and self.best.final_label) or "?", 32, width=50)
        canvas.text(53, 14, f"best, {self.best.range_deg:.0f}°" if self.best else "no grade")
        for top, name, earlier in ((30, "last", self.previous), (41, "other", self.other_side)):
            canvas.text(53, top, name)
            result = f"{earlier.final_label} {earlier.range_deg:.0f}°" if earlier else "none"
            canvas.text(WIDTH, top, result, align=1)
        canvas.footer("Saved", "OK: new exam")
