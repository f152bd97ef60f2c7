"""Beginning a muscle test: its model and conditions, and the dialogs that it goes through."""

from dataclasses import replace
from functools import partial

from mmtbox.core.live_exam import LiveExam
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.model import model_for
from mmtbox.tasks.strength.screens.blind_dialog import BlindDialog
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import start_notice, title_of
from mmtbox.tasks.strength.screens.questions import GradeDial
from mmtbox.tasks.strength.screens.steps_dialog import SHOWN_S, MuscleTestDialog
from mmtbox.tasks.strength.screens.summary_dialog import Begin, Earlier, SummaryDialog, other_arms_push
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.rest_dialog import RestDialog


class ByEyeDialog(Dialog):
    """Takes the therapist's grade, with no sensor. With no grade entered, nothing is stored."""

    def __init__(self, context: Context, request: ExamRequest, conditions: Conditions, begin: Begin) -> None:
        super().__init__(context)
        self._request, self._conditions, self._begin = request, conditions, begin
        self._dial = GradeDial(None, conditions.test.title)

    def screen(self) -> Screen:
        return self._dial.screen(title_of(self._request.subject))

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._dial.turn(press)
            return self
        if not self._dial.label:
            return self._request.home
        context, subject, grader = self.context, self._request.subject, Grader(self._conditions)
        earlier = Earlier.of(context.card, subject)
        test = LiveMuscleTest(
            context, LiveExam(subject, context.settings, grader, (), None, context.now_s), grader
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


def first_dialog(context: Context, request: ExamRequest) -> Dialog:
    subject, test = request.subject, TESTS[request.subject.test or SHOULDER_FLEXION]
    if subject.position == BY_EYE:
        conditions = Conditions(test, BY_EYE, context.settings)
        return ByEyeDialog(context, request, conditions, partial(first_dialog, context))
    model, settings = model_for(test.name, context.models), context.settings
    if settings.pad.enabled and (other := other_arms_push(context.card, subject)):
        force_n = other.brief.force_n
        normal_side_n = force_n if other.brief.label == "5" else None
        subject = replace(subject, other_side_n=force_n, normal_side_n=normal_side_n, compared_with=other.key)
    conditions = Conditions(test, subject.position, settings, model, subject.normal_side_n)
    # With no slope to go by, the opening rest is taken as zero. So the therapist gets time to read that.
    takes_zero = conditions.along_limb is None
    is_blind = settings.exam.mode == "collect" and not context.is_scripted
    return RestDialog(
        context,
        replace(request, subject=subject),
        partial(Grader, conditions),
        then=partial(BlindDialog if is_blind else MuscleTestDialog, begin=partial(first_dialog, context)),
        model=model,
        settings=settings,
        first_screen=start_notice(subject, "Relax: this is 0°" if takes_zero else "Relax"),
        needs_emg=is_blind,
        reading_s=SHOWN_S if takes_zero and not context.is_scripted else 0.0,
    )
