"""What the box's screen wants, and which button a person would press next to get somewhere."""

from mmtbox.app.box import Box
from mmtbox.app.menus import ExamMenu
from mmtbox.app.patients import Digits, Recent, WhichPerson
from mmtbox.core.live_exam import Subject
from mmtbox.core.streams import REST
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.screens.pictures import Live, ProposedResult
from mmtbox.tasks.strength.screens.questions import Question
from mmtbox.tasks.strength.screens.summary_dialog import NOT_NOW, SummaryDialog, SupportedTestOffer
from mmtbox.ui.screens import Choice

UP, DOWN, OK = "up", "down", "ok"


def asks(box: Box) -> str:
    """One of "choose" (between exams), "start", a step, a question's name, "result" and "other"."""
    screen = box.screen
    if box.dialog.state == "waiting":
        return "choose"
    if isinstance(screen, Question):
        return screen.name
    if isinstance(screen, Live):
        return "relax" if screen.step == REST else screen.step
    return "result" if isinstance(screen, ProposedResult) else "other"


def towards_patient(screen: Recent | Digits, patient: int) -> str:
    if isinstance(screen, Recent):
        return OK if screen.number == patient else UP
    wanted = int(str(patient).zfill(len(screen.digits))[screen.place])
    short = (wanted - screen.digits[screen.place]) % 10
    if not short:
        return OK
    return UP if short <= 5 else DOWN


def towards_exam(box: Box, patient: int, side: str, test: str, position: str) -> str:
    def is_wanted(offered: Subject) -> bool:
        return (offered.patient, offered.side, offered.test, offered.position) == (
            patient,
            side,
            test,
            position,
        )

    dialog, screen = box.dialog, box.screen
    if isinstance(screen, Recent | Digits):
        return towards_patient(screen, patient)
    if isinstance(screen, WhichPerson):
        return OK if screen.is_same else DOWN
    if isinstance(dialog, SummaryDialog) and dialog.next_up:
        return OK if is_wanted(dialog.next_up) else DOWN
    if not isinstance(screen, Choice):
        return OK
    if isinstance(dialog, SupportedTestOffer):
        return OK if is_wanted(dialog.request.subject) != (screen.value == NOT_NOW.words) else DOWN
    if not isinstance(dialog, ExamMenu):
        return OK
    wanted = {"side": side, "task": "strength", "test": TESTS[test].title, "position": position}.get(
        dialog.menu
    )
    if dialog.menu == "position" and screen.note.removesuffix(" now") != TESTS[test].title:
        wanted = "other test"
    if dialog.menu and screen.title not in (f"No. {patient}", f"No. {patient} {side}"):
        wanted = "previous"
    elif dialog.menu == "examiner" and screen.value.isdigit():
        wanted = screen.value
    return OK if wanted and screen.value.lower() == wanted.lower() else DOWN


def towards_answer(question: Question, answer: str) -> str:
    """By the fewest presses."""
    if answer not in question.answers:
        raise LookupError(f"{answer!r} is no answer to {question.name}")
    if question.selected == answer:
        return OK
    buttons = {DOWN: Press.DOWN, UP: Press.UP} | ({} if question.selected else {OK: Press.OK})

    def distance(button: str) -> int:
        apart = question.answers.index(
            question.after(buttons[button]).selected or ""
        ) - question.answers.index(answer)
        return min(abs(apart), len(question.answers) - abs(apart))

    return min(buttons, key=distance)
