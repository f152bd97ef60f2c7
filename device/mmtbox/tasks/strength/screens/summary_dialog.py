"""After a muscle test: its result beside the patient's earlier ones, and what is offered next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mmtbox.core.live_exam import Brief, EarlierExam, Records, Subject
from mmtbox.core.muscle_tests import SAFE_TESTS, TESTS
from mmtbox.core.settings import BY_EYE, SIDES, Settings
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.marks import CANCEL
from mmtbox.tasks.strength.scale import safe_score
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import ForceSummary, Summary, start_notice, title_of
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Message, Option
from mmtbox.ui.screens import Notice


def usual_tests(settings: Settings) -> list[str]:
    """Lists the tests of a visit: the settings', or else the wired ones, or else all with a sensor."""
    muscles = settings.emg.muscles if settings.emg.enabled else ()
    wired = [name for name, test in TESTS.items() if test.prime_mover and test.roles(muscles)]
    return list(settings.exam.tests) or wired or [name for name, test in TESTS.items() if test.positions]


def other_side(subject: Subject) -> Subject:
    return replace(subject, side=SIDES[1 - SIDES.index(subject.side)])


def next_in_visit(context: Context, finished: Subject) -> Subject | None:
    """Notes that this exam is done. None once the visit is."""
    context.visit.append(finished)
    tests = usual_tests(context.settings)
    later = tests[tests.index(finished.test) + 1 :] if finished.test in tests else []
    planned = [(finished.side, test) for test in later] + [
        (other_side(finished).side, test) for test in tests
    ]
    done = {(each.side, each.test) for each in context.visit}
    for side, test in planned:
        if (side, test) not in done:
            position = _position(test, context.visit) if TESTS[test].positions else BY_EYE
            examiner, patient_id = finished.examiner, finished.patient_id
            return Subject(
                finished.patient, side, position, test=test, examiner=examiner, patient_id=patient_id
            )
    return None


def _position(test: str, visit: list[Subject]) -> str:
    """Against gravity, and as the patient has been so far if the test allows that."""
    offered = (*TESTS[test].hanging, *TESTS[test].lying)
    if visit[0].position == BY_EYE:
        return BY_EYE
    return visit[0].position if visit[0].position in offered else offered[0]


# The summary stays for this long, and then the screen says how the next test starts. Source: convention.
SUMMARY_S = 6.0
# The other arm's force is compared with for this many days. Source: convention.
OTHER_ARM_DAYS = 14

NOT_NOW = Option("Not now", "the grade is saved")
_NEXT_KEYS = ("▼ menu", "OK: begin")
Begin = Callable[[ExamRequest], Dialog]


def _briefs(card: Records, subject: Subject) -> Iterator[Brief]:
    return (each.brief for each in card.earlier_exams(subject))


def other_arms_push(card: Records, subject: Subject) -> EarlierExam | None:
    """The other arm's latest exam with a force, if that is recent enough to be compared with."""
    pushed = next((each for each in card.earlier_exams(other_side(subject)) if each.brief.force_n), None)
    return (
        pushed if pushed and pushed.days_ago is not None and abs(pushed.days_ago) <= OTHER_ARM_DAYS else None
    )


@dataclass(frozen=True)
class Earlier:
    """The patient's last results in this test. It is looked up before an exam has a result of its own."""

    same: Brief | None
    other: Brief | None
    force_n: float | None

    @classmethod
    def of(cls, card: Records, subject: Subject, has_pad: bool = False) -> "Earlier":
        same, other = (next(_briefs(card, arm), None) for arm in (subject, other_side(subject)))
        forces_n = (each.force_n for each in _briefs(card, subject) if each.force_n)
        return cls(same, other, next(forces_n, None) if has_pad else None)


