"""A muscle test with no sensor: the therapist's grade alone."""

from mmtbox.core.examination import Examination
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.screens.grade_dial import GradeDial
from mmtbox.tasks.strength.screens.open_test import OpenTest
from mmtbox.tasks.strength.screens.summary_dialog import Begin, Earlier, SummaryDialog
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest


class ByEyeDialog(Dialog):
    """With no grade entered, nothing is stored."""

    def __init__(self, context: Context, request: ExamRequest, conditions: Conditions, begin: Begin) -> None:
        super().__init__(context)
        self._request, self._conditions, self._begin = request, conditions, begin
        self._dial = GradeDial(None, conditions.test.title)

    def screen(self) -> Screen:
        return self._dial.screen(str(self._request.subject))

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._dial.turn(press)
            return self
        if not self._dial.label:
            return self._request.home
        context, subject, grader = self.context, self._request.subject, Grader(self._conditions)
        earlier = Earlier.of(context.card, subject)
        test = OpenTest(
            context, Examination(subject, context.settings, grader, (), None, context.now_s), grader
        )
        test.exam.begin(context.card)
        try:
            test.end()
            test.give_result(self._dial.label, is_blind=True)
            test.exam.finish()
        finally:
            test.exam.abandon()
        context.to_announce += test.repetitions
        return SummaryDialog(context, test, earlier, self._request.home, self._begin)
