"""The guided muscle test: its prompts, each repetition's result, and the therapist's changes."""

import math
from collections import deque
from dataclasses import replace
from functools import partial

from mmtbox.core.examination import Examination
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.core.streams import ACTIVE, ASSISTED, ATTEMPT, EMG, IMU, PASSIVE, RESISTED, REST, Block, Gap, Mark
from mmtbox.drivers.buttons import Press
from mmtbox.drivers.buzzer import Cue
from mmtbox.tasks.strength.attempts import ATTEMPTS, HEARD_S
from mmtbox.tasks.strength.by_eye import ByEye
from mmtbox.tasks.strength.ending import CANCEL, CLOSE, Concluding, Ending
from mmtbox.tasks.strength.entry import GradeEntry
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.guide import RESULT, step_after, step_when_skipped
from mmtbox.tasks.strength.model import model_for
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.results import UNGRADED_STEPS, Repetition
from mmtbox.tasks.strength.screens import Grade, Live
from mmtbox.tasks.strength.summing_up import latest_force_n, other_side
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import DISCARD, Context, Dialog, ExamDialog, ExamRequest, Menu
from mmtbox.ui.rest_dialog import RestDialog
from mmtbox.ui.screens import bars_of

SHOWN_S, CAUSE_SHOWN_S, SHOWN_AT_LEAST_S = 2.5, 5.0, 0.7
# Until the box moves on from a step in which the limb has not moved. A rest outlasts what is heard of it.
WAITS_S = {ACTIVE: 12.0, ATTEMPT: 3.0, REST: HEARD_S[REST] + 0.2}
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
    CLOSE: "▲▼ for another step",
    "Passive": "you move the arm",
    "Active": "the patient lifts",
    "Resisted": "you push it down",
    "Attempts": "try, relax, three times",
    "Assisted": "you help",
    FINISH: "show the result",
    CANCEL: "nothing will count",
}
_CHANGES_BY_NAME = {"Helped": ASSISTED, "Not pushed": ACTIVE}


