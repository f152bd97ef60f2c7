"""Exams written straight to a card, with no samples."""

from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import timedelta

from helpers.boxes_and_laptops import FIRST_DAY
from helpers.measurements import LIFTED, SHOWN, Move, Tries, exam, ratio_model
from helpers.pages import history_of
from mmtbox import Item, Repetition, Settings
from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Subject
from mmtbox.core.settings import ExamSettings
from mmtbox.core.streams import Mark
from mmtbox.store.card import Card
from mmtbox.tasks.strength.review import conclude, review
from mmtlab.archive.archive import Archive

DEMO = ratio_model(is_proven=False)


def break_test(force=None, effort=2.0, sink_deg=20):
    return Move(effort=effort, rising=1, force=force, sink_deg=sink_deg)


# What happens in an exam that the box gives this result.
ITEMS = {
    "0": (*SHOWN, "attempt", Tries()),
    "1": (*SHOWN, "attempt", Tries((2, 2, 2))),
    "2+": (*SHOWN, Move(30)),
    "3-": (*SHOWN, Move(60)),
    ">3": (*LIFTED, break_test()),
    "3+": (*LIFTED, break_test(15)),
    "4": (*LIFTED, break_test(60)),
    "5": (*LIFTED, break_test(150, sink_deg=0)),
    None: (*SHOWN, Move(no_emg="flat")),
}


class Study:
    def __init__(self, card):
        self._card = card

    def add(self, patient, items, blind=None, later=(), day=0, mode="collect", source="network", **subject):
        """`items` are a key of `ITEMS`, or as `measurements.exam` takes them. `later` are further entries."""
        repetitions = exam(*ITEMS.get(items, items), model=DEMO).repetitions
        number = (conclude(repetitions).repetition or repetitions[-1]).number
        entries = [("blind_result", number, blind)] * bool(blind) + [
            (action, number, *rest) for action, *rest in later
        ]
        self._card.now = lambda: Moment(FIRST_DAY + timedelta(days=day), source)
        subject = replace(Subject(patient, "left", test="shoulder-flexion"), **subject)
        log = self._card.new_exam(subject, Settings(exam=ExamSettings(mode=mode)), None)
        for each in review(repetitions, [Mark(99, *entry) for entry in entries]):
            log.add(each)
        log.finish(True)


@contextmanager
def study(folder, simulated=False):
    with closing(Card(folder, simulated, 1)) as card:
        card.obstacle()
        yield Study(card)


class CardWriter:
    """Writes exams straight to a card."""

    def __init__(self, folder):
        self.folder, self.source = folder, "network"

    def _store(self, day, subject, results):
        with closing(Card(self.folder, False, 1)) as card:
            card.obstacle()
            card._run = "one"
            card.now = lambda: Moment(FIRST_DAY + timedelta(days=day), self.source)
            exam = card.new_exam(subject, Settings(), None)
            for result in results:
                exam.add(result)
            exam.finish(True)

    def test(self, day, label, side="left", position="seated", test="shoulder-flexion", **findings):
        usual = {"range_deg": 90, "available_range_deg": 120, "reason": "gave way", "at_least": False}
        usual["basis"] = label and ("model" if label in ("3+", "4-", "4", "4+", "5") else "scale")
        findings = usual | {"score": 3.5 if label else None, "step": "resisted"} | findings
        lift = Repetition(number=1, start_s=0, end_s=3, label=label, **findings)
        self._store(day, Subject(7, side, position, test=test), [lift])

    def assess(self, day, ones, side="left", missing=()):
        """The first so many items that can score 1 do, and the rest score 2."""
        scores = {n: 1 if 3 <= n < 3 + ones else 2 for n in range(1, 36) if n not in missing}
        items = [
            Item(number=n, start_s=0, end_s=0, score=score, answered=True) for n, score in scores.items()
        ]
        self._store(day, Subject(7, side, task="fma"), items)

    def history(self, task="strength"):
        archive = Archive(self.folder)
        return history_of(archive).of_task[task]
