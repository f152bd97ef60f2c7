"""The guided muscle test: its prompts, each repetition's result, and the therapist's changes."""

from mmtbox.core.live_exam import LiveExam
from mmtbox.core.streams import (
    ACTIVE,
    ASSISTED,
    ATTEMPT,
    DISCARD,
    HELD_QUESTION,
    IMU,
    PASSIVE,
    RESISTED,
    START,
    UNAIDED_QUESTION,
    Block,
    Gap,
)
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.marks import CONFIRMED, STIFF, WAY_OUT
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.rules.protocol import SHOW_RESULT, contradiction, next_step, open_question
from mmtbox.tasks.strength.screens.confirm_dialog import CANCEL_EXAM, ConfirmDialog
from mmtbox.tasks.strength.screens.live_test import LiveMuscleTest
from mmtbox.tasks.strength.screens.pictures import Grade
from mmtbox.tasks.strength.screens.prompter import Prompter
from mmtbox.tasks.strength.screens.questions import AGAIN, OWN_GRADE, GradeDial, Question
from mmtbox.tasks.strength.screens.summary_dialog import Begin, Exits
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, Menu, Option
from mmtbox.ui.screens import Notice

# A repetition's grade stays on the screen for this long. Source: convention.
SHOWN_S = 2.5
# The passive range, or a grade that the therapist's answer gave, stays for this long. Source: convention.
BRIEFLY_SHOWN_S = 1.3
# The cause of a withheld grade stays for this long. Source: convention.
CAUSE_SHOWN_S = 5.0
# Any of them stays for at least this long, even if the next movement has begun. Source: convention.
SHOWN_AT_LEAST_S = 0.7

_STEP_OF_OPTION = {
    Option("Passive", "you move the limb"): PASSIVE,
    Option("Active", "the patient lifts"): ACTIVE,
    Option("Resisted", "you push it down"): RESISTED,
    Option("Attempts", "try, relax, three times"): ATTEMPT,
    Option("Assisted", "you help"): ASSISTED,
    Option("Start position", "take 0° again"): START,
}
FINISH = Option("Finish", "show the result")
LAST = Option("Last movement", "see it, or change it")
STIFF_JOINT = Option("Stiff joint", "it goes no nearer")
MENU = (Option("Go on", "▲▼ for another step"), *_STEP_OF_OPTION, LAST, FINISH, CANCEL_EXAM)

HELPED, NOT_PUSHED = Option("Helped", "it gets no grade"), Option("Not pushed", "it was a free lift")
THROW_OUT, LEAVE = Option("Discard", "it will not count"), Option("Go on", "leave it as it is")
_FACT_OF_OPTION = {HELPED: ASSISTED, NOT_PUSHED: ACTIVE, THROW_OUT: DISCARD}


