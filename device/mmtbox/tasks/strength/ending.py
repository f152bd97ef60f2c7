"""The end of a muscle test: the therapist's word on its result, and what comes next."""

from collections.abc import Callable
from dataclasses import replace

from mmtbox.core.examination import Examination
from mmtbox.core.faults import Fault
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.conclusion import Conclusion, conclude
from mmtbox.tasks.strength.entry import GradeEntry
from mmtbox.tasks.strength.muscle_tests import MuscleTest
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.screens import Verdict
from mmtbox.tasks.strength.summing_up import Earlier, summary_of
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, ExamRequest, Menu, Message
from mmtbox.ui.screens import Notice

CLOSE, CANCEL, MORE, UNCONFIRMED = "Go on", "Cancel exam", "Test more", "No opinion"
NOT_NOW, LEVER = "Not now", "Lever length"
LEVERS_CM, USUAL_LEVER_M = range(70, 3, -1), 0.25


class Ending:
    """The ways in which an exam can end."""

    def __init__(
        self,
        context: Context,
        exam: Examination[Repetition],
        test: MuscleTest,
        home: Dialog,
        begin: Callable[[ExamRequest], Dialog],
    ) -> None:
        self._context, self.exam, self._test, self.home, self._begin = context, exam, test, home, begin
        self._earlier = Earlier.of(context.card, exam.subject, context.settings.pad.enabled)

    @property
    def conclusion(self) -> Conclusion:
        return conclude(self.exam.results.values())

    def give(self, label: str, blind: bool) -> None:
        """The therapist's word goes on the deciding repetition, which it also labels for training."""
        deciding = self.conclusion.repetition or self.exam.results[max(self.exam.results)]
        if deciding.therapist_grade == label:
            blind = bool(deciding.therapist_blind)
        self.exam.amend(
            deciding.number, therapist_grade=label, therapist_blind=blind, final=True, discarded=False
        )

    def withhold_unconfirmed_zero(self) -> None:
        for each in list(self.exam.results.values()):
            if each.label == "0" and not each.therapist_grade:
                self.exam.put(each.withheld_for(Fault("unconfirmed")))

    def cancel(self) -> Dialog:
        """What was shown stays on the card, struck out."""
        for number in list(self.exam.results):
            self.exam.discard(number)
        self.exam.finish(concluded=False)
        notice = Notice(str(self.exam.subject), "Cancelled", "Nothing from it counts", ("", "OK: new exam"))
        return Message(self._context, notice, then=self.home)

    def finish(self) -> Dialog:
        self.exam.finish()
        subject, label = self.exam.subject, self.conclusion.label
        if (
            label in ("0", "1")
            and self._test.gravity_eliminated
            and subject.position != self._test.gravity_eliminated
            and not self._context.is_scripted
        ):
            request = ExamRequest(replace(subject, position=self._test.gravity_eliminated), self.home)
            return _Offer(self._context, request, self._begin, self.summary())
        return self.summary()

    def summary(self) -> Dialog:
        return summary_of(self._context, self.exam, self._earlier, self.home)

    def lever_dial(self) -> Menu:
        last_m = self.conclusion.repetition and self.conclusion.repetition.lever_m
        last_m = last_m or (self._earlier.same and self._earlier.same.lever_m) or USUAL_LEVER_M
        return Menu({f"{cm} cm": "from joint to pad" for cm in LEVERS_CM}, f"{round(100 * last_m)} cm")

    def set_lever(self, dialled: str) -> None:
        for number in list(self.exam.results):
            self.exam.amend(number, lever_m=int(dialled.removesuffix(" cm")) / 100)


class Concluding(ExamDialog):
    """In collect mode it asks first, and shows the box's result afterwards."""

    def __init__(
        self,
        context: Context,
        ending: Ending,
        listen: Callable[[Block | Gap], object],
        test_more: Callable[[], Dialog] | None,
        stop: Callable[[], None],
    ) -> None:
        super().__init__(context, ending.exam, ending.home)
        self._ending, self._listen, self._test_more, self._stop = ending, listen, test_more, stop
        self._title = str(ending.exam.subject)
        self._blind = context.settings.exam.mode == "collect"
        self._dial: Menu | GradeEntry | None = (
            GradeEntry(None, "your grade for the test") if self._blind else None
        )
        self._lever_dial: Menu | None = None
        self._is_answered = False

    def screen(self) -> Screen:
        if self._dial:
            return self._dial.screen(self._title)
        return Verdict(self._title, self._ending.conclusion)

    def on_samples(self, event: Block | Gap) -> Dialog:
        self._listen(event)
        return self

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._ending.summary()
        return self

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._dial and press is Press.OK:
            return self._choose(self._dial)
        if self._dial:
            self._dial.turn(press)
        elif press is Press.UP:
            self._dial = GradeEntry(self._ending.conclusion.label, "your grade for the test")
        elif press is Press.DOWN:
            more = {MORE: "back to the steps"} if self._test_more and not self._is_answered else {}
            self._dial = Menu(
                {
                    CLOSE: "▲▼ for more",
                    **more,
                    **({LEVER: "to give a torque"} if self._ending.conclusion.peak_force_n else {}),
                    UNCONFIRMED: "save the box's alone",
                    CANCEL: "nothing will count",
                }
            )
        else:
            if (label := self._ending.conclusion.label) and not self._is_answered:
                self._ending.give(label, blind=False)
            return self._ending.finish()
        return self

    def _choose(self, dial: Menu | GradeEntry) -> Dialog:
        self._dial = None
        if isinstance(dial, GradeEntry):
            was_blind, self._blind = self._blind, False
            if dial.label:
                self._ending.give(dial.label, blind=was_blind or self._ending.conclusion.box_label is None)
            self._is_answered |= was_blind or bool(dial.label)
            return self._ending.finish() if dial.label and not was_blind else self
        if dial is self._lever_dial:
            self._ending.set_lever(dial.value)
        if dial.value == LEVER:
            self._dial = self._lever_dial = self._ending.lever_dial()
        if dial.value == MORE and self._test_more:
            return self._test_more()
        if dial.value == CANCEL:
            return self._ending.cancel()
        return self._ending.finish() if dial.value == UNCONFIRMED else self

    def stop(self) -> None:
        self._stop()


class _Offer(Dialog):
    """An arm that cannot lift itself may still move with gravity eliminated."""

    def __init__(
        self,
        context: Context,
        request: ExamRequest,
        begin: Callable[[ExamRequest], Dialog],
        otherwise: Dialog,
    ) -> None:
        super().__init__(context)
        self._request, self._begin, self._otherwise = request, begin, otherwise
        self._start = f"{request.subject.position.capitalize()} next"
        self._menu = Menu({self._start: "OK when in position", NOT_NOW: "the grade is saved"})

    def screen(self) -> Screen:
        return self._menu.screen(str(self._request.subject), "OK")

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._menu.turn(press)
            return self
        return self._begin(self._request) if self._menu.value == self._start else self._otherwise
