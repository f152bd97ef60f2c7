"""After a muscle test: its result beside the patient's earlier ones, and what is offered next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from mmtbox.core.errors import append_if
from mmtbox.core.live_exam import Brief, EarlierExam, Graded, Records, Subject, other_side
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.marks import CANCEL
from mmtbox.tasks.strength.scores import SCORES, Item, Score, latest_grades, standing
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import ForceSummary, Summary, start_notice, title_of
from mmtbox.tasks.strength.visit import next_in_visit, posture
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Message, Option
from mmtbox.ui.screens import Notice

# The summary stays for this long, and then the screen says how the next test starts. Source: convention.
SUMMARY_S = 6.0
# The other side's force is compared with for this many days. Source: convention.
OTHER_SIDE_DAYS = 14

_LAST_KEYS = ("Saved", "OK: new exam")
Begin = Callable[[ExamRequest], Dialog]


def _briefs(card: Records, subject: Subject) -> Iterator[Brief]:
    return (each.brief for each in card.earlier_exams(subject))


def other_sides_push(card: Records, subject: Subject) -> EarlierExam | None:
    """The other side's latest exam with a force, if that is recent enough to be compared with."""
    pushed = next((each for each in card.earlier_exams(other_side(subject)) if each.brief.force_n), None)
    return (
        pushed if pushed and pushed.days_ago is not None and abs(pushed.days_ago) <= OTHER_SIDE_DAYS else None
    )


@dataclass(frozen=True)
class Earlier:
    """The patient's last results in this test. It is looked up before an exam has a result of its own."""

    same: Brief | None
    other: Brief | None
    force_n: float | None

    @classmethod
    def of(cls, card: Records, subject: Subject, has_pad: bool = False) -> "Earlier":
        same, other = (next(_briefs(card, each), None) for each in (subject, other_side(subject)))
        forces_n = (each.force_n for each in _briefs(card, subject) if each.force_n)
        return cls(same, other, next(forces_n, None) if has_pad else None)


def todays_grades(card: Records, subject: Subject) -> dict[Item, Graded]:
    return latest_grades(standing(card.todays_grades(subject)))


def score_notice(card: Records, subject: Subject, score: Score) -> Notice:
    """Gives today's total, or else names a grade that it lacks."""
    grades = todays_grades(card, subject)
    title = f"No. {subject.patient}" if score.has_both_sides else str(subject)
    if not (lacking := score.lacks(subject.side, grades)):
        is_demo = any(grades[item].demo for item in score.items(subject.side))
        advice = append_if(f"Of {score.maximum}, added up from today's MRC grades", ". DEMO", is_demo)
        return Notice(title, f"{score.title} {score.total(subject.side, grades)}", advice, _LAST_KEYS)
    side, test = lacking[0]
    found = f"at least {grades[side, test].label}" if (side, test) in grades else "no grade"
    more = f" (+{len(lacking) - 1} more)" if lacking[1:] else ""
    advice = f"{score.title}. {side.capitalize()} {TESTS[test].short}: {found}{more}"
    return Notice(title, "No total", advice, _LAST_KEYS)


class Offer(Message):
    """Says how the visit's next test starts. OK begins it, and Down leaves the visit."""

    def __init__(self, context: Context, request: ExamRequest, begin: Begin) -> None:
        notice = start_notice(request.subject, request.subject.position.capitalize())
        super().__init__(context, replace(notice, keys=("▼ menu", "OK: begin")), then=request.home)
        self.request, self._begin = request, begin

    def on_tick(self) -> Dialog:
        return self._then if self.context.has_paused else self

    def on_press(self, press: Press) -> Dialog:
        if press is Press.OK:
            self.context.card.require_room()
            return self._begin(self.request)
        return self._then if press is Press.DOWN else self


class MoveOffer(Offer):
    """Offers a test that the patient has to be moved for, or to leave out all such tests."""

    def __init__(self, context: Context, request: ExamRequest, begin: Begin) -> None:
        super().__init__(context, request, begin)
        self.move = Option(f"{request.subject.position.capitalize()} next", "OK when in position")
        self.menu = Menu(
            [self.move, Option(f"{posture(context.visit).capitalize()} only", "leave out the rest")]
        )

    def screen(self) -> Screen:
        return self.menu.screen(title_of(self.request.subject), "OK")

    def on_press(self, press: Press) -> Dialog:
        context, visit = self.context, self.context.visit
        if press is not Press.OK:
            self.menu.turn(press)
            return self
        if self.menu.chosen is self.move:
            return super().on_press(press)
        visit.stays_put = True
        if following := next_in_visit(visit, context.settings, visit.done[-1]):
            return Offer(context, ExamRequest(following, self._then), self._begin)
        if not visit.score:
            return self._then
        notice = score_notice(context.card, self.request.subject, SCORES[visit.score])
        return Message(context, notice, self._then)


