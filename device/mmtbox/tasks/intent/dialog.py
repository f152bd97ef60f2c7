"""The intent task: prompting for movements to learn from, or naming them as they start."""

import math
from dataclasses import dataclass

from mmtbox.core.live_exam import LiveExam
from mmtbox.core.result import Flag
from mmtbox.core.streams import EMG, Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.intent.recogniser import Recogniser
from mmtbox.tasks.intent.results import Attempt
from mmtbox.ui.canvas import Canvas, Moving, Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, Message, Option, dialled
from mmtbox.ui.screens import CENTRE, Bars, Choice, Notice, bars_of, draw_bars, fault_notice

DISCARD = Option("Discard", "")  # on the dial, among the movements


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
        outcome = "agrees" if attempt.movement == attempt.intended else "differs"
        return f"saved; the box {'is unsure' if attempt.unsure else outcome}"


class IntentDialog(ExamDialog):
    """Names each attempt; or collects them, when a prompt labels only the first that starts after it."""

    def __init__(
        self, context: Context, exam: LiveExam[Attempt], recogniser: Recogniser, home: Dialog
    ) -> None:
        super().__init__(context, exam, home)
        self._exam, self._recogniser, model = exam, recogniser, recogniser.model
        self.collecting = model is None or context.settings.exam.mode == "collect"
        source = model if model and not self.collecting else context.settings.intent
        self._movements = source.movements
        self.prompt = self._movements[0]
        self._prompted_s = exam.time_s(context.now_s)
        self._current: int | None = None
        self._entry: str | Option | None = None
        self._take(exam.begin(context.card))

    def screen(self) -> Screen:
        if self._current is None:
            return self.context.sensor_notice([EMG], ("", "OK: end")) or self._waiting()
        if self._entry is None:
            return Named(self._exam.results[self._current])
        words = self._entry.words if isinstance(self._entry, Option) else self._entry.capitalize()
        return Choice("What was meant?", words, f"attempt {self._current}", "OK: save")

    def _waiting(self) -> Waiting:
        bars, moving = bars_of(self._recogniser.activity()), self._recogniser.moving
        if not self.collecting:
            return Waiting("Intent", "..." if moving else "Ready", bars, "")
        saved = sum(each.intended == self.prompt for each in self._kept())
        if self._recogniser.onset_s < self._prompted_s:
            return Waiting("Began too early", "relax first", bars, "")
        title = "Recording" if moving else f"Do this ({saved} saved)"
        return Waiting(title, self.prompt, bars, "▲▼ other")

    def _kept(self) -> list[Attempt]:
        return [each for each in self._exam.results.values() if not (each.discarded or each.fault)]

    def on_samples(self, event: Block | Gap) -> Dialog:
        self._take(self._exam.push(event))
        return self

    def _take(self, attempts: list[Attempt]) -> None:
        for attempt in attempts:
            if self.collecting:
                if not attempt.over or attempt.start_s < self._prompted_s:
                    continue
                attempt, self._prompted_s = self._exam.amend(attempt.number, intended=self.prompt), math.inf
            self._active_s = self.context.now_s
            self.context.to_announce.append(attempt)
            if self._entry is None:
                self._current = attempt.number

    def on_tick(self) -> Dialog:
        return self._end() if self._is_timed_out else self

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._current is None:
            if press is Press.OK:
                return self._end()
            if self.collecting and not self._recogniser.moving:
                self.prompt = dialled(self._movements[::-1], self.prompt, press)
        elif (attempt := self._exam.results[self._current]).over:
            if press is Press.OK:
                self._confirm(attempt)
            elif self._entry is None:
                self._entry = attempt.intended or attempt.movement or self._movements[0]
            else:
                options: list[str | Option] = [DISCARD, *self._movements[::-1]]
                self._entry = dialled(options, self._entry, press)
        return self

    def _confirm(self, attempt: Attempt) -> None:
        if self._entry is DISCARD:
            self._exam.amend(attempt.number, discarded=True)
        elif self._entry:
            self._exam.amend(attempt.number, intended=self._entry, discarded=False)
        else:
            if attempt.intended == self.prompt and not (attempt.fault or attempt.discarded):
                self.prompt = dialled(self._movements, self.prompt, Press.UP)
            self._current, self._prompted_s = None, self._exam.time_s(self.context.now_s)
        self._entry = None

    def stop(self) -> None:
        self._prompted_s = math.inf  # an attempt that is cut off is no example of its movement
        self._take(self._exam.last_results())
        self._exam.finish()

    def _end(self) -> Dialog:
        self.stop()
        subject, kept = self._exam.subject, self._kept()
        count = sum(bool(each.intended) for each in kept) if self.collecting else len(kept)
        detail = "to learn from" if self.collecting else f"{sum(each.unsure for each in kept)} of them unsure"
        summary = Notice(str(subject), f"{count} attempts", detail, ("Saved", "OK: new exam"))
        return Message(self.context, summary, then=self._home)
