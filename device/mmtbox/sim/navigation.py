"""What the box's screen wants, and which button a person would press next to get somewhere."""

from dataclasses import dataclass

from mmtbox.app.box import Box
from mmtbox.app.menus import BACK, OTHER_TEST, TASK_OPTIONS, ExamMenu, Stage
from mmtbox.app.patients import Digits, Recent, WhichPerson
from mmtbox.core.live_exam import Subject
from mmtbox.core.streams import REST
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.measure.summary import FINISH, BestsDialog
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.screens.by_eye_dialog import FINISH_VISIT, ByEyeDialog, GradeKeys
from mmtbox.tasks.strength.screens.pictures import Live, ProposedResult
from mmtbox.tasks.strength.screens.questions import NO_GRADE, Question
from mmtbox.tasks.strength.screens.summary_dialog import MoveOffer, Offer, SummaryDialog
from mmtbox.ui.canvas import Screen
from mmtbox.ui.screens import Choice


@dataclass(frozen=True)
class Wish:
    """The exam that someone means to take. None accepts whatever the box offers."""

    patient: int | None = None
    side: str | None = None
    task: str | None = None
    test: str | None = None
    position: str | None = None

    def unmet_by(self, offer: Subject) -> set[Stage]:
        """Finds the menus in which the offer differs from this wish."""
        names = (name for name, wanted in vars(self).items() if wanted not in (None, getattr(offer, name)))
        return {Stage[name.upper()] for name in names}


ANY_EXAM = Wish()


def asks(box: Box) -> str:
    """Says what the screen wants: "choose" (between exams), a step, a question, "result" or "other"."""
    screen = box.screen
    if box.dialog.state == "waiting":
        return "choose"
    if isinstance(screen, Question):
        return screen.name
    if isinstance(screen, Live):
        return "relax" if screen.step == REST else screen.step
    return "result" if isinstance(screen, ProposedResult) else "other"


def ok_if(is_wanted: bool) -> Press:
    """Takes what a menu shows if it is wanted, and else turns to the next option."""
    return Press.OK if is_wanted else Press.DOWN


def towards_exam(box: Box, wish: Wish) -> Press:
    dialog, screen = box.dialog, box.screen
    if isinstance(screen, Recent) and wish.patient not in (None, screen.number):
        return Press.UP
    if isinstance(screen, Digits) and wish.patient:
        wanted = int(str(wish.patient).zfill(len(screen.digits))[screen.place])
        short = (wanted - screen.digits[screen.place]) % 10
        return Press.UP if 0 < short <= 5 else ok_if(short == 0)
    if isinstance(dialog, BestsDialog):
        return _towards_next_joint(dialog, wish)
    if isinstance(screen, WhichPerson):
        return ok_if(screen.is_same)
    if isinstance(dialog, SummaryDialog) and dialog.offer:
        return ok_if(not wish.unmet_by(dialog.offer.request.subject))
    if isinstance(dialog, MoveOffer):
        return ok_if(bool(wish.unmet_by(dialog.request.subject)) != (dialog.menu.chosen is dialog.move))
    if isinstance(dialog, Offer):
        return ok_if(not wish.unmet_by(dialog.request.subject))
    if isinstance(screen, Choice) and isinstance(dialog, ByEyeDialog) and screen.value != NO_GRADE:
        return ok_if(screen.value == FINISH_VISIT.words)
    if isinstance(screen, Choice) and isinstance(dialog, ExamMenu):
        return ok_if(_leads_on(dialog, wish))
    return Press.OK


def _towards_next_joint(dialog: BestsDialog, wish: Wish) -> Press:
    options = dialog.menu.options
    wanted = next((option for option, offer in dialog.offers.items() if not wish.unmet_by(offer)), FINISH)
    ahead = (options.index(wanted) - options.index(dialog.menu.chosen)) % len(options)
    return Press.UP if 2 * ahead > len(options) else ok_if(ahead == 0)


def _leads_on(dialog: ExamMenu, wish: Wish) -> bool:
    """Whether the option on the screen leads towards the wish."""
    if dialog.stage is Stage.PATIENT:  # The box's own menu is on offer.
        return False
    option, unmet = dialog.menu.chosen, wish.unmet_by(dialog.subject)
    if Stage.TASK in unmet and (other_task := TASK_OPTIONS.get(wish.task or "")) in dialog.menu.options:
        return option is other_task
    if any(stage < dialog.stage and stage <= Stage.TASK for stage in unmet):
        return option is BACK
    if dialog.stage is Stage.POSITION and Stage.TEST in unmet:
        return option is OTHER_TEST
    return option in dialog.offers and dialog.stage not in wish.unmet_by(dialog.offers[option])


def towards_answer(question: Question, answer: str) -> Press:
    """Picks the button that gives that answer in the fewest presses."""
    answers = question.answers
    if answer not in answers:
        raise LookupError(f"{answer!r} is no answer to {question.name}")
    if question.selected == answer:
        return Press.OK

    def distance(press: Press) -> int:
        apart = abs(answers.index(question.after(press).selected or "") - answers.index(answer))
        return min(apart, len(answers) - apart)

    return min([Press.DOWN, Press.UP] + ([] if question.selected else [Press.OK]), key=distance)


def towards_grade(screen: Screen | None, label: str | None) -> Press:
    """Picks the button that opens the dial of grades, turns it to that label, or takes the label."""
    if isinstance(screen, GradeKeys) and label:
        pair, is_higher = divmod(int(label), 2)
        if screen.pair:
            return Press.UP if is_higher else Press.DOWN
        return (Press.DOWN, Press.OK, Press.UP)[pair]
    order, wanted = (NO_GRADE, *GRADE_LABELS), label or NO_GRADE
    if isinstance(screen, Choice) and order.index(screen.value) >= order.index(wanted):
        return ok_if(screen.value == wanted)
    return Press.UP
