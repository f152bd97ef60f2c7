"""A simulated therapist, who watches the screen and presses the real driver's buttons."""

from mmtbox.box import Box
from mmtbox.grading.scale import GRADE_LABELS
from mmtbox.settings import STRENGTH
from mmtbox.sim.bench import Bench
from mmtbox.ui.choosing import Choosing
from mmtbox.ui.flow import Message
from mmtbox.ui.intending import Intending
from mmtbox.ui.intent_screens import Named
from mmtbox.ui.lifting import Lifting
from mmtbox.ui.resting import Resting
from mmtbox.ui.screens import Choice

SENSORS_READY_S = 1.0
LAST_ATTEMPT_S = 1.0  # for the box to hear that it is over


class Therapist:
    """Takes one exam of whatever is being played, using OK alone unless `picks` names other choices."""

    def __init__(self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0) -> None:
        self._bench, self._box, self._reading_s = bench, box, reading_s
        self._picks = list(picks)
        self.grades: dict[int, str] = {}  # for each lift, to enter when the box asks
        self._screen = box.screen
        self._screen_since_s = bench.now_s()
        self._playing = self._begun = False

    @property
    def done(self) -> bool:
        return self._begun and isinstance(self._box.step, Message) and self._has_read()

    def watch(self) -> None:
        """Starts the patient with the rest, or after it if the box listens for sEMG alone."""
        now_s = self._bench.now_s()
        self._begun |= not isinstance(self._box.step, Message)
        if self._box.screen != self._screen:
            self._screen, self._screen_since_s = self._box.screen, now_s
        step = self._box.step
        begins = step.subject.task == STRENGTH if isinstance(step, Resting) else isinstance(step, Intending)
        if begins and not self._playing:
            self._playing, self._bench.playback.start_s = True, now_s

    def act(self) -> bool:
        """Call after each tick. Returns whether the exam is over."""
        self.watch()
        self._press()
        return self.done

    def _press(self) -> None:
        bench, step, screen = self._bench, self._box.step, self._screen
        if bench.pins.busy or bench.now_s() < SENSORS_READY_S:
            return
        has_news = isinstance(step, Choosing) and not isinstance(screen, Choice)
        goes_on_anyway, has_old_summary = isinstance(step, Resting) and step.problem, not self._begun
        if isinstance(step, Choosing) and isinstance(screen, Choice) and self._has_read():
            if self._picks and screen.value != self._picks[0]:
                too_low = screen.value.isdigit() and int(screen.value) < int(self._picks[0])
                bench.pins.press(bench.buttons.up if too_low else bench.buttons.down)
                return
            del self._picks[:1]
            bench.pins.press(bench.buttons.ok)
        elif has_news or goes_on_anyway or has_old_summary or self._would_go_on():
            bench.pins.press(bench.buttons.ok)

    def _would_go_on(self) -> bool:
        step, screen = self._box.step, self._screen
        if isinstance(step, Lifting):
            wanted = self.grades.get(step.current or 0, "?")
            if isinstance(screen, Choice) and screen.value != wanted:
                order, buttons = ("?", *GRADE_LABELS), self._bench.buttons
                too_high = order.index(screen.value) > order.index(wanted)
                self._bench.pins.press(buttons.down if too_high else buttons.up)
                return False
            return (self._played_out() and (not step.ended or self._has_read())) or isinstance(screen, Choice)
        if isinstance(screen, Named):
            return screen.attempt.over and self._has_read()
        return isinstance(step, Intending) and self._played_out(LAST_ATTEMPT_S)

    def _played_out(self, since_s: float = 0.0) -> bool:
        playback = self._bench.playback
        return self._bench.now_s() >= playback.start_s + playback.duration_s + since_s

    def examine(self) -> None:
        while not self.done:
            self._box.tick()
            self.act()

    def _has_read(self) -> bool:
        return self._bench.now_s() - self._screen_since_s >= self._reading_s
