"""A finished test beside the patient's earlier ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from mmtbox.core.examination import Examination
from mmtbox.core.records import Records, Subject
from mmtbox.core.settings import SIDES
from mmtbox.tasks.strength.conclusion import standing
from mmtbox.tasks.strength.muscle_tests import SAFE_TESTS
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import safe_score
from mmtbox.tasks.strength.screens import ForceSummary, Summary
from mmtbox.ui.flow import Context, Dialog, Message
from mmtbox.ui.screens import Notice


def other_side(subject: Subject) -> Subject:
    return replace(subject, side=SIDES[1 - SIDES.index(subject.side)])


def _bests(card: Records, subject: Subject, today: bool = False) -> Iterator[Repetition]:
    return (each for each in card.bests(subject, today) if isinstance(each, Repetition))


def latest_force_n(card: Records, subject: Subject) -> float | None:
    return next((each.peak_force_n for each in _bests(card, subject) if each.peak_force_n), None)


@dataclass(frozen=True)
class Earlier:
    """Looked up before an exam has a result of its own."""

    same: Repetition | None
    other: Repetition | None
    force_n: float | None

    @classmethod
    def of(cls, card: Records, subject: Subject, has_pad: bool = False) -> "Earlier":
        same, other = (next(_bests(card, arm), None) for arm in (subject, other_side(subject)))
        return cls(same, other, latest_force_n(card, subject) if has_pad else None)


def summary_of(context: Context, exam: Examination[Repetition], earlier: Earlier, home: Dialog) -> Dialog:
    subject, best = exam.subject, standing(exam.results.values())
    context.next_up, title = other_side(subject), str(subject)
    if best and subject.test in SAFE_TESTS:
        (partner,) = set(SAFE_TESTS) - {subject.test}
        if other := next(_bests(context.card, replace(subject, test=partner), today=True), None):
            score = safe_score([(each.final_label or "0", bool(each.at_least)) for each in (best, other)])
            notice = Notice(
                title, f"SAFE {score}", "Of 10: shoulder abduction and fingers", ("", "OK: new exam")
            )
            home = Message(context, notice, then=home)
    if best and best.peak_force_n:
        return Message(context, ForceSummary(title, best, earlier.force_n, subject.other_side_n), then=home)
    return Message(context, Summary(title, best, earlier.same, earlier.other), then=home)
