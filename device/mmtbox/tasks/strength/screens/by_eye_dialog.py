"""Grading with no sensor. Nothing is preselected, and with no grade entered, nothing is stored."""

from dataclasses import dataclass, replace

from mmtbox.core.live_exam import LiveExam
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.marks import CANCEL
from mmtbox.tasks.strength.scores import SCORES
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import title_of
from mmtbox.tasks.strength.screens.questions import GradeDial
from mmtbox.tasks.strength.screens.summary_dialog import Begin, Earlier, SummaryDialog, offer, score_notice
from mmtbox.tasks.strength.visit import next_in_visit
from mmtbox.ui.canvas import Canvas, Screen
from mmtbox.ui.flow import Context, Dialog, ExamRequest, Menu, Option
from mmtbox.ui.screens import Notice

# The last grade of a visit by eye can be taken back for this long. Then its exam is closed, so that a laptop
# can fetch it. Source: convention.
UNDO_S = 60.0

BACK_TO_GRADE, FINER = Option("Back", "to the grade"), Option("Plus or minus", "such as 4+")
SKIP, FINISH_VISIT = Option("Skip it", "it gets no new grade"), Option("Finish", "the grades are saved")
UNDO = Option("Undo", "the last grade")

_KEYS = {Press.UP: "▲", Press.OK: "OK", Press.DOWN: "▼"}
# By the first press: what the grades have in common, and what tells the higher from the lower.
_PAIRS = {
    Press.UP: (4, "4, 5  resists", "5  normal power", "4  weaker"),
    Press.OK: (2, "2, 3  moves", "3  lifts it all the way", "2  less, or supported"),
    Press.DOWN: (0, "0, 1  no movement", "1  a flicker", "0  no contraction"),
}


@dataclass(frozen=True)
class GradeKeys:
    """Takes any whole grade in two presses: a `pair` of grades, and then one of them. OK never saves."""

    title: str
    saved: str = ""  # the grade before this one
    pair: Press | None = None

    def label_of(self, press: Press) -> str | None:
        if self.pair is None or press is Press.OK:
            return None
        return str(_PAIRS[self.pair][0] + (press is Press.UP))

    def draw(self, canvas: Canvas, badge: str) -> None:
        canvas.header(self.title, badge)
        lines = [words for _, words, _, _ in _PAIRS.values()]
        if self.pair:
            lines = [_PAIRS[self.pair][2], "back, or more", _PAIRS[self.pair][3]]
        for row, (key, line) in enumerate(zip(_KEYS.values(), lines, strict=True)):
            canvas.banner(14 + 13 * row, key, width=14)
            canvas.text(17, 15 + 13 * row, line)
        canvas.footer(self.saved or "OK twice: menu", "")


def _graded(context: Context, request: ExamRequest, label: str) -> LiveMuscleTest:
    """Stores the grade in a new exam, which is left open."""
    subject = request.subject
    grader = Grader(Conditions(TESTS[subject.test or SHOULDER_FLEXION], BY_EYE, context.settings))
    exam = LiveExam(subject, context.settings, grader, (), None, context.now_s)
    test = LiveMuscleTest(context, exam, grader)
    exam.begin(context.card)
    try:
        test.end()
        test.give_result(label, is_blind=True)
    except BaseException:
        exam.abandon()
        raise
    context.to_announce += test.repetitions
    return test


class ByEyeDialog(Dialog):
    """Takes the therapist's grade for one test from the dial, or for a score's tests from the keys."""

    def __init__(self, context: Context, request: ExamRequest, begin: Begin) -> None:
        super().__init__(context)
        self._begin, self._home = begin, request.home
        self._last: LiveMuscleTest | None = None  # still open, so that it can be taken back
        self._saved_s = context.now_s
        self._ask(request)

    def _ask(self, request: ExamRequest) -> None:
        self._request, self.state = request, "examining"
        self._menu: Menu | None = None
        self._score: Notice | None = None
        self._dial = None if self.context.visit.score else self._new_dial()
        last, saved = self._last, ""
        if last:
            saved = f"Saved {last.title.partition(' ')[2]}: {last.conclusion.label}"
        self._keys = GradeKeys(title_of(request.subject), saved)

    def _new_dial(self) -> GradeDial:
        return GradeDial(None, TESTS[self._request.subject.test or SHOULDER_FLEXION].title)

    def screen(self) -> Screen:
        if self._score:
            undo = f"▲ undo {self._last.conclusion.label}" if self._last else "Saved"
            return replace(self._score, keys=(undo, "OK: new exam"))
        if self._menu:
            return self._menu.screen(self._keys.title)
        return self._dial.screen(self._keys.title) if self._dial else self._keys

    def on_tick(self) -> Dialog:
        if self._score and self.context.now_s - self._saved_s > UNDO_S:
            self.stop()
        return self._leave() if self.context.has_paused else self

    def on_press(self, press: Press) -> Dialog:
        if self._score:
            return self._undo() if press is Press.UP else self._leave()
        if turning := self._menu or self._dial:
            if press is not Press.OK:
                turning.turn(press)
                return self
            return self._do(turning.chosen) if isinstance(turning, Menu) else self._enter(turning.label)
        if label := self._keys.label_of(press):
            return self._enter(label)
        if self._keys.pair:
            self._menu = Menu([BACK_TO_GRADE, *([UNDO] if self._last else []), FINER, SKIP, FINISH_VISIT])
        self._keys = replace(self._keys, pair=None if self._keys.pair else press)
        return self

    def _do(self, option: Option) -> Dialog:
        self._menu = None
        if option is FINER:
            self._dial = self._new_dial()
        if option is SKIP:
            return self._enter(None)
        return self._undo() if option is UNDO else self._leave() if option is FINISH_VISIT else self

    def _enter(self, label: str | None) -> Dialog:
        context, subject = self.context, self._request.subject
        earlier = Earlier.of(context.card, subject)
        self.stop()
        self._last, self._saved_s = _graded(context, self._request, label) if label else None, context.now_s
        if not (score := context.visit.score):
            test = self._last
            self.stop()
            return SummaryDialog(context, test, earlier, self._home, self._begin) if test else self._home
        context.visit.done.append(subject)
        following = next_in_visit(context.visit, context.settings, subject)
        if following is None:
            self._score, self.state = score_notice(context.card, subject, SCORES[score]), "waiting"
        elif following.position == BY_EYE:
            self._ask(ExamRequest(following, self._home))
        else:
            self.stop()
            return offer(context, ExamRequest(following, self._home), self._begin)
        return self

    def _undo(self) -> Dialog:
        if test := self._last:
            test.enter(CANCEL)
            test.exam.finish(concluded=False)
            self._last = None
            self.context.visit.done.pop()
            self._ask(ExamRequest(test.exam.subject, self._home))
        return self

    def _leave(self) -> Dialog:
        self.stop()
        return self._home

    def stop(self) -> None:
        if self._last:
            self._last.exam.finish()
            self._last = None

    def abandon(self) -> None:
        if self._last:
            self._last.exam.abandon()
