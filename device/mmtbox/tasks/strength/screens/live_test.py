"""A muscle test under way, as its dialogs see it. All that they change goes in as a mark."""

from mmtbox.core.live_exam import LiveExam
from mmtbox.core.streams import END, NO, PAIN, YES, Mark
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.marks import AGREED, BLIND_GRADE, BLIND_RESULT, GRADE, KEEP, RESULT
from mmtbox.tasks.strength.results import Conclusion, Repetition
from mmtbox.tasks.strength.review import conclude
from mmtbox.tasks.strength.screens.pictures import title_of
from mmtbox.ui.flow import Context


class LiveMuscleTest:
    """A muscle test under way."""

    def __init__(self, context: Context, exam: LiveExam[Repetition], grader: Grader) -> None:
        self._context, self.exam, self.grader = context, exam, grader
        self.title = title_of(exam.subject)
        self.is_blind = context.settings.exam.mode == "collect"
        # One side's result would tell the therapist what to expect of the other.
        subject = exam.subject
        done = context.visit.done
        is_second_side = any(each.test == subject.test and each.side != subject.side for each in done)
        self.hides_result = self.is_blind and not is_second_side

    @property
    def repetitions(self) -> list[Repetition]:
        return self.grader.repetitions

    @property
    def conclusion(self) -> Conclusion:
        return conclude(self.repetitions)

    @property
    def has_ended(self) -> bool:
        """Whether measuring has ended. The therapist can still make entries."""
        return self.grader.measurer.is_finished

    def enter(self, action: str, number: int = 0, value: str = "") -> None:
        self.exam.record(Mark(round(self.exam.time_s(self._context.now_s), 3), action, number, value))

    def grade_repetition(self, number: int, label: str) -> None:
        is_blind = self.is_blind or self.repetitions[number - 1].label is None
        self._grade(number, BLIND_GRADE if is_blind else GRADE, label)

    def give_result(self, label: str, is_blind: bool) -> None:
        """Enters the therapist's result on the deciding repetition, which it also labels for training."""
        deciding = self.conclusion.repetition or self.repetitions[-1]
        self._grade(deciding.number, BLIND_RESULT if is_blind else RESULT, label)

    def note_pain(self, has_pain: bool = True) -> None:
        self.enter(PAIN, value=YES if has_pain else NO)

    def agree(self) -> None:
        """Enters that the therapist takes the result as it is proposed."""
        result = self.conclusion
        if result.label and result.repetition:
            self._grade(result.repetition.number, AGREED, result.label)

    def _grade(self, number: int, action: str, label: str) -> None:
        self.enter(action, number, label)
        if self.repetitions[number - 1].discarded:  # A grade shows that it is meant to count after all.
            self.enter(KEEP, number)

    def end(self) -> None:
        if not self.has_ended:
            self.enter(END)

    def stop(self, has_shown_result: bool = False) -> None:
        """Ends it with no word from the therapist. If its result was never shown, it stays unfinished."""
        if self.repetitions:
            self.end()
        self.exam.finish(concluded=self.has_ended and has_shown_result)
