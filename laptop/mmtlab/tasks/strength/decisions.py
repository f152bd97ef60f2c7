"""Which pushes a model would decide, and how often the therapist gave those the same grade."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmtbox.core.streams import Floats, Mask
from mmtbox.tasks.strength.certainty import Margins, ScoredPush
from mmtbox.tasks.strength.model import is_unfamiliar
from mmtbox.tasks.strength.scale import grade_value
from mmtlab.learning import held_out
from mmtlab.learning.stats import Indices, share_by_group
from mmtlab.tasks.strength.algorithms import Fitted
from mmtlab.tasks.strength.training_table import OpenPush, TrainingTable
from mmtlab.tasks.strength.validation import HeldOut

# A kind of push gets the least margin beyond which this share got the therapist's grade. Source: convention.
SURE_SHARE = 0.95
# A model decides a kind of push only if it was sure of it in this many people. Source: convention.
MIN_SURE_PEOPLE = 6
MARGINS = tuple(step / 20 for step in range(1, 21))
# The least margin ends just past the last error, and a new person's may lie further. So this is added to it.
# Source: convention.
SPARE_MARGIN = 0.05


@dataclass(frozen=True)
class Judged:
    """A push with a blind grade, scored by a model that had not seen that person."""

    person: str
    push: OpenPush
    scored: ScoredPush

    @property
    def is_right(self) -> bool:
        return self.scored.label == self.push.blind_label


def push_figures(held: HeldOut, seed: int) -> dict[str, Any] | None:
    """Judges the model on the pushes that it would decide. None for a table that does not describe them."""
    table = held.table
    if table.open_pushes is None:
        return None
    judged: list[Judged] = []
    decided: list[Judged] = []
    for model, train, test in held.fits:
        # The margins, like the model, must not have seen the people whom they are judged on.
        margins = margins_of(_held_out_within(table, model, train, seed))
        unseen = _judged(table, model, train, test)
        judged += unseen
        decided += [each for each in unseen if each.scored.is_sure(margins)]
    counts = {"pushes": len(judged), "people": len({each.person for each in judged})}
    if not judged:
        return counts | {"margins": {}}
    right = share_by_group(np.array([e.is_right for e in decided]), np.array([e.person for e in decided]))
    return counts | {
        "margins": margins_of(judged),
        "decided": len(decided),
        "decided_share": len(decided) / len(judged),
        "right": right["share"],
        "ci95": {"right": right["ci95"]},
        **_against_rivals(judged, seed),
        "in_use_is_demo": table.in_use_is_demo,
    }


def margins_of(judged: Sequence[Judged]) -> Margins:
    margins = {}
    for kind in sorted({each.scored.kind for each in judged}):
        for margin in MARGINS:
            sure = [each for each in judged if each.scored.is_sure({kind: margin})]
            has_enough_people = len({each.person for each in sure}) >= MIN_SURE_PEOPLE
            if has_enough_people and np.mean([each.is_right for each in sure]) >= SURE_SHARE:
                margins[kind] = round(margin + SPARE_MARGIN, 2)
                break
    return margins


def _held_out_within(table: TrainingTable, model: Fitted, rows: Indices, seed: int) -> list[Judged]:
    judged = []
    for within, left_out in held_out.by_group(table.people[rows], seed):
        train, test = rows[within], rows[left_out]
        if len(set(table.labels[train])) > 1:
            judged += _judged(table, model.refitted(table.rows[train], table.labels[train]), train, test)
    return judged


def _judged(table: TrainingTable, model: Fitted, train: Indices, test: Indices) -> list[Judged]:
    pushes, ranges = table.open_pushes or {}, feature_ranges(table.rows[train])
    judged = []
    for row, score in zip(test.tolist(), model.predict(table.rows[test]).clip(0, 5).tolist(), strict=True):
        if push := pushes.get(row):
            scored = ScoredPush(score, push.outcome, push.is_felt, is_unfamiliar(table.rows[row], ranges))
            judged.append(Judged(str(table.people[row]), push, scored))
    return judged


def feature_ranges(rows: Floats) -> Floats:
    return np.column_stack([rows.min(axis=0), rows.max(axis=0)])


def _against_rivals(judged: Sequence[Judged], seed: int) -> dict[str, Any]:
    """Compares it on every open push, sure or not, with one fixed guess and with the model in use."""
    people, right = np.array([e.person for e in judged]), np.array([e.is_right for e in judged])

    def would_be_right(labels: Sequence[str | None]) -> Mask:
        return np.array([_is_rival_right(*pair) for pair in zip(judged, labels, strict=True)])

    guesses = (would_be_right([label] * len(judged)) for label in ("3", "3+", "4", "5"))
    rivals = {
        "over_guess": max(guesses, key=np.count_nonzero),
        "over_in_use": would_be_right([each.push.in_use_label for each in judged]),
    }
    return {name: held_out.over_baseline(right, theirs, people, seed) for name, theirs in rivals.items()}


def _is_rival_right(judged: Judged, label: str | None) -> bool:
    """Whether a rival's grade is right, once it is held to what the pad left open."""
    if label and judged.push.is_felt:
        label = replace(judged.scored, score=grade_value(label)).label
    return label == judged.push.blind_label
