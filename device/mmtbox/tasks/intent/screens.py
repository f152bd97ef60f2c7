"""The screens of the intent task."""

from dataclasses import dataclass

from mmtbox.core.result import Flag
from mmtbox.tasks.intent.results import Attempt
from mmtbox.ui.canvas import Canvas, Moving
from mmtbox.ui.screens import CENTRE, Bars, Notice, draw_bars, fault_notice


@dataclass(frozen=True)
class Waiting(Moving):
    """Waiting for an attempt, or hearing one out. `prompt` is the movement asked for."""

    title: str
    prompt: str
    bars: Bars
    left_key: str

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        canvas.phrase(40, 18, self.prompt.capitalize(), 20, width=80)
        draw_bars(canvas, self.bars)
        canvas.footer(self.left_key, "OK: end")


@dataclass(frozen=True)
class Named:
    attempt: Attempt

    def draw(self, canvas: Canvas, badge: str) -> None:
        attempt, title = self.attempt, f"Attempt {self.attempt.number}"
        keys = ("▲▼ correct", "OK: next") if attempt.over else ("", "")
        if attempt.discarded:
            Notice(title, "Discarded", "It will not count", keys).draw(canvas, badge)
        elif attempt.fault:
            fault_notice(title, attempt.fault, keys).draw(canvas, badge)
        else:
            canvas.header(title, "DEMO" if Flag.DEMO in attempt.flags else badge)
            canvas.phrase(CENTRE, 14, (attempt.intended or attempt.movement or "unsure").capitalize(), 20)
            canvas.text(CENTRE, 45, self._note(), align=0.5)
            canvas.footer(*keys)

    def _note(self) -> str:
        attempt = self.attempt
        if not attempt.intended:
            return f"from {attempt.decisions[-1].window_s:.1f} s of sEMG"
        if not attempt.decisions:
            return "saved"
        outcome = (
            "is unsure" if attempt.unsure else "agrees" if attempt.movement == attempt.intended else "differs"
        )
        return f"saved; the box {outcome}"