def offer(context: Context, request: ExamRequest, begin: Begin) -> Offer:
    stays = posture(context.visit, request.subject) == posture(context.visit)
    return (Offer if stays else MoveOffer)(context, request, begin)


class SummaryDialog(Message):
    """The result, and then any score. OK goes on to the visit's next test, and Down leaves the visit.

    A limb that could not lift itself is tried with gravity eliminated after the tests that need no move.
    Up offers that at once.
    """

    def __init__(
        self, context: Context, test: LiveMuscleTest, earlier: Earlier, home: Dialog, begin: Begin
    ) -> None:
        subject, best, visit = test.exam.subject, test.exam.brief, context.visit
        best = best if best and best.label else None
        follow_up = None if context.is_scripted else _follow_up(test)
        visit.done.append(subject)
        visit.put_off = [
            each for each in visit.put_off if (each.side, each.test) != (subject.side, subject.test)
        ]
        visit.put_off += [follow_up] if follow_up else []
        following = None if context.is_scripted else next_in_visit(visit, context.settings, subject)
        self.offer = offer(context, ExamRequest(following, home), begin) if following else None
        self._at_once = offer(context, ExamRequest(follow_up, home), begin) if follow_up else None
        context.next_up = None if visit.score else other_side(subject)
        title, keys = test.title, _LAST_KEYS
        if following:
            keys = ("▼ menu", "OK: next test" if following.side == subject.side else "OK: other side")
        if follow_up:
            keys = (f"▲ {follow_up.position}", "OK: next")
        is_hidden = test.hides_result and subject.position != BY_EYE
        may_add_up = not is_hidden or (visit.score and test.conclusion.therapist_grade)
        self._scores = _scores_after(context, subject, keys, is_last=not following) if may_add_up else []
        if self._scores:
            keys = (keys[0], "OK: score")
        summary: Screen = Summary(title, best, earlier.same, earlier.other, keys)
        if best and best.force_n:
            summary = ForceSummary(title, best, earlier.force_n, subject.other_side_n, keys)
        if is_hidden:
            given = test.conclusion.therapist_grade
            summary = Notice(
                title, "Saved", f"Your grade: {given}" if given else "With no grade of yours", keys
            )
        super().__init__(context, summary, then=home)
        self._shown_s, self._stays = context.now_s, bool(self._scores or follow_up)

    def on_tick(self) -> Dialog:
        if self.context.now_s - self._shown_s < SUMMARY_S:
            return self
        if self.context.has_paused:
            return self._then
        return self.offer if self.offer and not self._stays else self

    def on_press(self, press: Press) -> Dialog:
        if press is Press.UP:
            return self._at_once or self
        if press is Press.OK and self._scores:
            self._screen = self._scores.pop(0)
            return self
        if press is Press.OK and self.offer:
            is_news = self._stays or isinstance(self.offer, MoveOffer)
            return self.offer if is_news else self.offer.on_press(press)
        return self._then


def _follow_up(test: LiveMuscleTest) -> Subject | None:
    """Gives the test with gravity eliminated, in which a limb that cannot lift itself may still move."""
    subject, supported = test.exam.subject, test.grader.conditions.test.gravity_eliminated
    label = test.conclusion.therapist_grade if test.hides_result else test.conclusion.label
    if label in ("0", "1") and supported and subject.position not in (supported, BY_EYE):
        return replace(subject, position=supported)
    return None


def _scores_after(context: Context, subject: Subject, keys: tuple[str, str], is_last: bool) -> list[Notice]:
    """Gives the score that the visit is for, at its end. In any other visit, those that this test adds to."""
    if context.visit.score:
        scores = [SCORES[context.visit.score]] if is_last else []
    else:
        grades, item = todays_grades(context.card, subject), (subject.side, subject.test)
        scores = [each for each in SCORES.values() if item in each.items(subject.side)]
        scores = [each for each in scores if not each.lacks(subject.side, grades)]
    return [replace(score_notice(context.card, subject, each), keys=keys) for each in scores]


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
        return self.summary()

    def summary(self) -> Dialog:
        return SummaryDialog(self._context, self._test, self.earlier, self.home, self._begin)
