"""The box's grade against the therapist's, in whole grades. "At least 3" is taken as a 3."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.scale import whole_grade
from mmtlab.learning.stats import kappa_by_group
from mmtlab.study.selection import Pair

WITHHELD = 6  # the confusion table's last column


def agreement_figures(pairs: Sequence[Pair]) -> dict[str, Any]:
    """Kappa is of the exams that the box graded. Every share is of all the exams, withheld ones too."""
    therapist = np.array([whole_grade(pair.therapist) for pair in pairs], int)
    box = np.array([whole_grade(pair.box.label) if pair.box.label else WITHHELD for pair in pairs], int)
    patients, is_graded = np.array([str(pair.case.patient) for pair in pairs]), box != WITHHELD
    confusion = np.zeros((6, 7), int)
    np.add.at(confusion, (therapist, box), 1)
    return {
        "exams": len(pairs),
        "patients": len(set(patients.tolist())),
        **kappa_by_group(therapist[is_graded], box[is_graded], patients[is_graded]),
        "exact": np.mean(box == therapist),
        "within_one": np.mean(is_graded & (np.abs(box - therapist) <= 1)),
        "withheld": np.mean(~is_graded),
        "at_least": np.mean([pair.box.at_least for pair in pairs]),
        "box_fives": np.count_nonzero(box == 5),
        "false_fives": np.count_nonzero((box == 5) & (therapist < 5)),
        "above_three": {
            "exams": np.count_nonzero(therapist > 3),
            "exact": np.count_nonzero((therapist > 3) & (box == therapist)),
        },
        "confusion": confusion,
        "withheld_for": dict(Counter(pair.box.withheld for pair in pairs if pair.box.withheld).most_common()),
    }


def by_group(pairs: Sequence[Pair]) -> dict[str, Any]:
    def split(of: Sequence[Pair], key: Callable[[Pair], str | None]) -> dict[str, list[Pair]]:
        names = sorted({name for pair in of if (name := key(pair))})
        return {name: [pair for pair in of if key(pair) == name] for name in names}

    def figures(groups: dict[str, list[Pair]]) -> dict[str, Any]:
        return {name: agreement_figures(members) for name, members in groups.items()}

    def arm(pair: Pair) -> str | None:
        return {True: "affected", False: "unaffected", None: None}[
            pair.case.facts.is_affected(pair.case.side)
        ]

    of_test = split(pairs, lambda pair: pair.case.test)
    return {
        "all": agreement_figures(pairs),
        "by_test": {
            test: agreement_figures(of_test[test])
            | {"by_basis": figures(split(of_test[test], lambda pair: pair.box.basis))}
            for test in TESTS
            if test in of_test
        },
        "by_basis": figures(split(pairs, lambda pair: pair.box.basis)),
        "by_arm": figures(split(pairs, arm)),
    }
