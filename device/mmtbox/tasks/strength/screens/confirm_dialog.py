"""The end of a muscle test: the therapist's word on its result."""

from collections.abc import Callable

from mmtbox.core.result import Flag
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.marks import LEVER
from mmtbox.tasks.strength.rules.named_movement import RANGE_ERROR_DEG
from mmtbox.tasks.strength.rules.protocol import open_question
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtbox.tasks.strength.screens.questions import GradeDial
from mmtbox.tasks.strength.screens.summary_dialog import Exits
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, Menu, Option
from mmtbox.ui.screens import Notice

GO_ON = Option("Go on", "▲▼ for more")
TEST_MORE = Option("Test more", "back to the steps")
LEVER_LENGTH = Option("Lever length", "to give a torque")
HAD_PAIN, NO_PAIN = Option("Pain", "it limited the test"), Option("No pain", "take that back")
NO_OPINION = Option("No opinion", "save the box's alone")
CANCEL_EXAM = Option("Cancel exam", "nothing will count")
_LEVERS_CM = {Option(f"{cm} cm", "from joint to pad"): cm for cm in range(70, 3, -1)}
# The dial for a lever length starts here, about the length of an upper arm. Source: convention.
USUAL_LEVER_M = 0.25


class ConfirmDialog(ExamDialog):
    """Proposes the result. In collect mode it asks first, and shows the box's only after the second arm."""

    def __init__(
        self,
        context: Context,
        test: LiveMuscleTest,
        exits: Exits,
        resume: Callable[[bool], Dialog],
        asks_own_grade: bool,
    ) -> None:
        """Opens the result. `resume` goes back to the steps, and is told if the therapist chose to."""
        super().__init__(context, test.exam, exits.home)
        self._test, self._exits, self._resume = test, exits, resume
        self._is_blind = test.is_blind
        self._dial: Menu | GradeDial | None = (
            self._grade_dial(None) if self._is_blind or asks_own_grade else None
        )
        self._is_answered, self._highest_deg = False, 0.0
        self._count, self._box_label = len(test.repetitions), test.conclusion.box_label

    def screen(self) -> Screen:
        if self._dial:
            return self._dial.screen(self._test.title)
        if self._is_outdone():
            return Notice(self._test.title, "Measuring", "A better movement still counts", ("", ""))
        return ProposedResult(self._test.title, self._test.conclusion)

    def _is_outdone(self) -> bool:
        """Whether a limb that fell short has just gone higher."""
        exam, measurer = self._test.grader.interpretation, self._test.grader.measurer
        if exam.has_full_lift or not measurer.is_in_motion:
            self._highest_deg = 0.0
            return False
        self._highest_deg = max(self._highest_deg, measurer.buffers.angle_deg(exam.plane))
        reached_deg = max((each.reached_deg for each in exam.movements if not each.fault), default=0.0)
        return self._highest_deg > reached_deg + RANGE_ERROR_DEG

    def on_samples(self, event: Block | Gap) -> Dialog:
        if not self._test.has_ended:
            self._test.exam.push(event)
        return self

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._exits.summary()
        if len(self._test.repetitions) > self._count and not (self._test.has_ended or self._is_blind):
            self._count = len(self._test.repetitions)
            has_changed = self._test.conclusion.box_label != self._box_label
            if has_changed or open_question(self._test.grader.interpretation):
                return self._resume(False)
        return self

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._dial and press is Press.OK:
            return self._choose(self._dial)
        if self._dial:
            self._dial.turn(press)
        elif press is Press.UP:
            self._dial = self._grade_dial(self._test.conclusion.label)
        elif press is Press.DOWN:
            self._dial = self._menu()
        elif not self._is_outdone():
            if not self._is_answered:
                self._test.agree()
            return self._exits.finish()
        return self

    def _grade_dial(self, label: str | None) -> GradeDial:
        return GradeDial(label, "your grade for the test")

    def _menu(self) -> Menu:
        options = [GO_ON]
        if not (self._test.has_ended or self._is_answered):
            options.append(TEST_MORE)
        if self._test.conclusion.peak_force_n:
            options.append(LEVER_LENGTH)
        options.append(NO_PAIN if Flag.PAIN in self._test.conclusion.flags else HAD_PAIN)
        return Menu([*options, NO_OPINION, CANCEL_EXAM])

    def _choose(self, dial: Menu | GradeDial) -> Dialog:
        self._dial, test = None, self._test
        if isinstance(dial, GradeDial):
            was_blind, self._is_blind = self._is_blind, False
            if was_blind:  # No later movement may change what a blind grade is compared with.
                test.end()
            if dial.label:
                test.give_result(dial.label, is_blind=was_blind or test.conclusion.box_label is None)
            self._is_answered |= was_blind or bool(dial.label)
            is_done = test.hides_result if was_blind else bool(dial.label)
            return self._exits.finish() if is_done else self
        if dial.chosen in _LEVERS_CM:
            test.enter(LEVER, value=str(_LEVERS_CM[dial.chosen] / 100))
        if dial.chosen is LEVER_LENGTH:
            earlier = self._exits.earlier.same
            last_m = test.repetitions[-1].lever_m or (earlier and earlier.lever_m) or USUAL_LEVER_M
            nearest = min(_LEVERS_CM, key=lambda option: abs(_LEVERS_CM[option] - 100 * last_m))
            self._dial = Menu(_LEVERS_CM, nearest)
        if dial.chosen in (HAD_PAIN, NO_PAIN):
            test.note_pain(dial.chosen is HAD_PAIN)
        if dial.chosen is TEST_MORE:
            return self._resume(True)
        if dial.chosen is CANCEL_EXAM:
            return self._exits.cancel()
        return self._exits.finish() if dial.chosen is NO_OPINION else self

    def stop(self) -> None:
        self._test.stop(has_shown_result=True)
