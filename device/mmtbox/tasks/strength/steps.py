"""The exam proper: live view, each repetition's result, the therapist's own grade, and the summary."""

from collections import deque

from mmtbox.core.examination import Examination
from mmtbox.core.settings import SEATED, SIDES, STRENGTH
from mmtbox.core.streams import EMG, IMU, Block, Gap
from mmtbox.drivers.buttons import Press
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.results import Repetition, best_of
from mmtbox.tasks.strength.scale import GRADE_LABELS
from mmtbox.tasks.strength.screens import Grade, Live, Summary
from mmtbox.ui.canvas import Screen
from mmtbox.ui.flow import DISCARD, SKIP, Context, Examining, Message, Step, dialled
from mmtbox.ui.screens import Choice, bars_of

RESULT_AT_LEAST_S = 0.7
_ENTRIES = (DISCARD, *GRADE_LABELS, SKIP)


class Lifting(Examining):
    """Grading goes on behind every screen here. Results queue up, so that each is shown in its turn."""

    def __init__(self, context: Context, exam: Examination[Repetition], grader: Grader, home: Step) -> None:
        super().__init__(context, exam, home)
        self._exam, self._grader = exam, grader
        self._earlier: dict[str, Repetition] = {}
        for side in SIDES:
            if isinstance(best := context.card.latest_best(exam.subject.patient, side, STRENGTH), Repetition):
                self._earlier[side] = best
        found = exam.begin(context.card)
        self._announced = 0
        self._unseen = deque(repetition.number for repetition in found)
        self.current: int | None = None
        self._entry: str | None = None  # what the therapist has dialled, while entering a grade
        self._blind = False
        self._shown_s = context.now_s
        self.ended = False

    def screen(self) -> Screen:
        if self.current is None:
            return self.context.sensor_notice((EMG, IMU), ("", "OK: end exam")) or self._live()
        repetition = self._exam.results[self.current]
        if self._entry is None:
            return Grade(repetition)
        value = "?" if self._blind and self._entry == SKIP else self._entry
        action = "OK: skip" if self._entry == SKIP else "OK: save"
        return Choice(
            "Your grade", value, f"lift {repetition.number}, range {repetition.range_deg:.0f}°", action
        )

    def _live(self) -> Live:
        grader = self._grader
        resist = grader.has_reference and self._exam.subject.position == SEATED
        bars = bars_of(grader.activity())
        prompt = "Lift: now resist" if resist else "Lift: no resistance"
        return Live(prompt, max(0, round(grader.angle_deg)), grader.settings.exam.target_range_deg, bars)

    def on_samples(self, event: Block | Gap) -> Step:
        if not self.ended:
            self._queue(self._exam.push(event))
        return self

    def on_tick(self) -> Step:
        now_s = self.context.now_s
        if self._forgotten:
            self.stop()
            return self._summary()
        overtaken = self._unseen or (not self.ended and self._grader.moving)
        if overtaken and self._entry is None and now_s - self._shown_s >= RESULT_AT_LEAST_S:
            self.current = None
        if self.current is None and self._unseen:
            self.current, self._shown_s = self._unseen.popleft(), now_s
            # A withheld repetition has no grade to hide, and its cause should be seen at once.
            graded = self._exam.results[self.current].grade is not None
            self._blind = self.context.settings.exam.mode == "collect" and graded
            self._entry = SKIP if self._blind else None
        if self.current is not None and self._entry is None and self.current > self._announced:
            self._announced = self.current
            self.context.to_announce.append(self._exam.results[self.current])
        if self.current is None and self.ended:
            self._exam.finish()
            return self._summary()
        return self

    def on_press(self, press: Press) -> Step:
        self._active_s = self.context.now_s
        if press is Press.OK:
            self._confirm()
        elif self.current is None:
            if self._exam.results:  # back to the last result, to correct it
                self.current, self._shown_s = max(self._exam.results), self.context.now_s
        elif self._entry is None:
            self._entry = self._exam.results[self.current].final_label or SKIP
        elif self._entry == SKIP and self._blind:
            self._entry = "3"  # the middle of the scale, whatever the box thinks
        else:
            self._entry = dialled(_ENTRIES, self._entry, press)
        return self

    def stop(self) -> None:
        # Nobody has said that the patient tried, so an arm that lay still gets no grade 0.
        if self._exam.results:
            self._end()
        self._exam.finish(concluded=self.ended)

    def _confirm(self) -> None:
        if self.current is None:
            self._end()
        elif self._entry is None:
            self.current = None
        else:
            if self._entry == DISCARD:
                self._queue(self._exam.discard(self.current))
            elif self._entry != SKIP:
                nothing_to_see = self._exam.results[self.current].grade is None
                blind = self._blind or nothing_to_see
                self._exam.amend(
                    self.current, therapist_grade=self._entry, therapist_blind=blind, discarded=False
                )
            self._entry, self._blind, self._shown_s = None, False, self.context.now_s

    def _end(self) -> None:
        if not self.ended:
            self.ended = True
            self._queue(self._exam.last_results())

    def _queue(self, repetitions: list[Repetition]) -> None:
        for repetition in repetitions:
            self._unseen.append(repetition.number)
            self._active_s = self.context.now_s

    def _summary(self) -> Step:
        subject, earlier = self._exam.subject, self._earlier
        other_side = SIDES[1 - SIDES.index(subject.side)]
        best = best_of(self._exam.results.values())
        summary = Summary(
            f"No. {subject.patient} {subject.side}", best, earlier.get(subject.side), earlier.get(other_side)
        )
        return Message(self.context, summary, then=self._home)
