"""A muscle test with no sensor: the therapist's grade alone."""

from dataclasses import replace

from mmtbox.core.examination import Examination
from mmtbox.core.faults import Fault
from mmtbox.core.streams import Event
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.entry import GradeEntry
from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.summing_up import Earlier, summary_of
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest

_ENTRY = Repetition(number=1, start_s=0.0, end_s=0.0, range_deg=0.0, fault=Fault("by_eye"))


class NoSensors:
    """The analyser of such an exam."""

    def push(self, event: Event) -> list[Repetition]:
        return []

    def finish(self) -> list[Repetition]:
        return [_ENTRY]


class ByEye(Dialog):
    """With no grade entered, nothing is stored."""

    def __init__(self, context: Context, request: ExamRequest, test: MuscleTest) -> None:
        super().__init__(context)
        self._request, self._entry = request, GradeEntry(None, test.title)

    def screen(self) -> Screen:
        return self._entry.screen(str(self._request.subject))

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._entry.turn(press)
            return self
        if not self._entry.label:
            return self._request.home
        context, subject = self.context, self._request.subject
        earlier = Earlier.of(context.card, subject)
        exam = Examination(subject, context.settings, NoSensors(), (), None, context.now_s)
        exam.begin(context.card)
        try:
            entry = exam.put(
                replace(_ENTRY, therapist_grade=self._entry.label, therapist_blind=True, final=True)
            )
            exam.finish()
        finally:
            exam.abandon()
        context.to_announce.append(entry)
        return summary_of(context, exam, earlier, self._request.home)
