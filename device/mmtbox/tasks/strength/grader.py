"""The whole way from samples to grades. The box, replay, corrections and training all run this."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from mmtbox.core.causes import Cause
from mmtbox.core.errors import DataError
from mmtbox.core.streams import EMG, END, FELT_QUESTION, IMU, PAIN, Answer, Event, Mark
from mmtbox.signals.motion import Trace
from mmtbox.signals.quality import RestCheck
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.marks import OWN_GRADES, is_prompt, matching_numbers, number_meant, renumbered
from mmtbox.tasks.strength.measurements import MeasuredTries, Measurements
from mmtbox.tasks.strength.measuring.measurer import Measurer
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.review import review, without_unconfirmed_zero
from mmtbox.tasks.strength.rules.interpretation import interpret


def grade_recording(
    events: Iterable[Event],
    conditions: Conditions,
    streams: Collection[str] = (EMG, IMU),
    trace: Trace | None = None,
) -> list[Repetition]:
    """Measures, interprets and reviews. `conclude` then gives the one result of these repetitions."""
    measurer = Measurer(conditions, streams, trace)
    marks = measurer.take(events)
    measurer.finish()
    _check_answers(marks, measurer.measurements)
    interpretation = interpret(measurer.measurements, marks, conditions)
    return review(interpretation.repetitions, marks)


def _check_answers(marks: Iterable[Mark], measurements: Measurements) -> None:
    for answer in (mark for mark in marks if isinstance(mark, Answer) and mark.action != PAIN):
        if number_meant(answer, measurements):
            continue
        is_felt = answer.action == FELT_QUESTION
        noun = "round of tries" if is_felt else "movement"
        candidates = (each for each in measurements.taken if isinstance(each, MeasuredTries) == is_felt)
        first = next((each.measured for each in candidates), None)
        where = f"the first begins at {first.start_s:.1f} s" if first else "the recording has none"
        raise DataError(
            f"{answer.place}: {answer.start_s:g} s is before any {noun} ({where}); "
            f"give a time after the start of the {noun} that the answer is about"
        )


def regrade_exam(
    events: Iterable[Event],
    conditions: Conditions,
    marks: Iterable[Mark],
    stored: Sequence[Repetition],
    is_finished: bool,
    trace: Trace | None = None,
) -> list[Repetition]:
    """Grades a stored exam again, with the therapist's facts but not their own grades."""
    measurer = Measurer(conditions, _streams(conditions), trace)
    measurer.take(events)
    if is_finished:  # After a power cut, what was still open was never a lift or a try.
        measurer.finish()
    numbers = matching_numbers(stored, [each.measured for each in measurer.measurements.taken])
    facts = renumbered((mark for mark in marks if mark.action not in OWN_GRADES), numbers)
    repetitions = review(interpret(measurer.measurements, facts, conditions).repetitions, facts)
    is_unconfirmed = any(each.fault and each.fault.code == Cause.UNCONFIRMED for each in stored)
    return without_unconfirmed_zero(repetitions) if is_unconfirmed else repetitions


def _streams(conditions: Conditions) -> tuple[str, ...]:
    return (EMG, IMU) if conditions.settings.emg.enabled else (IMU,)


class Grader:
    """Grades at the bedside, where the exam is read again after each measurement and each entry."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.measurer = Measurer(conditions, _streams(conditions))
        self.marks: list[Mark] = []
        self.interpretation = interpret(self.measurer.measurements, self.marks, conditions)
        self.repetitions: list[Repetition] = []  # as the screen shows them
        self._recorded: list[Repetition] = []

    @property
    def moving(self) -> bool:
        return self.measurer.moving

    def rest_check(self) -> RestCheck | None:
        check = self.measurer.buffers.rest_check()
        if check is None or self.conditions.settings.exam.mode != "collect":
            return check
        # A restless muscle is a finding about the patient, and collect mode shows none.
        electrodes: dict[str, Cause | None] = {
            muscle: None if code == Cause.NOISY else code for muscle, code in check.electrodes.items()
        }
        return replace(check, electrodes=electrodes)

    def push(self, event: Event) -> list[Repetition]:
        """Returns each repetition that is new or has changed, as it is to be stored."""
        self.marks += self.measurer.take([event])
        # A prompt changes no repetition. While there is none, it may show that a movement is missing.
        is_news = isinstance(event, Mark) and not (is_prompt(event) and self.repetitions)
        if not is_news and len(self.measurer.measurements.taken) == len(self.repetitions):
            return []
        self.interpretation = interpret(self.measurer.measurements, self.marks, self.conditions)
        self.repetitions = review(self.interpretation.repetitions, self.marks)
        before, self._recorded = self._recorded, without_unconfirmed_zero(self.repetitions)
        return [each for index, each in enumerate(self._recorded) if [each] != before[index : index + 1]]

    def finish(self) -> list[Repetition]:
        return self.push(Mark(self.measurer.buffers.now_s, END))
