"""The table that a model is trained on."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmtbox.core.errors import DataError, TooFewError
from mmtbox.core.result import Flag
from mmtbox.core.settings import SHOULDER_FLEXION, SignalSettings
from mmtbox.core.streams import HELD_QUESTION, RESISTED, Floats, Mask, Run
from mmtbox.tasks.strength.results import Repetition
from mmtbox.tasks.strength.scale import HELD, RESISTANCE_N, Basis
from mmtlab.core.outputs import left_out_notes
from mmtlab.learning.stats import Labels
from mmtlab.tasks.strength.labels import Labelled

MIN_PEOPLE, MIN_ROWS = 2, 6


@dataclass(frozen=True)
class OpenPush:
    """A push that the scale and the pad leave open, and that the therapist graded blind."""

    outcome: str | None
    is_felt: bool
    blind_label: str  # as the box would give it, which has no 4- or 4+
    in_use_label: str | None  # what the box's model gave it at the time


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
    open_pushes: Mapping[int, OpenPush] | None = None  # by row; None if the rows are not of a box's exams
    in_use_is_demo: bool = False
    exams: Labels | None = None
    arms: Labels | None = None  # exams of one arm in one position are repeats of each other
    patient_ids: tuple[str, ...] = ()  # if the people are an archive's patients
    example_emg: tuple[Sequence[Run], SignalSettings] | None = None  # one exam's, and how it was filtered
    simulated: bool = False
    not_for_box: str | None = None
    left_out: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        lost = "; ".join(left_out_notes(self.left_out))
        where = f"{self.source}:" + (f" ({lost})" if lost else "")
        if not len(self.rows):
            raise TooFewError(
                f"{where} has no graded repetition; enter grades on the box, or check the input"
            )
        if self.person_count < MIN_PEOPLE:
            raise TooFewError(
                f"{where} has one person only, so nobody can be held out to test on; add more people"
            )
        if np.ptp(self.labels) == 0:
            raise TooFewError(
                f"{where} has one {self.label_name} only ({self.labels[0]:.3g}), so there is nothing to "
                "learn; add weaker and stronger repetitions"
            )
        if len(self.rows) < MIN_ROWS:
            raise TooFewError(
                f"{where} has {len(self.rows)} repetitions, too few to train on; add more people"
            )

    @property
    def person_count(self) -> int:
        return len(np.unique(self.people))

    @property
    def all_notes(self) -> list[str]:
        return [*left_out_notes(self.left_out), *self.notes]


def one_test(present: Iterable[str], wanted: str | None, source: object) -> str:
    """Chooses the one test to train on: that named, or else shoulder flexion, or the only one there is."""
    tests = sorted(set(present))
    if wanted or not tests or SHOULDER_FLEXION in tests:
        return wanted or SHOULDER_FLEXION
    if len(tests) > 1:
        raise DataError(f"{source}: has several muscle tests; give --test with one of {', '.join(tests)}")
    return tests[0]


def allowed_grades(lift: Repetition) -> list[int]:
    """What the box would show for the lowest score and for the highest, whatever the therapist answered."""
    assert lift.grade is not None
    if not is_open_push(lift):
        fixed = lift.grade if _is_felt(lift) or lift.step != RESISTED else min(lift.grade, 3)
        return [fixed, fixed]
    if _is_felt(lift):
        return [4, 5]
    if lift.outcome == HELD:
        return [3, 5]
    return [3, 3 if lift.features.get("sunk_share", 0) > 0.5 else 4]


def is_open_push(lift: Repetition) -> bool:
    """Whether a model would be left to grade it."""
    if _is_felt(lift):
        return lift.question == HELD_QUESTION or lift.basis != Basis.FORCE
    was_pushed = lift.outcome is not None or bool(lift.features.get("resisted"))
    return was_pushed and lift.peak_force_n is None and lift.force_fault is None


def _is_felt(lift: Repetition) -> bool:
    return (lift.peak_force_n or 0) >= RESISTANCE_N


def about_exams(rows: Sequence[tuple[Labelled, Repetition]]) -> dict[str, Any]:
    """The table's columns that say how each row bears on its exam, from its label and its measures."""
    open_pushes = {
        index: OpenPush(
            measured.outcome,
            _is_felt(measured),
            "4" if row.blind_label in ("4-", "4+") else row.blind_label,
            row.repetition.model_label,
        )
        for index, (row, measured) in enumerate(rows)
        if row.blind_label and is_open_push(measured)
    }
    return {
        "allowed": np.array([allowed_grades(measured) for _, measured in rows]),
        "is_push": np.array([is_open_push(measured) for _, measured in rows], bool),
        "open_pushes": open_pushes,
        "in_use_is_demo": any(Flag.DEMO in row.repetition.flags for row, _ in rows),
    }


def sighted_notes(labelled: Sequence[Labelled]) -> tuple[str, ...]:
    if not (sighted := sum(not each.is_blind for each in labelled)):
        return ()
    return (
        f"{sighted} of {len(labelled)} grades were entered after the box's was shown. They are trained on, "
        "and only blind grades judge the model; use collect mode, or --blind-only",
    )


def patient_key(patient_id: str) -> str:
    """How a model names a patient whom it was trained on. Their number may later be another's."""
    return patient_id[:12]


def person_key(person: object) -> str:
    """How a model names a person from any other table: by a hash, since the names may be real."""
    return hashlib.sha256(str(person).casefold().encode()).hexdigest()[:12]
