"""The table that a model is trained on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mmtbox.core.errors import DataError
from mmtbox.core.settings import SHOULDER_FLEXION, SignalSettings
from mmtbox.core.streams import HELD_QUESTION, Floats, Mask
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import COLLAPSED, HELD
from mmtlab.core.outputs import left_out_notes
from mmtlab.learning.folds import Labels

MIN_PEOPLE, MIN_ROWS = 2, 6


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingTable:
    """A row for each repetition, in order of time where that is known."""

    source: str
    rows: Floats
    labels: Floats
    people: Labels
    features: tuple[str, ...]
    signal: SignalSettings
    test: str = SHOULDER_FLEXION
    muscles: tuple[str, ...] = ()
    label_name: str = "grade"
    grades: Labels | None = None  # the labels as whole MMT grades, if that is what they are
    allowed: Labels | None = None  # the lowest and highest grade that each movement allows
    is_push: Mask | None = None  # Without a model, the box can only call these "at least 3".
    exams: Labels | None = None
    arms: Labels | None = None  # exams of one arm in one position are repeats of each other
    simulated: bool = False
    not_for_box: str | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        lost = "; ".join(left_out_notes(self.left_out))
        where = f"{self.source}:" + (f" ({lost})" if lost else "")
        if not len(self.rows):
            raise DataError(f"{where} has no graded repetition; enter grades on the box, or check the input")
        if self.person_count < MIN_PEOPLE:
            raise DataError(
                f"{where} has one person only, so nobody can be held out to test on; add more people"
            )
        if np.ptp(self.labels) == 0:
            raise DataError(
                f"{where} has one {self.label_name} only ({self.labels[0]:.3g}), so there is nothing to "
                "learn; add weaker and stronger repetitions"
            )
        if len(self.rows) < MIN_ROWS:
            raise DataError(f"{where} has {len(self.rows)} repetitions, too few to train on; add more people")

    @property
    def person_count(self) -> int:
        return len(np.unique(self.people))

    @property
    def all_notes(self) -> list[str]:
        return [*left_out_notes(self.left_out), *self.notes]


def one_test(present: Iterable[str], wanted: str | None, source: object) -> str:
    """No model mixes tests. With none named, it is the only one there is, or else shoulder flexion."""
    tests = sorted(set(present))
    if wanted or not tests or SHOULDER_FLEXION in tests:
        return wanted or SHOULDER_FLEXION
    if len(tests) > 1:
        raise DataError(f"{source}: has several muscle tests; give --test with one of {', '.join(tests)}")
    return tests[0]


def allowed_grades(measured: Repetition) -> list[int]:
    """What the box would show for the lowest score and for the highest, from a lift graded with no model."""
    assert measured.grade is not None
    highest = {HELD: 5, COLLAPSED: 3}.get(measured.outcome or "", 4)
    return [measured.grade, highest if is_open_push(measured) else measured.grade]


def is_open_push(measured: Repetition) -> bool:
    """Whether a model would be left to grade it."""
    return measured.question == HELD_QUESTION and bool(measured.outcome or measured.features.get("resisted"))
