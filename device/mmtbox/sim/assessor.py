"""A simulated therapist who takes a Fugl-Meyer assessment by the buttons."""

from collections.abc import Callable, Mapping

from mmtbox.app.box import Box
from mmtbox.drivers.buttons import Press
from mmtbox.formats.recording import Recording
from mmtbox.sim.bench import Bench
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.fma.entry import MENU, Picks
from mmtbox.tasks.fma.scale import TIME
from mmtbox.tasks.fma.steps import Assessing, Phase
from mmtbox.ui.flow import SKIP


class Assessor(Therapist):
    """Enters `scores` where it has them, and else takes a model's proposal or skips, in the fewest presses.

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
        step = self._box.step
        if not isinstance(step, Assessing):
            return False
        press = Press.OK if step.notices or step.menu else self._next_press(step)
        if press and press is not Press.OK:
            self._bench.pins.press(getattr(self._bench.buttons, press.value))
        return press is Press.OK and (step.phase is Phase.RECORDING or self._has_read())

    def _next_press(self, step: Assessing) -> Press | None:
        wanted = self._scores.get(step.number)
        if step.phase is Phase.ASKING:
            return self._answer_to_request(step, wanted)
        if step.phase is Phase.RECORDING:
            if self._acting != step.number and (action := self._action_of(step.number)):
                self._acting = step.number
                self._bench.play(action)
            if self._acting == step.number and not self._played_out():
                return None
        if picks := step.picks:
            return _nearest(picks, wanted)
        if step.phase is Phase.RECORDING:
            return Press.OK
        goal: int | str = MENU if wanted is None else wanted
        if wanted is None and step.proposal is not None:
            goal = step.proposal
        if step.entry == goal:
            return Press.OK
        is_too_high = isinstance(step.entry, int) and isinstance(goal, int) and step.entry > goal
        return Press.DOWN if is_too_high else Press.UP

    def _answer_to_request(self, step: Assessing, wanted: int | None) -> Press:
        if step.number == TIME:
            return Press.DOWN if wanted is None else Press.OK
        if step.is_by_eye or self._action_of(step.number):
            return Press.OK
        return Press.UP if any(map(self._action_of, range(step.number, TIME))) else Press.DOWN


def _nearest(picks: Picks, wanted: int | None) -> Press:
    if wanted is None:
        return Press.OK if picks[Press.OK] == SKIP else Press.UP
    apart = {press: abs(score - wanted) for press, score in picks.items() if isinstance(score, int)}
    return min(apart, key=lambda press: apart[press])
