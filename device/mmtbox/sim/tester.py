"""A simulated therapist who takes a muscle test by the buttons."""

from mmtbox.app.box import Box
from mmtbox.sim.bench import Bench
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.steps import Lifting
from mmtbox.ui.resting import Resting
from mmtbox.ui.screens import Choice


class MuscleTester(Therapist):
    def __init__(self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0) -> None:
        super().__init__(bench, box, picks, reading_s)
        self.grades: dict[int, str] = {}  # for each lift, to enter when the box asks

    def _patient_starts(self) -> bool:
        return isinstance(self._box.step, Resting)

    def _would_go_on(self) -> bool:
        step, screen = self._box.step, self._screen
        if not isinstance(step, Lifting):
            return False
        wanted = self.grades.get(step.current or 0, "?")
        if isinstance(screen, Choice) and screen.value != wanted:
            order, buttons = ("?", *GRADE_LABELS), self._bench.buttons
            too_high = order.index(screen.value) > order.index(wanted)
            self._bench.pins.press(buttons.down if too_high else buttons.up)
            return False
        return (self._played_out() and (not step.ended or self._has_read())) or isinstance(screen, Choice)
