"""The screens of the muscle test."""

from dataclasses import dataclass

from mmtbox.tasks.strength.results import Repetition
from mmtbox.ui.canvas import LINE, WIDTH, Canvas, Moving
from mmtbox.ui.screens import Bars, Notice, draw_bars, fault_notice


@dataclass(frozen=True)
class Live(Moving):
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
