"""A simulated therapist who takes a Fugl-Meyer assessment by the buttons."""

from collections.abc import Callable, Mapping

from mmtbox.app.box import Box
from mmtbox.drivers.buttons import Press
from mmtbox.formats.recording import Recording
from mmtbox.sim.bench import Bench
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.fma.dialog import FmaDialog, Phase
from mmtbox.tasks.fma.scale import TIME
from mmtbox.tasks.fma.score_dial import MENU, Picks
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
        dialog = self._box.dialog
        if not isinstance(dialog, FmaDialog):
            return False
        press = Press.OK if dialog.notices or dialog.menu else self._next_press(dialog)
        if press and press is not Press.OK:
            self._bench.pins.press(getattr(self._bench.buttons, press.value))
        return press is Press.OK and (dialog.phase is Phase.RECORDING or self._has_read())

    def _next_press(self, dialog: FmaDialog) -> Press | None:
        wanted = self._scores.get(dialog.number)
        if dialog.phase is Phase.ASKING:
            return self._answer_to_request(dialog, wanted)
        if dialog.phase is Phase.RECORDING:
            if self._acting != dialog.number and (action := self._action_of(dialog.number)):
                self._acting = dialog.number
                self._bench.play(action)
            if self._acting == dialog.number and not self._played_out():
                return None
        if picks := dialog.picks:
            return _nearest(picks, wanted)
        if dialog.phase is Phase.RECORDING:
            return Press.OK
        goal: int | str = MENU if wanted is None else wanted
        if wanted is None and dialog.proposal is not None:
            goal = dialog.proposal
        if dialog.entry == goal:
            return Press.OK
        is_too_high = isinstance(dialog.entry, int) and isinstance(goal, int) and dialog.entry > goal
        return Press.DOWN if is_too_high else Press.UP

    def _answer_to_request(self, dialog: FmaDialog, wanted: int | None) -> Press:
        if dialog.number == TIME:
            return Press.DOWN if wanted is None else Press.OK
        if dialog.is_by_eye or self._action_of(dialog.number):
            return Press.OK
        return Press.UP if any(map(self._action_of, range(dialog.number, TIME))) else Press.DOWN


def _nearest(picks: Picks, wanted: int | None) -> Press:
    if wanted is None:
        return Press.OK if picks[Press.OK] == SKIP else Press.UP
    apart = {press: abs(score - wanted) for press, score in picks.items() if isinstance(score, int)}
    return min(apart, key=lambda press: apart[press])