class SummaryDialog(Message):
    """The result, any SAFE score, and the visit's next test. OK begins that, and Down leaves the visit."""

    def __init__(
        self, context: Context, test: LiveMuscleTest, earlier: Earlier, home: Dialog, begin: Begin
    ) -> None:
        subject, best = test.exam.subject, test.exam.brief
        best = best if best and best.label else None
        self.next_up = None if context.is_scripted else next_in_visit(context, subject)
        context.next_up, title = other_side(subject), test.title
        keys = ("Saved", "OK: new exam")
        if self.next_up:
            keys = ("▼ menu", "OK: next test" if self.next_up.side == subject.side else "OK: other arm")
        summary: Screen = Summary(title, best, earlier.same, earlier.other, keys)
        if best and best.force_n:
            summary = ForceSummary(title, best, earlier.force_n, subject.other_side_n, keys)
        if test.hides_result and subject.position != BY_EYE:
            given, best = test.conclusion.therapist_grade, None
            summary = Notice(
                title, "Saved", f"Your grade: {given}" if given else "With no grade of yours", keys
            )
        super().__init__(context, summary, then=home)
        self._begin, self._shown_s = begin, context.now_s
        self._safe = _safe_notice(context.card, subject, best, keys)

    def on_tick(self) -> Dialog:
        if self.next_up and not self._safe and self.context.now_s - self._shown_s >= SUMMARY_S:
            self._screen = replace(
                start_notice(self.next_up, self.next_up.position.capitalize()), keys=_NEXT_KEYS
            )
        return self

    def on_press(self, press: Press) -> Dialog:
        if press is Press.OK and self._safe:
            self._screen, self._safe, self._shown_s = self._safe, None, self.context.now_s
        elif press is Press.OK and self.next_up:
            self.context.card.require_room()
            return self._begin(ExamRequest(self.next_up, self._then))
        elif press is not Press.UP:
            return self._then
        return self


def _safe_notice(card: Records, subject: Subject, best: Brief | None, keys: tuple[str, str]) -> Notice | None:
    if not (best and subject.test in SAFE_TESTS):
        return None
    (partner,) = set(SAFE_TESTS) - {subject.test}
    other = next(card.earlier_exams(replace(subject, test=partner)), None)
    if other is None or other.days_ago != 0:
        return None
    score = safe_score([(each.label or "0", each.at_least) for each in (best, other.brief)])
    return Notice(str(subject), f"SAFE {score}", "Of 10: shoulder abduction and fingers", keys)


class Exits:
    """The ways out of an open test. `begin` starts another."""

    def __init__(self, context: Context, test: LiveMuscleTest, home: Dialog, begin: Begin) -> None:
        self._context, self._test, self.home, self._begin = context, test, home, begin
        self.earlier = Earlier.of(context.card, test.exam.subject, context.settings.pad.enabled)

    def cancel(self) -> Dialog:
        """Cancels the exam. What was shown stays on the card, struck out."""
        self._test.enter(CANCEL)
        self._test.exam.finish(concluded=False)
        notice = Notice(self._test.title, "Cancelled", "Nothing from it counts", ("", "OK: new exam"))
        return Message(self._context, notice, then=self.home)

    def finish(self) -> Dialog:
        self._test.exam.finish()
        subject, supported = self._test.exam.subject, self._test.grader.conditions.test.gravity_eliminated
        result = self._test.conclusion
        label = result.therapist_grade if self._test.hides_result else result.label
        cannot_lift = label in ("0", "1") and not self._context.is_scripted
        if cannot_lift and supported and subject.position != supported:
            request = ExamRequest(replace(subject, position=supported), self.home)
            return SupportedTestOffer(self._context, request, self._begin, self.summary)
        return self.summary()

    def summary(self) -> Dialog:
        return SummaryDialog(self._context, self._test, self.earlier, self.home, self._begin)


class SupportedTestOffer(Dialog):
    """Offers the test with gravity eliminated, in which an arm that cannot lift itself may still move."""

    def __init__(
        self,
        context: Context,
        request: ExamRequest,
        begin: Begin,
        otherwise: Callable[[], Dialog],
    ) -> None:
        super().__init__(context)
        self.request, self._begin, self._otherwise = request, begin, otherwise
        start = Option(f"{request.subject.position.capitalize()} next", "OK when in position")
        self._menu = Menu([start, NOT_NOW])

    def screen(self) -> Screen:
        return self._menu.screen(title_of(self.request.subject), "OK")

    def on_press(self, press: Press) -> Dialog:
        if press is not Press.OK:
            self._menu.turn(press)
            return self
        return self._otherwise() if self._menu.chosen is NOT_NOW else self._begin(self.request)
