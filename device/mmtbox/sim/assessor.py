"""A simulated therapist who takes a Fugl-Meyer assessment by the buttons."""

from collections.abc import Callable, Mapping

from mmtbox.app.box import Box
from mmtbox.formats.recording import Recording
from mmtbox.sim.bench import Bench
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.fma.steps import BY_EYE, REPEAT, Assessing, Phase
from mmtbox.ui.screens import Choice


class Assessor(Therapist):
    """Enters `scores` where it has them, and else takes the box's proposal.

    `action_of` gives what the patient does for an item, or None to have it scored by eye.
    """

    def __init__(
        self,
        bench: Bench,
        box: Box,
        action_of: Callable[[int], Recording | None],
        scores: Mapping[int, int] | None = None,
        picks: tuple[str, ...] = (),
        reading_s: float = 0.0,
    ) -> None:
        super().__init__(bench, box, picks, reading_s)
        self._action_of, self._scores = action_of, scores or {}
        self._acting: int | None = None

    def _patient_starts(self) -> bool:
        return False  # each action is played on its own

    def _would_go_on(self) -> bool:
        bench, step, screen = self._bench, self._box.step, self._screen
        if not isinstance(step, Assessing):
            return False
        if step.phase is Phase.RECORDING:
            if self._acting != step.number and (action := self._action_of(step.number)):
                self._acting = step.number
                bench.play(action)
            return self._played_out()
        if step.notices:
            return self._has_read()
        if step.phase is Phase.ASKING and self._action_of(step.number) is None:
            bench.pins.press(bench.buttons.down)
            return False
        if isinstance(screen, Choice):
            unchanged = "?" if screen.value == REPEAT else screen.value
            wanted = BY_EYE if step.phase is Phase.MENU else str(self._scores.get(step.number, unchanged))
            if screen.value != wanted:
                bench.pins.press(bench.buttons.up)
                return False
        return self._has_read()
