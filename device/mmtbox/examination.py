"""One exam in progress: the grader, and the file in which everything lands before anyone sees it."""

from dataclasses import dataclass, replace

from mmtbox.grading.grader import Grader
from mmtbox.grading.results import Repetition
from mmtbox.grading.strength_model import StrengthModel
from mmtbox.settings import SIDES, Settings
from mmtbox.signals.streams import DISCARD, Block, Event, Gap, Mark
from mmtbox.store.card import Card
from mmtbox.store.exam_writer import ExamWriter


@dataclass(frozen=True)
class Subject:
    patient: int
    side: str
    position: str


class Examination:
    """Nothing is written until `begin`, so a rest that has to be repeated leaves no file."""

    def __init__(self, subject: Subject, settings: Settings, model: StrengthModel, start_s: float) -> None:
        self.subject = subject
        self.grader = Grader(settings, subject.position, model)
        self.repetitions: dict[int, Repetition] = {}
        self.earlier: dict[str, Repetition | None] = {}
        self._settings, self._model, self._start_s = settings, model, start_s
        self._writer: ExamWriter | None = None
        self._unwritten: list[Event] = []
        self._found_at_rest: list[Repetition] = []
        self._latest_s = 0.0

    def begin(self, card: Card) -> list[Repetition]:
        patient, side, position = self.subject.patient, self.subject.side, self.subject.position
        self.earlier = {each: card.latest_best(patient, each) for each in SIDES}
        self._writer = card.new_exam(patient, side, position, self._settings, self._model)
        while self._unwritten:
            self._writer.log(self._unwritten.pop(0))
        return self._keep(self._found_at_rest)

    def push(self, event: Block | Gap) -> list[Repetition]:
        """Returns the repetitions that this event completes, already stored."""
        self._latest_s = event.start_s - self._start_s
        if isinstance(event, Gap):
            self._latest_s = max(self._latest_s, 0.0)  # the sensor may have been down for ever
        return self._record(replace(event, start_s=self._latest_s))

    def enter_grade(self, number: int, label: str, blind: bool) -> None:
        self._keep(
            [replace(self.repetitions[number], therapist_grade=label, therapist_blind=blind, discarded=False)]
        )

    def discard(self, number: int) -> list[Repetition]:
        found = self._record(Mark(self._latest_s, DISCARD, number))
        self._keep([replace(self.repetitions[number], discarded=True)])
        return found

    def last_repetitions(self) -> list[Repetition]:
        """Stops grading. The therapist may still enter grades until `finish`."""
        return self._keep(self.grader.finish())

    def finish(self, concluded: bool = True) -> None:
        if self._writer:
            self._writer.finish(concluded)

    def abandon(self) -> None:
        if self._writer:
            self._writer.close()

    def _record(self, event: Event) -> list[Repetition]:
        if self._writer is None:
            self._unwritten.append(event)
            self._found_at_rest += self.grader.push(event)
            return []
        self._writer.log(event)
        return self._keep(self.grader.push(event))

    def _keep(self, repetitions: list[Repetition]) -> list[Repetition]:
        assert self._writer
        for repetition in repetitions:
            self._writer.add(repetition)
            self.repetitions[repetition.number] = repetition
        return repetitions
