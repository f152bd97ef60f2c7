"""A field that is added to a result reaches its JSON and the export with no further code."""

import json
from dataclasses import dataclass, make_dataclass

import pytest

from mmtbox import Conclusion, Repetition
from mmtbox.tasks.task_table import TASKS


@dataclass(frozen=True, kw_only=True)
class PainfulRepetition(Repetition):
    pain: int | None = None


@dataclass(frozen=True, kw_only=True)
class PainfulConclusion(Conclusion):
    worst_pain: int | None = None


LIFT = PainfulRepetition(number=1, start_s=0, end_s=1, range_deg=90, pain=3)
RESULT = PainfulConclusion(reason="so", repetition=LIFT, worst_pain=7)


def test_it_is_stored_and_read_back():
    lift, result = json.loads(json.dumps([LIFT.to_json(), RESULT.to_json()]))
    assert (lift["pain"], result["worst_pain"]) == (3, 7)
    assert PainfulRepetition.from_json(lift) == LIFT
    assert PainfulConclusion.from_json(result, [LIFT]) == RESULT


def test_it_is_exported():
    (row,) = TASKS["strength"].columns([LIFT], RESULT)
    assert (row["pain"], row["result_worst_pain"]) == (3, 7)


@pytest.mark.parametrize("task", ["fma", "intent"])
def test_it_is_exported_in_the_other_tasks_too(task):
    painful = make_dataclass(
        "Painful", [("pain", int)], bases=(TASKS[task].result,), frozen=True, kw_only=True
    )
    (row,) = TASKS[task].columns([painful(number=1, start_s=0, end_s=1, pain=3)], None)
    assert row["pain"] == 3
