"""Simulated therapists, who watch the screen and press the real driver's buttons."""

from collections import deque
from collections.abc import Callable, Mapping

from mmtbox.app.box import Box
from mmtbox.app.menus import ExamMenu
from mmtbox.app.patients import DIGITS, Digits, Recent, WhichPerson
from mmtbox.core.streams import HELD_QUESTION, REST, UNAIDED_QUESTION, Mark
from mmtbox.drivers.buttons import Press
from mmtbox.formats.recording import Recording
from mmtbox.sim.bench import Bench
from mmtbox.sim.navigation import OK, towards_answer, towards_patient
from mmtbox.tasks.fma.dialog import MENU, FmaDialog, Phase, Picks
from mmtbox.tasks.fma.scale import TIME
from mmtbox.tasks.strength.marks import WAY_OUT
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.screens.confirm_dialog import NO_OPINION, ConfirmDialog
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtbox.tasks.strength.screens.questions import NO_GRADE, Question
from mmtbox.tasks.strength.screens.steps_dialog import MuscleTestDialog
from mmtbox.tasks.strength.screens.summary_dialog import NOT_NOW, SummaryDialog
from mmtbox.ui.flow import ExamDialog, Message
from mmtbox.ui.rest_dialog import RestDialog
from mmtbox.ui.screens import Choice

SENSORS_READY_S = 1.0
LAST_RESULT_S = 1.0  # after the recording, for the box to hear that it is over


class Therapist:
    """Takes one exam of whatever is being played, using OK alone unless `picks` names choices.

    An empty pick takes what is offered. This one presses OK once the recording is over.
    A task that asks for more has a subclass.
    """

    def __init__(self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0) -> None:
        self._bench, self._box, self._reading_s = bench, box, reading_s
        self._picks = list(picks)
        self._screen = box.screen
        self._screen_since_s = bench.now_s()
        self._playing = self._begun = False

    @property
    def done(self) -> bool:
        return self._begun and isinstance(self._box.dialog, Message) and self._has_read()

    def watch(self) -> None:
        now_s = self._bench.now_s()
        self._begun |= not isinstance(self._box.dialog, Message)
        if self._box.screen != self._screen:
            self._screen, self._screen_since_s = self._box.screen, now_s
        if self._patient_starts() and not self._playing:
            self._playing, self._bench.playback.start_s = True, now_s

    def act(self) -> bool:
        """Call after each tick. Returns whether the exam is over."""
        self.watch()
        self._press()
        return self.done

    def _press(self) -> None:
        bench, dialog = self._bench, self._box.dialog
        if bench.pins.busy or self._box.is_saving or bench.now_s() < SENSORS_READY_S:
            return
        goes_on_anyway = isinstance(dialog, RestDialog) and dialog.problem
        has_old_summary = not self._begun
        if isinstance(dialog, ExamMenu):
            if self._has_read() or isinstance(self._screen, Digits):
                bench.pins.press(self._button_in_menu())
        elif has_old_summary and isinstance(dialog, SummaryDialog):
            bench.pins.press(bench.buttons.down)
        elif goes_on_anyway or has_old_summary or self._would_go_on():
            bench.pins.press(bench.buttons.ok)

    def _button_in_menu(self) -> int:
        screen, buttons = self._screen, self._bench.buttons
        wanted = self._picks[0] if self._picks else ""
        if isinstance(screen, Recent | Digits) and wanted:
            button = towards_patient(screen, int(wanted))
            if button != OK or (isinstance(screen, Digits) and screen.place < DIGITS - 1):
                return int(getattr(buttons, button))
        if isinstance(screen, WhichPerson) and not screen.is_same:
            return buttons.down
        if isinstance(screen, Choice) and wanted not in ("", screen.value):
            return buttons.down
        if isinstance(screen, Recent | Digits | Choice):
            del self._picks[:1]
        return buttons.ok

    def _patient_starts(self) -> bool:
        return isinstance(self._box.dialog, ExamDialog)

    def _would_go_on(self) -> bool:
        return isinstance(self._box.dialog, ExamDialog) and self._played_out(LAST_RESULT_S)

    def _played_out(self, since_s: float = 0.0) -> bool:
        playback = self._bench.playback
        return self._bench.now_s() >= playback.start_s + playback.duration_s + since_s

    def examine(self) -> None:
        while not self.done:
            self._box.tick()
            self.act()

    def _has_read(self) -> bool:
        return self._bench.now_s() - self._screen_since_s >= self._reading_s


class MuscleTester(Therapist):
    """Follows the box's prompts, and agrees with its result unless `grade` is set."""

    def __init__(self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0) -> None:
        super().__init__(bench, box, picks, reading_s)
        self.grade: str | None = None
        self.answers = {HELD_QUESTION: "not_pushed", UNAIDED_QUESTION: "no", WAY_OUT: "finish"}
        self.grade_of: Callable[[Repetition], str | None] = lambda repetition: None  # to label single lifts

    def _patient_starts(self) -> bool:
        return False

    def _would_go_on(self) -> bool:
        dialog, screen = self._box.dialog, self._screen
        if isinstance(screen, Question):
            answer = self.answers[screen.name]
            if self._has_read():
                self._bench.pins.press(getattr(self._bench.buttons, towards_answer(screen, answer)))
            return False
        if isinstance(dialog, MuscleTestDialog) and dialog.current:
            repetition = dialog.test.repetitions[dialog.current - 1]
            wanted = None if repetition.therapist_grade else self.grade_of(repetition)
            return bool(wanted) and self._has_dialled(wanted)
        if isinstance(dialog, ConfirmDialog):
            is_agreed = isinstance(screen, ProposedResult) and self.grade in (None, screen.conclusion.label)
            return (is_agreed or self._has_dialled(self.grade)) and self._has_read()
        if isinstance(screen, Choice) and screen.value != NOT_NOW.words:
            self._bench.pins.press(self._bench.buttons.down)
            return False
        return isinstance(screen, Choice)

    def _has_dialled(self, label: str | None) -> bool:
        screen, buttons, order = self._screen, self._bench.buttons, (NO_GRADE, *GRADE_LABELS)
        if isinstance(screen, Choice) and screen.value == (label or NO_GRADE):
            return True
        too_high = isinstance(screen, Choice) and order.index(screen.value) > order.index(label or NO_GRADE)
        self._bench.pins.press(buttons.down if too_high else buttons.up)
        return False


