"""The guided muscle test: its prompts, each repetition's result, and the therapist's changes."""

import math
from dataclasses import replace
from functools import partial

from mmtbox.core.examination import Examination
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.core.streams import (
    ACTIVE,
    ASSISTED,
    ATTEMPT,
    DISCARD,
    EMG,
    IMU,
    PASSIVE,
    RESISTED,
    REST,
    Block,
    Gap,
    Mark,
)
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.measuring.prompted_tries import LONGEST_REST_S, TRIES
from mmtbox.tasks.strength.model import model_for
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.rules.protocol import SHOW_RESULT, next_step, step_when_skipped
from mmtbox.tasks.strength.screens.by_eye_dialog import ByEyeDialog
from mmtbox.tasks.strength.screens.confirm_dialog import CANCEL_EXAM, GO_ON, ConfirmDialog
from mmtbox.tasks.strength.screens.grade_dial import GradeDial
from mmtbox.tasks.strength.screens.open_test import OpenTest
from mmtbox.tasks.strength.screens.pictures import Grade, Live
from mmtbox.tasks.strength.screens.summary_dialog import Exits, latest_force_n, other_side
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import Context, Dialog, ExamDialog, ExamRequest, Menu
from mmtbox.ui.rest_dialog import RestDialog
from mmtbox.ui.screens import bars_of

# A repetition's grade stays on the screen for this long. Source: convention.
SHOWN_S = 2.5
# The cause of a withheld grade stays for this long. Source: convention.
CAUSE_SHOWN_S = 5.0
# Either stays for at least this long, even if the next movement has begun. Source: convention.
SHOWN_AT_LEAST_S = 0.7
# If the limb does not move for this long when the patient is to lift, the box asks for tries.
# Source: convention.
LIFT_WAIT_S = 12.0
# "Try now" stays on the screen for this long. Source: convention.
TRY_S = 3.0

_WAITS_S = {ACTIVE: LIFT_WAIT_S, ATTEMPT: TRY_S, REST: LONGEST_REST_S + 0.2}
HEADLINES = {
    PASSIVE: "You move it",
    ACTIVE: "Patient lifts",
    RESISTED: "You push",
    ATTEMPT: "Try now",
    REST: "Relax",
    ASSISTED: "Help the lift",
}
_CUES = {ATTEMPT: Cue.TRY, REST: Cue.RELAX}

FINISH = "Finish"
_STEPS_BY_NAME = {
    "Passive": PASSIVE,
    "Active": ACTIVE,
    "Resisted": RESISTED,
    "Attempts": ATTEMPT,
    "Assisted": ASSISTED,
}
MENU = {
    GO_ON: "▲▼ for another step",
    "Passive": "you move the arm",
    "Active": "the patient lifts",
    "Resisted": "you push it down",
    "Attempts": "try, relax, three times",
    "Assisted": "you help",
    FINISH: "show the result",
    CANCEL_EXAM: "nothing will count",
}
_FACTS_BY_NAME = {"Helped": ASSISTED, "Not pushed": ACTIVE, "Discard": DISCARD}


