"""Simulated therapists, one for each task, who watch the screen and press the real driver's buttons.

They take one step after each of the box's ticks, while the patient's part is played to the bench.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mmtbox.app.box import Box
from mmtbox.app.menus import ExamMenu
from mmtbox.app.patients import Digits
from mmtbox.core.streams import (
    ASSISTED,
    FELT_QUESTION,
    HELD_QUESTION,
    NO,
    PASSIVE,
    RESISTED,
    REST,
    UNAIDED_QUESTION,
    Mark,
)
from mmtbox.drivers.buttons import Press
from mmtbox.formats.recording import Recording
from mmtbox.sim.bench import Bench
from mmtbox.sim.navigation import ANY_EXAM, Wish, ok_if, towards_answer, towards_exam, towards_grade
from mmtbox.tasks.fma.dialog import MENU, FmaDialog, Phase, Picks
from mmtbox.tasks.fma.scale import TIME
from mmtbox.tasks.intent.dialog import Named
from mmtbox.tasks.measure.dialog import MeasureDialog
from mmtbox.tasks.measure.results import BREAK
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import NOT_PUSHED
from mmtbox.tasks.strength.screens.confirm_dialog import NO_OPINION, ConfirmDialog
from mmtbox.tasks.strength.screens.pictures import ProposedResult
from mmtbox.tasks.strength.screens.questions import FINISH, Question
from mmtbox.tasks.strength.screens.steps_dialog import MuscleTestDialog
from mmtbox.tasks.strength.screens.summary_dialog import MoveOffer, Offer, SummaryDialog
from mmtbox.ui.flow import ExamDialog, Message
from mmtbox.ui.rest_dialog import RestDialog
from mmtbox.ui.screens import Choice

SENSORS_READY_S = 1.0
LAST_RESULT_S = 1.0  # after the recording, for the box to hear that it is over


@dataclass
class Therapist:
    """Takes one exam of whatever is being played, and presses OK once that is over.

    A task that asks for more has a subclass.
    """

    bench: Bench
    box: Box
    wish: Wish = ANY_EXAM
    reading_s: float = 0.0

    def __post_init__(self) -> None:
        self._screen, self._screen_since_s = self.box.screen, self.bench.now_s()
        self._playing = self._begun = False

    @property
    def done(self) -> bool:
        return self._begun and isinstance(self.box.dialog, Message) and self._has_read()

    def examine(self) -> None:
        """Runs the box until the exam is over."""
        while not self.done:
            self.box.tick()
            self.act()

    def watch(self) -> None:
        """Follows the screen without pressing anything, and starts the recording when it is due."""
        self._begun |= not isinstance(self.box.dialog, Message)
        if self.box.screen != self._screen:
            self._screen, self._screen_since_s = self.box.screen, self.bench.now_s()
        if self._starts_recording() and not self._playing:
            self._playing, self.bench.playback.start_s = True, self.bench.now_s()

    def act(self) -> bool:
        """Watches, and presses any button that is due. Returns whether the exam is over."""
        self.watch()
        must_wait = self.bench.pins.busy or self.box.is_saving or self.bench.now_s() < SENSORS_READY_S
        if not must_wait and (press := self._next_press()):
            self.bench.pins.press(getattr(self.bench.buttons, press.value))
        return self.done

    def _next_press(self) -> Press | None:
        dialog = self.box.dialog
        if isinstance(dialog, ExamMenu):
            is_ready = self._has_read() or isinstance(self._screen, Digits)
            return towards_exam(self.box, self.wish) if is_ready else None
        if not self._begun:  # The end of an earlier exam is still up.
            if isinstance(dialog, MoveOffer):
                return ok_if(dialog.menu.chosen is not dialog.move)
            return Press.DOWN if isinstance(dialog, SummaryDialog | Offer) else Press.OK
        return Press.OK if isinstance(dialog, RestDialog) and dialog.problem else self._press_in_exam()

    def _starts_recording(self) -> bool:
        return isinstance(self.box.dialog, ExamDialog)

    def _press_in_exam(self) -> Press | None:
        is_over = isinstance(self.box.dialog, ExamDialog) and self._played_out(LAST_RESULT_S)
        return Press.OK if is_over else None

    def _played_out(self, since_s: float = 0.0) -> bool:
        playback = self.bench.playback
        return self.bench.now_s() >= playback.start_s + playback.duration_s + since_s

    def _has_read(self) -> bool:
        return self.bench.now_s() - self._screen_since_s >= self.reading_s

    def _once_read(self, press: Press | None) -> Press | None:
        """Holds back an OK until the screen has been read."""
        return None if press is Press.OK and not self._has_read() else press


class IntentTherapist(Therapist):
    """Accepts each movement that the box names, and what any menu opens on."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.box.context.is_scripted = True

    def _press_in_exam(self) -> Press | None:
        if isinstance(self._screen, Choice):
            return self._once_read(Press.OK)
        if isinstance(self._screen, Named):
            return self._once_read(Press.OK) if self._screen.attempt.over else None
        return super()._press_in_exam()