class RecordingTester(MuscleTester):
    """Gives the box a recording's own steps and answers, if it has any, and has no opinion of the result.

    The exception is a 0, which is no grade until it is confirmed.
    """

    def __init__(self, bench: Bench, box: Box, picks: tuple[str, ...] = (), reading_s: float = 0.0) -> None:
        super().__init__(bench, box, picks, reading_s)
        box.context.is_scripted = True
        self._steps = deque(bench.playback.recording.steps)
        self._answers = deque(bench.playback.recording.answers)

    def watch(self) -> None:
        super().watch()
        dialog = self._box.dialog
        if not isinstance(dialog, MuscleTestDialog) or dialog.test.has_ended:
            return
        exam = dialog.test.exam
        if self._steps and dialog.prompter.step is None:
            dialog.prompter.ask(REST, 0.0)
        if self._steps and (due_s := self._due_s(self._steps[0])) <= self._bench.now_s():
            dialog.prompter.ask(self._steps.popleft().action, max(exam.time_s(due_s), 0.001))
        while self._answers and (self._due_s(self._answers[0]) <= self._bench.now_s() or self._played_out()):
            answer = self._answers.popleft()
            exam.record(Mark(exam.time_s(self._due_s(answer)), answer.action, value=answer.value))
        dialog.asks_questions = bool(self._answers)

    def _due_s(self, mark: Mark) -> float:
        playback = self._bench.playback
        return playback.start_s + mark.start_s - playback.recording.span_s[0]

    def _patient_starts(self) -> bool:
        return isinstance(self._box.dialog, RestDialog)

    def _would_go_on(self) -> bool:
        dialog, screen = self._box.dialog, self._screen
        if isinstance(screen, Question):
            return False
        if isinstance(dialog, MuscleTestDialog):
            return super()._would_go_on() or (
                self._played_out() and not isinstance(screen, Choice) and not self._bench.pins.busy
            )
        asks_blind = self._box.context.settings.exam.mode == "collect"
        is_zero = isinstance(screen, ProposedResult) and screen.conclusion.label == "0"
        if not isinstance(dialog, ConfirmDialog) or self.grade or asks_blind or is_zero:
            return super()._would_go_on()
        if isinstance(screen, Choice) and screen.value == NO_OPINION.words:
            return True
        self._bench.pins.press(self._bench.buttons.down)
        return False


class Assessor(Therapist):
    """Enters `scores` where it has them, and else takes a model's proposal or skips, in the fewest presses.

    `action_of` gives what the patient does for an item, or None to have it scored by eye.
    """

    def __init__(
        self,
        bench: Bench,
        box: Box,
        action_of: Callable[[int], Recording | None],
        scores: Mapping[int, int] | None = None,
        picks: tuple[str, ...] = (),
        reading_s: float = 0.0,
    ) -> None:
        super().__init__(bench, box, picks, reading_s)
        self._action_of, self._scores = action_of, scores or {}
        self._acting: int | None = None

    def _patient_starts(self) -> bool:
        return False  # each action is played on its own

    def _would_go_on(self) -> bool:
        dialog = self._box.dialog
        if not isinstance(dialog, FmaDialog):
            return False
        press = Press.OK if dialog.notices or dialog.menu else self._next_press(dialog)
        if press and press is not Press.OK:
            self._bench.pins.press(getattr(self._bench.buttons, press.value))
        return press is Press.OK and (dialog.phase is Phase.RECORDING or self._has_read())

    def _next_press(self, dialog: FmaDialog) -> Press | None:
        wanted = self._scores.get(dialog.number)
        if dialog.phase is Phase.ASKING:
            return self._answer_to_request(dialog, wanted)
        if dialog.phase is Phase.RECORDING:
            if self._acting != dialog.number and (action := self._action_of(dialog.number)):
                self._acting = dialog.number
                self._bench.play(action)
            if self._acting == dialog.number and not self._played_out():
                return None
        if picks := dialog.picks:
            return _nearest(picks, wanted)
        if dialog.phase is Phase.RECORDING:
            return Press.OK
        goal = MENU if wanted is None else wanted
        if wanted is None and dialog.proposal is not None:
            goal = dialog.proposal
        if dialog.entry == goal:
            return Press.OK
        is_too_high = isinstance(dialog.entry, int) and isinstance(goal, int) and dialog.entry > goal
        return Press.DOWN if is_too_high else Press.UP

    def _answer_to_request(self, dialog: FmaDialog, wanted: int | None) -> Press:
        if dialog.number == TIME:
            return Press.DOWN if wanted is None else Press.OK
        if dialog.is_by_eye or self._action_of(dialog.number):
            return Press.OK
        return Press.UP if any(map(self._action_of, range(dialog.number, TIME))) else Press.DOWN


def _nearest(picks: Picks, wanted: int | None) -> Press:
    if wanted is None:
        return Press.OK if picks[Press.OK] is None else Press.UP
    apart = {press: abs(score - wanted) for press, score in picks.items() if isinstance(score, int)}
    return min(apart, key=lambda press: apart[press])
