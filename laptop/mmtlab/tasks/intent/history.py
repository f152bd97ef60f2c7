"""How well the box named a patient's movements, exam by exam."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from mmtbox.core.errors import append_if
from mmtbox.store.exam import Exam
from mmtbox.tasks.intent.results import Tally
from mmtlab.archive.archive import CorrectedExam


@dataclass
class IntentHistory:
    exams: list[tuple[Exam, Tally]] = field(default_factory=list)

    def add(self, corrected: CorrectedExam) -> None:
        self.exams.append((corrected.exam, Tally.of(corrected.exam.attempts)))

    def latest(self) -> list[tuple[Exam, Tally]]:
        """Gives each side's latest exam."""
        return list({exam.side: (exam, tally) for exam, tally in self.exams}.values())

    def text_lines(self) -> Iterator[str]:
        for exam, tally in self.latest():
            finding = append_if(tally.in_words, " (DEMO model)", exam.demo)
            yield f"{exam.when} Movement intent from sEMG, {exam.side}: {finding}."