class MuscleTestDialog(ExamDialog):
    """Shows a question, or else each repetition in its turn, or else the prompt. Measuring never stops."""

    prompter_type = Prompter

    def __init__(
        self, context: Context, exam: LiveExam[Repetition], grader: Grader, home: Dialog, begin: Begin
    ) -> None:
        super().__init__(context, exam, home)
        self.test, self._grader = LiveMuscleTest(context, exam, grader), grader
        self.prompter = self.prompter_type(context, self.test)
        self._exits = Exits(context, self.test, home, begin)
        exam.begin(context.card)
        self.current: int | None = None  # the repetition on the screen
        self.asks_questions = not context.is_scripted
        self._question: Question | None = None
        self._asked_about: tuple[str, int] | None = None
        self._dial: Menu | GradeDial | None = None
        self._shown_count, self._shown_s = 0, context.now_s
        self._needs_a_step = self._is_over = self._is_last_chance = self._stops_for_pain = False
        if not context.is_scripted:
            self.prompter.begin()

    def screen(self) -> Screen:
        title = self.test.title
        if self._dial:
            return self._dial.screen(title)
        if self._question:
            return self._question
        if self.current is not None:
            return Grade(title, self.test.repetitions[self.current - 1], hidden=self.test.is_blind)
        if self._stops_for_pain:
            return Notice(title, "Pain noted", "Stop, and let the limb rest", ("", "OK: result"))
        action = "OK: finish" if self._skips_to() == SHOW_RESULT else "OK: skip"
        action = "OK: it is there" if self.prompter.step == START else action
        return self.context.sensor_notice((IMU,), ("▼ menu", action), title) or self.prompter.screen(action)

    @property
    def _has_unseen(self) -> bool:
        return self._shown_count < len(self.test.repetitions)

    def _skips_to(self) -> str:
        if self.context.is_scripted or self.prompter.step is None:
            return SHOW_RESULT
        return self.prompter.step_when_skipped

    def on_samples(self, event: Block | Gap) -> Dialog:
        if not self.test.has_ended and self.test.exam.push(event):
            self._active_s = self.context.now_s
        return self

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._exits.summary()
        if self._dial:
            return self
        if self._has_unseen or self._needs_a_step or self._question or self._is_last_chance:
            self._update_question()
        if self.current is not None:
            self._time_the_repetition(self.test.repetitions[self.current - 1])
        if self.current is None and self._has_unseen and not self._question:
            self._show_next()
        if self.current is None and not self._question:
            self._move_on()
        if self._is_over and self.current is None and not self._question:
            return self._confirmation()
        return self

    def _update_question(self) -> None:
        exam = self._grader.interpretation
        about = open_question(exam, self._is_last_chance) if self.asks_questions else None
        leaves_way_out = self._question and self._question.name == WAY_OUT and self._has_unseen
        if about != self._asked_about or leaves_way_out:
            self._asked_about, self._question = about, None
            if about:
                self._ask(about[0], contradiction(exam, about[1]) if about[0] == HELD_QUESTION else None)

    def _ask(self, question: str, query: str | None) -> None:
        self._question = Question(question, self._grader.conditions.test.short, query)
        self.current, self.context.cue = None, Cue.LOOK

    def _show_next(self) -> None:
        repetition, *later = self.test.repetitions[self._shown_count :]
        if (
            later
            and later[0].step == RESISTED
            and later[0].label
            and later[0].start_s - repetition.end_s < 0.1
        ):
            # The lift of a break test is "at least 3", which must not flash up before the push's grade.
            self.context.to_announce.append(repetition)
            repetition = later[0]
        self.current = self._shown_count = repetition.number
        self._shown_s, self._needs_a_step = self.context.now_s, True
        self.context.to_announce.append(repetition)
        if _reading_s(repetition) == CAUSE_SHOWN_S:
            self.context.cue = Cue.LOOK

    def _time_the_repetition(self, repetition: Repetition) -> None:
        must_give_way = self._has_unseen or self._grader.measurer.is_rising
        if self.context.now_s - self._shown_s >= (
            SHOWN_AT_LEAST_S if must_give_way else _reading_s(repetition)
        ):
            self._dismiss()

    def _dismiss(self) -> None:
        self.current = None
        self.prompter.restart_wait()

    def _move_on(self) -> None:
        """Goes on to the next step. That never changes under a moving limb, except from lift to push."""
        if self.context.is_scripted or self._is_over:
            self._needs_a_step = False
            return
        if self._stops_for_pain:
            if not self._grader.measurer.is_in_motion:
                self._go_to(SHOW_RESULT)
            return
        if self._needs_a_step:
            step = None if self.prompter.step == START else next_step(self._grader.interpretation)
            # The way out is no step, and must also reach a limb that never keeps still.
            self._needs_a_step = step != WAY_OUT and self._grader.measurer.is_in_motion
            if step and step != self.prompter.step and not self._needs_a_step:
                self._go_to(step)
                return
        if step := self.prompter.on_tick():
            self._go_to(step)

    def _go_to(self, step: str) -> None:
        measurer, test = self._grader.measurer, self._grader.conditions.test
        if step == WAY_OUT:
            is_unseen = self._grader.interpretation.joint.is_unseen
            self._ask(WAY_OUT, f"No movement seen. Sensor on {test.sensor_on}?" if is_unseen else None)
        elif step == UNAIDED_QUESTION and self.asks_questions:
            self._is_last_chance = self._needs_a_step = True
        elif step != SHOW_RESULT:
            self.prompter.ask(ATTEMPT if step == UNAIDED_QUESTION else step)
        else:
            is_open = measurer.moving if self._stops_for_pain else measurer.is_in_motion
            self._is_over = self._is_last_chance = True
            if self.context.is_scripted or is_open or measurer.is_trying or not self.test.repetitions:
                self.test.end()

    def _confirmation(self, asks_own_grade: bool = False) -> Dialog:
        self._is_over = self._stops_for_pain = self._is_last_chance = False
        if not self.test.repetitions:
            self.test.end()
        if not self.test.has_ended:
            self.prompter.choose(self.prompter.step_behind_the_result)
        self.context.cue = Cue.LOOK
        return ConfirmDialog(self.context, self.test, self._exits, self._resume, asks_own_grade)

    def _resume(self, by_choice: bool) -> Dialog:
        """Comes back from the result: by the therapist's choice, or to take a better movement."""
        self._active_s, exam = self.context.now_s, self._grader.interpretation
        self._shown_count = len(self.test.repetitions) - (not by_choice)
        if by_choice:
            self.prompter.choose(
                RESISTED if exam.has_full_lift and self.prompter.step == RESISTED else ACTIVE
            )
            self._dial = self._menu()
        return self.on_tick()

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._dial and press is Press.OK:
            return self._choose(self._dial)
        if self._dial:
            self._dial.turn(press)
        elif self._question and self._question.selected and press is Press.OK:
            return self._answer(self._question.name, self._question.selected)
        elif self._question:
            self._question = self._question.after(press)
        elif self.current is not None:
            self._press_on_repetition(self.test.repetitions[self.current - 1], press)
        elif self._stops_for_pain:
            self._go_to(SHOW_RESULT)
        elif press is Press.OK and self.prompter.step == START:
            self.prompter.take_start_position(CONFIRMED)
        elif press is Press.OK:
            self._go_to(self._skips_to())
        elif press is Press.UP:
            self._on_pain()
        else:
            self._dial = self._menu()
        return self

    def _menu(self) -> Menu:
        options = [each for each in MENU if each is not LAST or self._shown_count]
        return Menu([STIFF_JOINT, *options] if self.prompter.step == START else options)

    def _on_pain(self) -> None:
        """Ends the prompts. A movement that is under way is measured to its end."""
        self.test.note_pain()
        self._stops_for_pain = True

    def _answer(self, question: str, answer: str) -> Dialog:
        self.test.enter(question, self._asked_about[1] if self._asked_about else 0, answer)
        self._question, self._asked_about, self._needs_a_step = None, None, question != WAY_OUT
        self._is_last_chance = False
        self.prompter.restart_wait()
        if answer == AGAIN:
            self.prompter.choose(START)
        elif question == WAY_OUT:
            return self._confirmation(asks_own_grade=answer == OWN_GRADE)
        return self

    def _press_on_repetition(self, repetition: Repetition, press: Press) -> None:
        if press is Press.OK:
            self._dismiss()
        elif press is Press.UP:
            label = repetition.therapist_grade if self.test.is_blind else repetition.final_label
            self._dial = GradeDial(label, "your grade for this lift")
        else:
            is_lift = repetition.reached_deg is not None and (repetition.label or self.test.is_blind)
            options = [HELPED] if is_lift else []
            may_be_a_push = repetition.step == RESISTED or (is_lift and self.test.is_blind)
            options += [NOT_PUSHED] if may_be_a_push else []
            self._dial = Menu([*options, THROW_OUT, LEAVE])

    def _choose(self, dial: Menu | GradeDial) -> Dialog:
        self._dial, self._shown_s = None, self.context.now_s
        self.prompter.restart_wait()
        chosen = dial.chosen if isinstance(dial, Menu) else None
        if self.current is not None:
            if isinstance(dial, GradeDial) and dial.label:
                self.test.grade_repetition(self.current, dial.label)
            elif chosen in _FACT_OF_OPTION:
                self.test.enter(_FACT_OF_OPTION[chosen], self.current)
            self._needs_a_step = True
        elif chosen is CANCEL_EXAM:
            return self._exits.cancel()
        elif chosen is STIFF_JOINT:
            self.prompter.take_start_position(STIFF)
        elif chosen is LAST:
            self.current = self._shown_count
        elif chosen is FINISH:
            self._go_to(SHOW_RESULT)
        elif chosen in _STEP_OF_OPTION:
            self.prompter.choose(_STEP_OF_OPTION[chosen])
        return self

    def stop(self) -> None:
        self.test.stop()


def _reading_s(repetition: Repetition) -> float:
    if repetition.fault is None:
        return BRIEFLY_SHOWN_S if repetition.answer else SHOWN_S
    if repetition.fault.code not in UNGRADED_STEPS.values():
        return CAUSE_SHOWN_S
    return BRIEFLY_SHOWN_S if repetition.step == PASSIVE else SHOWN_S
