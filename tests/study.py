"""A clinic's exams, written straight to a card from measurements, with no samples."""

from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from measured import Move, Tries, exam, ratio_model
from mmtbox import Settings
from mmtbox.core.dates import Moment
from mmtbox.core.live_exam import Subject
from mmtbox.core.settings import ExamSettings
from mmtbox.core.streams import Mark
from mmtbox.store.card import Card
from mmtbox.tasks.strength.review import conclude, review

FIRST_DAY = datetime(2026, 3, 2, 9, tzinfo=UTC)
SHOWN = ("passive", Move(120, 0), "active")
LIFTED = (*SHOWN, Move(), "resisted")
DEMO = ratio_model(is_proven=False)


def push(force=None, effort=2.0, sink_deg=20):
    return Move(effort=effort, rising=1, force=force, sink_deg=sink_deg)


# What happens in an exam that the box gives this result.
ITEMS = {
    "0": (*SHOWN, "attempt", Tries()),
    "1": (*SHOWN, "attempt", Tries((2, 2, 2))),
    "2+": (*SHOWN, Move(30)),
    "3-": (*SHOWN, Move(60)),
    ">3": (*LIFTED, push()),
    "3+": (*LIFTED, push(15)),
    "4": (*LIFTED, push(60)),
    "5": (*LIFTED, push(150)),
    None: (*SHOWN, Move(no_emg="flat")),
}


class Study:
    def __init__(self, card):
        self._card = card

    def add(self, patient, items, blind=None, later=(), day=0, mode="collect", source="network", **subject):
        """`items` are a key of `ITEMS`, or as `measured.exam` takes them. `later` are further entries."""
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
