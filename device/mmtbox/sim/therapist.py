"""A simulated therapist, who watches the screen and presses the real driver's buttons."""

from mmtbox.app.box import Box
from mmtbox.app.exam_menu import ExamMenu
from mmtbox.app.patients import DIGITS, Digits, Recent, WhichPerson
from mmtbox.sim.bench import Bench
from mmtbox.sim.navigation import OK, towards_patient
from mmtbox.tasks.strength.screens.summary_dialog import SummaryDialog
from mmtbox.ui.flow import ExamDialog, Message
from mmtbox.ui.rest_dialog import RestDialog
from mmtbox.ui.screens import Choice

SENSORS_READY_S = 1.0
LAST_RESULT_S = 1.0  # after the recording, for the box to hear that it is over


class Therapist:
    """Takes one exam of whatever is being played, using OK alone unless `picks` names choices.

    An empty pick takes what is offered. This one presses OK once the recording is over.
    A task that asks for more has a subclass.
    """

    def __init__(self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0) -> None:
        self._bench, self._box, self._reading_s = bench, box, reading_s
        self._picks = list(picks)
        self._screen = box.screen
        self._screen_since_s = bench.now_s()
        self._playing = self._begun = False

    @property
    def done(self) -> bool:
        return self._begun and isinstance(self._box.dialog, Message) and self._has_read()

    def watch(self) -> None:
        now_s = self._bench.now_s()
        self._begun |= not isinstance(self._box.dialog, Message)
        if self._box.screen != self._screen:
            self._screen, self._screen_since_s = self._box.screen, now_s
        if self._patient_starts() and not self._playing:
            self._playing, self._bench.playback.start_s = True, now_s

    def act(self) -> bool:
        """Call after each tick. Returns whether the exam is over."""
        self.watch()
        self._press()
        return self.done

    def _press(self) -> None:
        bench, dialog = self._bench, self._box.dialog
        if bench.pins.busy or self._box.is_saving or bench.now_s() < SENSORS_READY_S:
            return
        goes_on_anyway = isinstance(dialog, RestDialog) and dialog.problem
        has_old_summary = not self._begun
        if isinstance(dialog, ExamMenu):
            if self._has_read() or isinstance(self._screen, Digits):
                bench.pins.press(self._button_in_menu())
        elif has_old_summary and isinstance(dialog, SummaryDialog):
            bench.pins.press(bench.buttons.down)
        elif goes_on_anyway or has_old_summary or self._would_go_on():
            bench.pins.press(bench.buttons.ok)

    def _button_in_menu(self) -> int:
        screen, buttons = self._screen, self._bench.buttons
        wanted = self._picks[0] if self._picks else ""
        if isinstance(screen, Recent | Digits) and wanted:
            button = towards_patient(screen, int(wanted))
            if button != OK or (isinstance(screen, Digits) and screen.place < DIGITS - 1):
                return int(getattr(buttons, button))
        if isinstance(screen, WhichPerson) and not screen.is_same:
            return buttons.down
        if isinstance(screen, Choice) and wanted not in ("", screen.value):
            return buttons.down
        if isinstance(screen, Recent | Digits | Choice):
            del self._picks[:1]
        return buttons.ok

    def _patient_starts(self) -> bool:
        return isinstance(self._box.dialog, ExamDialog)

    def _would_go_on(self) -> bool:
        return isinstance(self._box.dialog, ExamDialog) and self._played_out(LAST_RESULT_S)

    def _played_out(self, since_s: float = 0.0) -> bool:
        playback = self._bench.playback
        return self._bench.now_s() >= playback.start_s + playback.duration_s + since_s

    def examine(self) -> None:
        while not self.done:
            self._box.tick()
            self.act()

    def _has_read(self) -> bool:
        return self._bench.now_s() - self._screen_since_s >= self._reading_s
