"""The intent task: prompting for movements, to calibrate and then to check; or naming them as they come."""

from dataclasses import dataclass

from mmtbox.core.causes import Cause
from mmtbox.core.live_exam import LiveExam
from mmtbox.core.result import Flag
from mmtbox.core.streams import DISCARD, EMG, Block, Gap, Mark
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.intent.recogniser import CALIBRATE, LEAVE_OUT, MEANT, PROMPT, TRIES, Recogniser
from mmtbox.tasks.intent.results import Attempt, Tally
from mmtbox.ui.canvas import Canvas, Moving, Screen, drawable, wrap
from mmtbox.ui.flow import Context, Dialog, ExamDialog, Menu, Message, Option, dialled
from mmtbox.ui.screens import CENTRE, Bars, Choice, Notice, bars_of, draw_bars, fault_notice

THROW_OUT = Option("Discard", "")  # on the dial, among the movements
END, GO_ON = Option("End", "the exam"), Option("Go on", "as before")
ANEW, DROP = Option("Calibrate anew", "if electrodes moved"), Option("Leave it out", "the movement asked")
CONTACT_FAULTS = (Cause.FLAT, Cause.HUM)  # how an electrode that has come off shows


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
    """An attempt's result. `tally` heads it, once the box has been checked on any."""

    attempt: Attempt
    tally: str = ""

    def draw(self, canvas: Canvas, badge: str) -> None:
        attempt, title = self.attempt, self.tally or f"Attempt {self.attempt.number}"
        keys = ("▲▼ correct", "OK: next") if attempt.over else ("", "")
        if attempt.discarded:
            Notice(title, "Discarded", "It will not count", keys).draw(canvas, badge)
        elif attempt.fault:
            fault_notice(title, attempt.fault, keys).draw(canvas, badge)
        elif attempt.calibrates and attempt.alike:
            canvas.header("Cannot tell apart", badge)
            for row, movement in enumerate(attempt.alike[:4]):
                canvas.text(CENTRE, 13 + 10 * row, drawable(movement)[:21], align=0.5)
            canvas.footer(*keys)
        else:
            name = attempt.movement if attempt.decisions else attempt.intended
            canvas.header(title, "DEMO" if Flag.DEMO in attempt.flags else badge)
            canvas.phrase(CENTRE, 14, (name or "unsure").capitalize(), 20)
            canvas.text(CENTRE, 45, wrap(drawable(self._note()))[0], align=0.5)
            canvas.footer(*keys)

    def _note(self) -> str:
        attempt = self.attempt
        if not attempt.decisions:
            return "saved"
        after = f"{attempt.decisions[-1].window_s:.2f} s"
        if not attempt.intended:
            return f"from {after} of sEMG"
        return f"right, after {after}" if attempt.right else f"meant: {attempt.intended}"


