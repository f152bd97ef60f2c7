"""After a muscle test: its result beside the patient's earlier ones, and what is offered next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mmtbox.core.examination import Examination
from mmtbox.core.records import Records, Subject
from mmtbox.core.settings import SIDES
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.entries import CANCEL
from mmtbox.tasks.strength.muscle_tests import SAFE_TESTS
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review.final_result import standing
from mmtbox.tasks.strength.scale import safe_score
from mmtbox.tasks.strength.screens.open_test import OpenTest
from mmtbox.tasks.strength.screens.pictures import ForceSummary, Summary
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Message
from mmtbox.ui.screens import Notice

NOT_NOW = "Not now"


def other_side(subject: Subject) -> Subject:
    return replace(subject, side=SIDES[1 - SIDES.index(subject.side)])


def _bests(card: Records, subject: Subject, today: bool = False) -> Iterator[Repetition]:
    return (each for each in card.bests(subject, today) if isinstance(each, Repetition))


def latest_force_n(card: Records, subject: Subject) -> float | None:
    return next((each.peak_force_n for each in _bests(card, subject) if each.peak_force_n), None)


@dataclass(frozen=True)
class Earlier:
    """Looked up before an exam has a result of its own."""

    same: Repetition | None
    other: Repetition | None
    force_n: float | None

    @classmethod
    def of(cls, card: Records, subject: Subject, has_pad: bool = False) -> "Earlier":
        same, other = (next(_bests(card, arm), None) for arm in (subject, other_side(subject)))
        return cls(same, other, latest_force_n(card, subject) if has_pad else None)


def summary_of(context: Context, exam: Examination[Repetition], earlier: Earlier, home: Dialog) -> Dialog:
    subject, best = exam.subject, standing(exam.results.values())
    context.next_up, title = other_side(subject), str(subject)
    if best and subject.test in SAFE_TESTS:
        (partner,) = set(SAFE_TESTS) - {subject.test}
        if other := next(_bests(context.card, replace(subject, test=partner), today=True), None):
            score = safe_score([(each.final_label or "0", bool(each.at_least)) for each in (best, other)])
            notice = Notice(
                title, f"SAFE {score}", "Of 10: shoulder abduction and fingers", ("", "OK: new exam")
            )
            home = Message(context, notice, then=home)
    if best and best.peak_force_n:
        return Message(context, ForceSummary(title, best, earlier.force_n, subject.other_side_n), then=home)
    return Message(context, Summary(title, best, earlier.same, earlier.other), then=home)


class Exits:
    """The ways out of an open test. `begin` starts another."""

    def __init__(
        self, context: Context, test: OpenTest, home: Dialog, begin: Callable[[ExamRequest], Dialog]
    ) -> None:
        self._context, self._test, self.home, self._begin = context, test, home, begin
        self.earlier = Earlier.of(context.card, test.exam.subject, context.settings.pad.enabled)

    def cancel(self) -> Dialog:
        """What was shown stays on the card, struck out."""
        self._test.enter(CANCEL)
        self._test.exam.finish(concluded=False)
        notice = Notice(self._test.title, "Cancelled", "Nothing from it counts", ("", "OK: new exam"))
        return Message(self._context, notice, then=self.home)

    def finish(self) -> Dialog:
        self._test.exam.finish()
        subject, supported = self._test.exam.subject, self._test.grader.conditions.test.gravity_eliminated
        cannot_lift = self._test.conclusion.label in ("0", "1") and not self._context.is_scripted
        if cannot_lift and supported and subject.position != supported:
            request = ExamRequest(replace(subject, position=supported), self.home)
            return SupportedTestOffer(self._context, request, self._begin, self.summary())
        return self.summary()

    def summary(self) -> Dialog:
        return summary_of(self._context, self._test.exam, self.earlier, self.home)


class SupportedTestOffer(Dialog):
    """An arm that cannot lift itself may still move with gravity eliminated."""

    def __init__(
        self,
        context: Context,
        request: ExamRequest,
        begin: Callable[[ExamRequest], Dialog],
        otherwise: Dialog,
    ) -> None:
        super().__init__(context)
        self.request, self._begin, self._otherwise = request, begin, otherwise
        self._start = f"{request.subject.position.capitalize()} next"
        self._menu = Menu({self._start: "OK when in position", NOT_NOW: "the grade is saved"})

    def screen(self) -> Screen:
        return self._menu.screen(str(self.request.subject), "OK")

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._menu.turn(press)
            return self
        return self._begin(self.request) if self._menu.value == self._start else self._otherwise