class Testing(ExamDialog):
    """Grading goes on behind every screen here. Results queue up, so that each is shown in its turn."""

    def __init__(self, context: Context, exam: Examination[Repetition], grader: Grader, home: Dialog) -> None:
        super().__init__(context, exam, home)
        self.exam, self._grader = exam, grader
        self._title = str(exam.subject)
        self._blind = context.settings.exam.mode == "collect"
        self._ending = Ending(context, exam, grader.test, home, partial(first_dialog, context))
        self._unseen = deque(repetition.number for repetition in exam.begin(context.card))
        self._announced = 0
        self.current: int | None = None  # the repetition on the screen
        self._dial: Menu | GradeEntry | None = None
        self.asked: str | None = None
        self._asked_s = self._shown_s = context.now_s
        self._tries = 0
        self.ended = self._is_over = False
        if not context.is_scripted:
            self.ask(PASSIVE, context.settings.exam.rest_s)

    def ask(self, step: str, since_s: float | None = None) -> None:
        """From now, or from a time in the exam that is just past."""
        now_s = self.context.now_s
        if step == ATTEMPT:
            self._tries = self._tries + 1 if self.asked == REST else 1
        self.asked, self._asked_s, self.context.cue = step, now_s, _CUES.get(step, Cue.STEP)
        self.exam.record(Mark(round(self.exam.time_s(now_s) if since_s is None else since_s, 3), step))

    def screen(self) -> Screen:
        if self._dial:
            return self._dial.screen(self._title)
        if self.current is not None:
            return Grade(self._title, self.exam.results[self.current], hidden=self._blind)
        action = "OK: finish" if self._skips_to() == RESULT else "OK: skip"
        return self.context.sensor_notice((EMG, IMU), ("▼ menu", action), self._title) or self._live(action)

    def _live(self, action: str) -> Live:
        grader = self._grader
        step = self.asked or (RESISTED if self._can_push else ACTIVE)
        headline = HEADLINES[step]
        advice = grader.test.prompts.get(step, f"attempt {self._tries} of {ATTEMPTS}")
        latest = next(reversed(self._kept), None)
        if latest and latest.step == step and latest.label and step in (ACTIVE, RESISTED):
            headline = "Once more" if step == ACTIVE else "Push harder"
        angle_deg, bars = max(0, round(grader.angle_deg)), bars_of(grader.activity())
        force_n = grader.force_n
        shown_n = round(force_n) if force_n is not None and step == RESISTED else None
        return Live(self._title, headline, advice, angle_deg, grader.joint.range_deg, bars, action, shown_n)

    @property
    def _kept(self) -> list[Repetition]:
        return [each for each in self.exam.results.values() if not each.discarded]

    @property
    def _can_push(self) -> bool:
        return (
            self._grader.has_reference and self.exam.subject.position != self._grader.test.gravity_eliminated
        )

    def _skips_to(self) -> str:
        if self.context.is_scripted or self.asked is None:
            return RESULT
        return step_when_skipped(self.asked, self._kept, self._can_push)

    def on_samples(self, event: Block | Gap) -> Dialog:
        if not self.ended:
            self._queue(self.exam.push(event))
        return self

    def on_tick(self) -> Dialog:
        if self._is_timed_out:
            self.stop()
            return self._ending.summary()
        if self.current is not None and not self._dial:
            self._mind_result(self.exam.results[self.current])
        if self.current is None and self._unseen and not self._dial:
            self._show(self._unseen.popleft())
        if self.current is not None or self._dial:
            return self
        if self._is_over:
            self._is_over, self.context.cue = False, Cue.LOOK
            return Concluding(
                self.context,
                self._ending,
                self.on_samples,
                None if self.ended else self._test_more,
                self.stop,
            )
        if not self.context.is_scripted:
            self._mind_clock()
        return self

    def _show(self, number: int) -> None:
        self.current, self._shown_s = number, self.context.now_s
        repetition = self.exam.results[number]
        if number > self._announced:
            self._announced = number
            self.context.to_announce.append(repetition)
            if _needs_reading(repetition):
                self.context.cue = Cue.LOOK

    def _mind_result(self, repetition: Repetition) -> None:
        shown_s = self.context.now_s - self._shown_s
        if self._unseen or (self._grader.moving and not self.ended):
            if shown_s >= SHOWN_AT_LEAST_S:
                self.current = None
        elif shown_s >= (CAUSE_SHOWN_S if _needs_reading(repetition) else SHOWN_S):
            self._dismiss()

    def _dismiss(self) -> None:
        """A step never changes under a limb that is moving."""
        self.current, self._asked_s = None, self.context.now_s
        if self.context.is_scripted or self._is_over or self._unseen or self._grader.moving:
            return
        last = self.exam.results[max(self.exam.results)]
        step = step_after(last, self._kept, self._grader.has_reference, self._blind)
        if step and step != self.asked:
            self._go_to(step)

    def _mind_clock(self) -> None:
        now_s = self.context.now_s
        if self._grader.moving or self.context.down.keys() & {EMG, IMU}:
            self._asked_s = now_s
        if now_s - self._asked_s < WAITS_S.get(self.asked or "", math.inf):
            return
        if self.asked == ATTEMPT:
            self.ask(REST)
        elif self.asked == REST:  # after the last, a round that gave no entry was broken by a movement
            if self._tries < ATTEMPTS:
                self.ask(ATTEMPT)
            elif not self._grader.is_busy:
                self.ask(ACTIVE)
        elif not any(each.label for each in self._kept):
            self.ask(ATTEMPT)

    def _go_to(self, step: str) -> None:
        if step != RESULT:
            self.ask(step)
            return
        self._is_over = True
        if self.context.is_scripted or self._grader.is_busy or not self.exam.results:
            self._end()
        else:
            self.ask(REST)  # whatever the arm does while the therapist reads is not a test
            self.context.cue = None

    def _test_more(self) -> Dialog:
        self.asked, self._active_s = None, self.context.now_s
        self._unseen.clear()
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
            self._press_on_result(self.exam.results[self.current], press)
        elif press is Press.OK:
            self._go_to(self._skips_to())
        elif press is Press.UP and self.exam.results:
            self._show(max(self.exam.results))
        else:
            self._dial = Menu(MENU)
        return self

    def _press_on_result(self, repetition: Repetition, press: Press) -> None:
        if press is Press.OK:
            self._dismiss()
        elif press is Press.UP:
            label = repetition.therapist_grade if self._blind else repetition.final_label
            self._dial = GradeEntry(label, "your grade for this lift")
        else:
            options = {"Helped": "it gets no grade"} if repetition.score is not None else {}
            options |= {"Not pushed": "it was a free lift"} if repetition.outcome else {}
            self._dial = Menu(options | {DISCARD: "it will not count", CLOSE: "leave it as it is"})

    def _choose(self, dial: Menu | GradeEntry) -> Dialog:
        self._dial, self._shown_s, self._asked_s = None, self.context.now_s, self.context.now_s
        if self.current is not None:
            self._change(self.current, dial)
        elif dial.value == CANCEL:
            return self._ending.cancel()
        elif dial.value == FINISH:
            self._go_to(RESULT)
        elif dial.value in _STEPS_BY_NAME:
            self.asked = None
            self.ask(_STEPS_BY_NAME[dial.value])
        return self

    def _change(self, number: int, dial: Menu | GradeEntry) -> None:
        if isinstance(dial, GradeEntry):
            if dial.label:
                blind = self._blind or self.exam.results[number].grade is None
                self.exam.amend(number, therapist_grade=dial.label, therapist_blind=blind, discarded=False)
        elif dial.value == DISCARD:
            self.exam.discard(number)
        elif dial.value in _CHANGES_BY_NAME:
            self.exam.record(Mark(self.exam.latest_s, _CHANGES_BY_NAME[dial.value], number))

    def stop(self) -> None:
        # Nobody has said that the patient tried, so an arm that lay still gets no grade 0.
        if self.exam.results:
            self._end()
            self._ending.withhold_unconfirmed_zero()
        self.exam.finish(concluded=self.ended)

    def _end(self) -> None:
        if not self.ended:
            self.ended = True
            self._queue(self.exam.last_results())

    def _queue(self, repetitions: list[Repetition]) -> None:
        for repetition in repetitions:
            self._unseen.append(repetition.number)
            self._active_s = self.context.now_s


def first_dialog(context: Context, request: ExamRequest) -> Dialog:
    subject, test = request.subject, request.subject.test or SHOULDER_FLEXION
    if subject.position == BY_EYE:
        return ByEye(context, request, TESTS[test])
    model = model_for(test, context.models)
    other_side_n = latest_force_n(context.card, other_side(subject)) if context.settings.pad.enabled else None
    request = replace(request, subject=replace(subject, other_side_n=other_side_n))
    new_grader = partial(
        Grader, context.settings, subject.position, model, test=test, other_side_n=other_side_n
    )
    return RestDialog(context, request, new_grader, then=Testing, model=model)


def _needs_reading(repetition: Repetition) -> bool:
    if repetition.fault is None:
        return False
    return repetition.fault.code not in UNGRADED_STEPS.values() or "not_testable" in repetition.flags