@dataclass
class StrengthTherapist(Therapist):
    """Follows the box's prompts, and agrees with its result unless `grade` is set."""

    grade: str | None = None
    grade_of: Callable[[Repetition], str | None] = lambda repetition: None  # to label single lifts
    held: str = NOT_PUSHED  # the answer about resistance
    unaided: str = NO  # the answer about help
    felt: str = NO  # the answer about a contraction

    def _starts_recording(self) -> bool:
        return False

    def _press_in_exam(self) -> Press | None:
        dialog, screen = self.box.dialog, self._screen
        if isinstance(screen, Question):
            answers = {HELD_QUESTION: self.held, UNAIDED_QUESTION: self.unaided, FELT_QUESTION: self.felt}
            return towards_answer(screen, answers.get(screen.name, FINISH)) if self._has_read() else None
        if isinstance(dialog, MuscleTestDialog) and dialog.current:
            repetition = dialog.test.repetitions[dialog.current - 1]
            wanted = None if repetition.therapist_grade else self.grade_of(repetition)
            return towards_grade(screen, wanted) if wanted else None
        if isinstance(dialog, ConfirmDialog):
            is_agreed = isinstance(screen, ProposedResult) and self.grade in (None, screen.conclusion.label)
            return self._once_read(Press.OK if is_agreed else towards_grade(screen, self.grade))
        return None


class ScriptedStrengthTherapist(StrengthTherapist):
    """Gives the box a recording's own steps and answers, if it has any, and has no opinion of the result.

    The exception is a 0, which is no grade until it is confirmed.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self.box.context.is_scripted, recording = True, self.bench.playback.recording
        self._steps, self._answers = deque(recording.steps), deque(recording.answers)

    def watch(self) -> None:
        super().watch()
        dialog, now_s = self.box.dialog, self.bench.now_s()
        if not isinstance(dialog, MuscleTestDialog) or dialog.test.has_ended:
            return
        exam = dialog.test.exam
        if self._steps and dialog.prompter.step is None:
            dialog.prompter.ask(REST, 0.0)
        if self._steps and (due_s := self._due_s(self._steps[0])) <= now_s:
            dialog.prompter.ask(self._steps.popleft().action, max(exam.time_s(due_s), 0.001))
        while self._answers and (self._due_s(self._answers[0]) <= now_s or self._played_out()):
            answer = self._answers.popleft()
            exam.record(Mark(exam.time_s(self._due_s(answer)), answer.action, value=answer.value))
        dialog.asks_questions = bool(self._answers)

    def _due_s(self, mark: Mark) -> float:
        playback = self.bench.playback
        return playback.start_s + mark.start_s - playback.recording.span_s[0]

    def _starts_recording(self) -> bool:
        return isinstance(self.box.dialog, RestDialog)

    def _press_in_exam(self) -> Press | None:
        dialog, screen = self.box.dialog, self._screen
        if isinstance(screen, Question):
            return None
        if isinstance(dialog, MuscleTestDialog) and self._played_out() and not isinstance(screen, Choice):
            return super()._press_in_exam() or Press.OK
        asks_blind = self.box.context.settings.exam.mode == "collect"
        is_zero = isinstance(screen, ProposedResult) and screen.conclusion.label == "0"
        if isinstance(dialog, ConfirmDialog) and not (self.grade or asks_blind or is_zero):
            return ok_if(isinstance(screen, Choice) and screen.value == NO_OPINION.words)
        return super()._press_in_exam()


class MeasuringTherapist(Therapist):
    """Enters a recording's own steps, and never says that a slope is the joint's own angle."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._steps = deque(self.bench.playback.recording.steps)

    def _press_in_exam(self) -> Press | None:
        dialog, playback = self.box.dialog, self.bench.playback
        played_s = self.bench.now_s() - playback.start_s + playback.recording.span_s[0]
        if not (isinstance(dialog, MeasureDialog) and self._steps and self._steps[0].start_s <= played_s):
            return super()._press_in_exam()
        kinds: dict[str, str] = {PASSIVE: PASSIVE, ASSISTED: PASSIVE, RESISTED: BREAK}
        wanted = kinds.get(self._steps[0].action)
        if dialog.kind != (wanted if wanted in dialog.kinds else dialog.kinds[0]):
            return Press.UP
        self._steps.popleft()
        return None


@dataclass
class FmaTherapist(Therapist):
    """Enters `scores` where it has them, and else takes a model's proposal or skips, in the fewest presses.

    `action_of` gives what the patient does for an item, or None to have it scored by eye.
    Without it, the bench's recording is played for every item.
    """

    action_of: Callable[[int], Recording | None] | None = None
    scores: Mapping[int, int] = field(default_factory=dict)
    _acting: int | None = None

    def _action(self, item: int) -> Recording | None:
        return self.action_of(item) if self.action_of else self.bench.playback.recording

    def _starts_recording(self) -> bool:
        return False  # each action is played on its own

    def _press_in_exam(self) -> Press | None:
        dialog = self.box.dialog
        if not isinstance(dialog, FmaDialog):
            return None
        press = Press.OK if dialog.notices or dialog.menu else self._press_for_item(dialog)
        return press if dialog.phase is Phase.RECORDING else self._once_read(press)

    def _press_for_item(self, dialog: FmaDialog) -> Press | None:
        wanted = self.scores.get(dialog.number)
        if dialog.phase is Phase.ASKING:
            return self._answer_to_request(dialog, wanted)
        if dialog.phase is Phase.RECORDING:
            if self._acting != dialog.number and (action := self._action(dialog.number)):
                self._acting = dialog.number
                self.bench.play(action)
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
            return ok_if(wanted is not None)
        if dialog.is_by_eye or self._action(dialog.number):
            return Press.OK
        return Press.UP if any(map(self._action, range(dialog.number, TIME))) else Press.DOWN


def _nearest(picks: Picks, wanted: int | None) -> Press:
    if wanted is None:
        return Press.OK if picks[Press.OK] is None else Press.UP
    apart = {press: abs(score - wanted) for press, score in picks.items() if isinstance(score, int)}
    return min(apart, key=lambda press: apart[press])