class MuscleTestDialog(ExamDialog):
    """Measuring goes on behind every screen here. Each repetition is shown in its turn."""

    def __init__(self, context: Context, exam: Examination[Repetition], grader: Grader, home: Dialog) -> None:
        super().__init__(context, exam, home)
        self.test, self._grader = OpenTest(context, exam, grader), grader
        self._exits = Exits(context, self.test, home, partial(first_dialog, context))
        exam.begin(context.card)
        self._shown_count = 0
        self.current: int | None = None  # the repetition on the screen
        self._dial: Menu | GradeDial | None = None
        self.asked: str | None = None
        self._asked_s = self._shown_s = context.now_s
        self._tries = 0
        self._is_over = False
        if not context.is_scripted:
            self.ask(PASSIVE, context.settings.exam.rest_s)

    def ask(self, step: str, since_s: float | None = None) -> None:
        """From now, or from a time in the exam that is just past."""
        now_s, exam = self.context.now_s, self.test.exam
        if step == ATTEMPT:
            self._tries = self._tries + 1 if self.asked == REST else 1
        self.asked, self._asked_s, self.context.cue = step, now_s, _CUES.get(step, Cue.STEP)
        exam.record(Mark(round(exam.time_s(now_s) if since_s is None else since_s, 3), step))

    def screen(self) -> Screen:
        title = self.test.title
        if self._dial:
            return self._dial.screen(title)
        if self.current is not None:
            return Grade(title, self.test.repetitions[self.current - 1], hidden=self.test.is_blind)
        action = "OK: finish" if self._skips_to() == SHOW_RESULT else "OK: skip"
        return self.context.sensor_notice((EMG, IMU), ("▼ menu", action), title) or self._live(action)

    def _live(self, action: str) -> Live:
        buffers, reading = self._grader.measurer.buffers, self._grader.interpretation
        step = self.asked or (RESISTED if self._can_push else ACTIVE)
        headline = HEADLINES[step]
        advice = self._grader.conditions.test.prompts.get(step, f"attempt {self._tries} of {TRIES}")
        latest = next((each for each in reversed(self.test.repetitions) if not each.discarded), None)
        if latest and latest.step == step and latest.label and step in (ACTIVE, RESISTED):
            headline = "Once more" if step == ACTIVE else "Push harder"
        angle_deg, force_n = max(0, round(buffers.angle_deg(reading.plane))), buffers.force_n()
        shown_n = round(force_n) if force_n is not None and step == RESISTED else None
        bars = bars_of(buffers.activity())
        return Live(
            self.test.title, step, headline, advice, angle_deg, reading.joint.range_deg, bars, action, shown_n
        )

    @property
    def _can_push(self) -> bool:
        return self._grader.interpretation.has_free_lift and self._grader.conditions.against_gravity

    @property
    def _has_unseen(self) -> bool:
        return self._shown_count < len(self.test.repetitions)

    def _skips_to(self) -> str:
        if self.context.is_scripted or self.asked is None:
            return SHOW_RESULT
        return step_when_skipped(self.asked, self.test.repetitions, self._can_push)

    def on_samples(self, event: Block | Gap) -> Dialog:
        if not self.test.has_ended and self.test.exam.push(event):
            self._active_s = self.context.now_s
        return self

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._exits.summary()
        if self.current is not None and not self._dial:
            self._time_the_result(self.test.repetitions[self.current - 1])
        if self.current is None and self._has_unseen and not self._dial:
            self._show_next()
        if self.current is not None or self._dial:
            return self
        if self._is_over:
            self._is_over, self.context.cue = False, Cue.LOOK
            return ConfirmDialog(self.context, self.test, self._exits, self._test_more)
        if not self.context.is_scripted:
            self._time_the_step()
        return self

    def _show_next(self) -> None:
        repetition = self.test.repetitions[self._shown_count]
        self.current = self._shown_count = repetition.number
        self._shown_s = self.context.now_s
        self.context.to_announce.append(repetition)
        if _needs_reading(repetition):
            self.context.cue = Cue.LOOK

    def _time_the_result(self, repetition: Repetition) -> None:
        shown_s = self.context.now_s - self._shown_s
        if self._has_unseen or self._grader.moving:
            if shown_s >= SHOWN_AT_LEAST_S:
                self.current = None
        elif shown_s >= (CAUSE_SHOWN_S if _needs_reading(repetition) else SHOWN_S):
            self._dismiss()

    def _dismiss(self) -> None:
        """A step never changes under a limb that is moving."""
        self.current, self._asked_s, grader = None, self.context.now_s, self._grader
        if self.context.is_scripted or self._is_over or self._has_unseen or grader.moving:
            return
        step = next_step(
            grader.repetitions, grader.marks, grader.interpretation.has_free_lift, self.test.is_blind
        )
        if step and step != self.asked:
            self._go_to(step)

    def _time_the_step(self) -> None:
        now_s = self.context.now_s
        if self._grader.moving or self.context.down.keys() & {EMG, IMU}:
            self._asked_s = now_s
        if now_s - self._asked_s < _WAITS_S.get(self.asked or "", math.inf):
            return
        if self.asked == ATTEMPT:
            self.ask(REST)
        elif self.asked == REST and self._tries < TRIES:
            self.ask(ATTEMPT)
        elif self.asked == REST:
            if not self._grader.measurer.is_busy:  # A round that gave no entry was broken by a movement.
                self.ask(ACTIVE)
        elif not any(each.label and not each.discarded for each in self.test.repetitions):
            self.ask(ATTEMPT)

    def _go_to(self, step: str) -> None:
        if step != SHOW_RESULT:
            self.ask(step)
            return
        self._is_over = True
        if self.context.is_scripted or self._grader.measurer.is_busy or not self.test.repetitions:
            self.test.end()
        else:
            self.ask(REST)  # Whatever the arm does while the therapist reads is not a test.
            self.context.cue = None

    def _test_more(self) -> Dialog:
        self.asked, self._active_s = None, self.context.now_s
        self._shown_count = len(self.test.repetitions)
        self.ask(RESISTED if self._can_push else ACTIVE)
        self._dial = Menu(MENU)
        return self

    def on_press(self, press: Press) -> Dialog:
        self._active_s = self.context.now_s
        if self._dial and press is Press.OK:
            return self._choose(self._dial)
        if self._dial:
            self._dial.turn(press)
        elif self.current is not None:
            self._press_on_result(self.test.repetitions[self.current - 1], press)
        elif press is Press.OK:
            self._go_to(self._skips_to())
        elif press is Press.UP and self._shown_count:
            self.current, self._shown_s = self._shown_count, self.context.now_s
        else:
            self._dial = Menu(MENU)
        return self

    def _press_on_result(self, repetition: Repetition, press: Press) -> None:
        if press is Press.OK:
            self._dismiss()
        elif press is Press.UP:
            label = repetition.therapist_grade if self.test.is_blind else repetition.final_label
            self._dial = GradeDial(label, "your grade for this lift")
        else:
            options = {"Helped": "it gets no grade"} if repetition.score is not None else {}
            options |= {"Not pushed": "it was a free lift"} if repetition.outcome else {}
            self._dial = Menu(options | {"Discard": "it will not count", GO_ON: "leave it as it is"})

    def _choose(self, dial: Menu | GradeDial) -> Dialog:
        self._dial, self._shown_s, self._asked_s = None, self.context.now_s, self.context.now_s
        if self.current is not None:
            if isinstance(dial, GradeDial) and dial.label:
                self.test.grade_repetition(self.current, dial.label)
            elif dial.value in _FACTS_BY_NAME:
                self.test.enter(_FACTS_BY_NAME[dial.value], self.current)
        elif dial.value == CANCEL_EXAM:
            return self._exits.cancel()
        elif dial.value == FINISH:
            self._go_to(SHOW_RESULT)
        elif dial.value in _STEPS_BY_NAME:
            self.asked = None
            self.ask(_STEPS_BY_NAME[dial.value])
        return self

    def stop(self) -> None:
        self.test.stop()


def first_dialog(context: Context, request: ExamRequest) -> Dialog:
    subject, test = request.subject, TESTS[request.subject.test or SHOULDER_FLEXION]
    if subject.position == BY_EYE:
        return ByEyeDialog(context, request, Conditions(test, BY_EYE, context.settings))
    model = model_for(test.name, context.models)
    other_side_n = latest_force_n(context.card, other_side(subject)) if context.settings.pad.enabled else None
    request = replace(request, subject=replace(subject, other_side_n=other_side_n))
    conditions = Conditions(test, subject.position, context.settings, model, other_side_n)
    return RestDialog(context, request, partial(Grader, conditions), then=MuscleTestDialog, model=model)


def _needs_reading(repetition: Repetition) -> bool:
    if repetition.fault is None:
        return False
    return repetition.fault.code not in UNGRADED_STEPS.values() or "not_testable" in repetition.flags