class IntentDialog(ExamDialog):
    """Asks for each movement in turn; or, with a trained model, waits for any."""

    def __init__(
        self, context: Context, exam: LiveExam[Attempt], recogniser: Recogniser, home: Dialog
    ) -> None:
        super().__init__(context, exam, home)
        self._exam, self._recogniser = exam, recogniser
        self._is_blind = context.settings.exam.mode == "collect"
        self._current: int | None = None
        self._entry: str | Option | None = None
        self._menu: Menu | None = None
        self._menu_title = ""
        self._take(exam.begin(context.card))
        self._ask(self._movements[0])

    @property
    def _is_prompting(self) -> bool:
        return self._is_blind or not self._recogniser.model

    @property
    def _movements(self) -> tuple[str, ...]:
        model = self._recogniser.model
        return model.movements if model and not self._is_blind else self._recogniser.movements

    @property
    def _tally(self) -> Tally:
        return Tally.of(list(self._exam.results.values()))

    def screen(self) -> Screen:
        if self._menu:
            return self._menu.screen(self._menu_title)
        if self._current is None:
            return self.context.sensor_notice([EMG], ("", "OK: end")) or self._waiting()
        if self._entry is None:
            return Named(self._exam.results[self._current], str(self._tally))
        words = self._entry.words if isinstance(self._entry, Option) else self._entry.capitalize()
        return Choice("What was meant?", words, f"attempt {self._current}", "OK: save")

    def _waiting(self) -> Waiting:
        recogniser = self._recogniser
        bars, listener = bars_of(recogniser.activity()), recogniser.listener
        if not self._is_prompting:
            return Waiting("Intent", "..." if listener else "Ready", bars, "▲▼ calibrate")
        if listener and not listener.attempt.intended:
            return Waiting("Began too early", "relax first", bars, "")
        saved = sum(each.intended == self.prompt for each in self._kept())
        title = f"{'Do this' if self._is_blind else 'Check'} ({saved} saved)"
        if not (recogniser.namer or self._is_blind):
            title = f"Calibrate: try {recogniser.tried[self.prompt] + 1}"
        return Waiting("Recording" if listener else title, self.prompt, bars, "▲▼ other")

    def _kept(self) -> list[Attempt]:
        return [each for each in self._exam.results.values() if not (each.discarded or each.fault)]

    def _mark(self, action: str, value: str = "", number: int = 0) -> None:
        self._exam.record(Mark(self._exam.time_s(self.context.now_s), action, number, value))

    def _ask(self, movement: str) -> None:
        self.prompt, self._current = movement, None
        if self._is_prompting:
            self._mark(PROMPT, movement)

    def _due(self, first: int) -> str:
        """The movement at this place in the list; or, while calibrating, the next that lacks a try."""
        in_turn = self._movements[first:] + self._movements[:first]
        return next((name for name in in_turn if self._recogniser.tried[name] < TRIES), in_turn[0])

    def on_samples(self, event: Block | Gap) -> Dialog:
        self._take(self._exam.push(event))
        return self

    def _take(self, attempts: list[Attempt]) -> None:
        for attempt in attempts:
            is_naming = self._recogniser.namer and not self._is_blind
            if not (is_naming or (attempt.intended and attempt.over)):
                continue
            self._active_s = self.context.now_s
            self.context.to_announce.append(attempt)
            if self._entry is None:
                self._current = attempt.number

    def on_tick(self) -> Dialog:
        return self._end() if self._is_timed_out else self

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._menu:
            if press is Press.OK:
                return self._choose(self._menu.chosen)
            self._menu.turn(press)
        elif self._current is None:
            return self._press_while_waiting(press)
        elif (attempt := self._exam.results[self._current]).over:
            if press is Press.OK:
                self._confirm(attempt)
            elif self._entry is None:
                self._entry = attempt.intended or attempt.movement or self._movements[0]
            else:
                options: list[str | Option] = [THROW_OUT, *self._movements[::-1]]
                self._entry = dialled(options, self._entry, press)
        return self

    def _press_while_waiting(self, press: Press) -> Dialog:
        if press is Press.OK:
            if not self._recogniser.tried:
                return self._end()
            self._open_menu(str(self._tally) or "Intent", END)  # One stray press must not cost a calibration.
        elif not self._is_prompting:
            self._open_menu("Intent", ANEW)
        elif not self._recogniser.moving:
            self._ask(dialled(self._movements[::-1], self.prompt, press))
        return self

    def _open_menu(self, title: str, chosen: Option) -> None:
        can_drop = not self._recogniser.model and len(self._movements) > 2
        self._menu, self._menu_title = Menu([END, GO_ON, *[DROP] * can_drop, ANEW], chosen), title
        self._mark(PROMPT)  # Nothing is asked for meanwhile.

    def _choose(self, option: Option) -> Dialog:
        if option is END:
            return self._end()
        self._menu, place = None, self._movements.index(self.prompt)
        if option is ANEW:
            self._mark(CALIBRATE)
        elif option is DROP:
            self._mark(LEAVE_OUT, self.prompt)
        self._ask(self._due(0 if option is ANEW else place))
        return self

    def _confirm(self, attempt: Attempt) -> None:
        if isinstance(self._entry, str):
            self._mark(MEANT, self._entry, attempt.number)
        elif self._entry:
            self._mark(DISCARD, number=attempt.number)
        elif attempt.fault and attempt.fault.code in CONTACT_FAULTS and self._recogniser.tried:
            self._open_menu("Electrode off?", ANEW)
        else:
            is_done = attempt.intended == self.prompt and not (attempt.fault or attempt.discarded)
            self._ask(self._due(self._movements.index(self.prompt) + is_done))
        self._entry = None

    def stop(self) -> None:
        self._take(self._exam.last_results())
        self._exam.finish()

    def _end(self) -> Dialog:
        self.stop()
        kept, tally = self._kept(), self._tally
        if tally.total:
            headline, detail = str(tally), f"{tally.wrong} wrong, {tally.unsure} unsure"
        elif self._is_prompting:
            headline, detail = f"{sum(bool(each.intended) for each in kept)} attempts", "to learn from"
        else:
            headline, detail = f"{len(kept)} attempts", f"{sum(each.unsure for each in kept)} of them unsure"
        summary = Notice(str(self._exam.subject), headline, detail, ("Saved", "OK: new exam"))
        return Message(self.context, summary, then=self._home)
