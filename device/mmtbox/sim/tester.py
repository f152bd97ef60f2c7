"""Simulated therapists who take a muscle test by the buttons."""

from collections import deque
from collections.abc import Callable

from mmtbox.app.box import Box
from mmtbox.core.streams import HELD_QUESTION, REST, UNAIDED_QUESTION, Mark
from mmtbox.sim.bench import Bench
from mmtbox.sim.navigation import towards_answer
from mmtbox.sim.therapist import Therapist
from mmtbox.tasks.strength.marks import WAY_OUT
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.screens.confirm_dialog import NO_OPINION, ConfirmDialog
from mmtbox.tasks.strength.screens.grade_dial import NO_GRADE
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtbox.tasks.strength.screens.questions import Question
from mmtbox.tasks.strength.screens.steps_dialog import MuscleTestDialog
from mmtbox.tasks.strength.screens.summary_dialog import NOT_NOW
from mmtbox.ui.rest_dialog import RestDialog
from mmtbox.ui.screens import Choice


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
