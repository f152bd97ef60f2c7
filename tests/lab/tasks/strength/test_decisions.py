"""A model is judged on the pushes that it would decide, and decides only those of which it is sure."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from helpers.cards import exam_files
from helpers.measurements import LIFTED, exam, in_short, push, ratio_model
from helpers.models import SIGNAL, with_metadata
from helpers.paths import FIXTURES
from mmtbox import Settings, analyse, conclude, load_model, read_exam
from mmtbox.store.models import parse_model
from mmtbox.tasks.strength.certainty import ScoredPush
from mmtbox.tasks.strength.scale import grade_value
from mmtlab.learning.stats import share_by_group
from mmtlab.tasks.strength import decisions
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.training_table import OpenPush, TrainingTable
from mmtlab.tasks.strength.validation import BY_PERSON, cross_validate
from mmtlab.tasks.strength.verdict import code_by_pushes


def held_out(noise, people=60, is_felt=False, settled=0):
    """Each person holds one push, as a 4 or a 5. `settled` further lifts are graded by the scale."""
    labels = ["4", "5"] * (people // 2)
    values = np.array([*map(grade_value, labels), *[2.0] * settled])
    rng = np.random.default_rng(1)
    table = TrainingTable(
        source="pushes",
        rows=(values + rng.normal(0, noise, len(values)))[:, np.newaxis],
        labels=values,
        people=np.arange(len(values)) % people,
        features=("a",),
        signal=SIGNAL,
        open_pushes={row: OpenPush("held", is_felt, label, None) for row, label in enumerate(labels)},
    )
    return cross_validate(table, Recipe("svr"), [("svr", BY_PERSON)])[1]["svr", BY_PERSON]


@pytest.mark.parametrize("is_felt", [False, True])
def test_a_model_that_is_right_is_good_only_for_the_kinds_that_it_was_judged_on(is_felt):
    figures = decisions.push_figures(held_out(0.03, is_felt=is_felt), 0)
    assert (code_by_pushes(figures), figures["right"], figures["decided"] > 50) == ("good", 1, True)
    assert ScoredPush(5, "held", is_felt).is_sure(figures["margins"])
    assert not ScoredPush(5, "held", not is_felt).is_sure(figures["margins"])


def test_grades_that_the_scale_settles_earn_it_nothing():
    figures = decisions.push_figures(held_out(0.35, settled=120), 0)
    assert (figures["pushes"], code_by_pushes(figures)) == (60, "weak")


def test_no_margin_has_seen_the_people_whom_it_judges(monkeypatch):
    held, seen, choose = held_out(0.2), [], decisions.margins_of
    monkeypatch.setattr(decisions, "margins_of", lambda judged: seen.append(judged) or choose(judged))
    decisions.push_figures(held, 0)
    for judged, (train, _) in zip(seen[:-1], held.folds, strict=True):
        assert {int(each.person) for each in judged} == set(train)


def test_a_margin_lies_past_the_errors_and_needs_six_people():
    scores = {"4": [4.62, 4.72], "5": [4.8, 4.85, 4.9, 4.9, 5, 5]}
    judged = [
        decisions.Judged(f"{label} {index}", OpenPush("held", False, label, None), ScoredPush(score, "held"))
        for label in scores
        for index, score in enumerate(scores[label])
    ]
    assert decisions.margins_of(judged) == {"5, held, with no pad": 0.2}
    assert decisions.margins_of([replace(each, person=each.person[0]) for each in judged]) == {}


@pytest.mark.parametrize("right", [0, 17, 20])
def test_more_pushes_of_the_same_people_do_not_narrow_the_interval(right):
    found = share_by_group((np.arange(20) < right).repeat(5), np.arange(20).repeat(5))
    assert found["ci95"] == pytest.approx(list(binomtest(right, 20).proportion_ci()))


@pytest.mark.parametrize(
    ("move", "expected"),
    [
        (push(4.85), "5"),
        (push(4.75), ">3 held?"),
        (push(4.45), ">3 held?"),
        (push(4.0), ">4"),
        (push(3.65), ">3 held?"),
        (push(4.0, sink_deg=20), "4"),
        (push(4.9, sink_deg=20), ">3 held?"),
        (push(4.85, force=60), "5"),
        (push(4.75, force=60), ">4 held?"),
        (push(3.55, force=60), ">4"),
        (push(4.0, force=150, sink_deg=20), "4"),
        (push(4.9, force=150, sink_deg=20), ">4 held?"),
    ],
)
def test_the_box_asks_where_the_model_is_unsure(move, expected):
    model = ratio_model()
    model.margins = dict.fromkeys(model.margins, 0.2)
    lift = exam(*LIFTED, move, model=model).repetitions[-1]
    assert in_short(lift) == expected
    if lift.basis == "model":
        assert lift.label == ScoredPush(lift.score, lift.outcome, move.force is not None).label


def test_it_is_not_sure_of_a_push_unlike_any_that_it_was_trained_on():
    model = ratio_model()
    model._ranges = model._ranges * 0
    assert in_short(exam(*LIFTED, push(4.9), model=model).repetitions[-1]) == ">3 held?"


def test_a_model_that_an_earlier_rule_called_good_only_scores():
    content = with_metadata(training={"simulated": False}, validation={"verdict": {"code": "good"}})
    model = parse_model(content, "model.onnx")
    assert str(model.role(Settings())).startswith("only scores, since it was not judged on the pushes")
    assert model.role(Settings().trusting_the_model()).decides


def test_a_proven_model_says_how_often_it_decides():
    role = load_model(FIXTURES / "model-v3.onnx").role(Settings())
    assert role.decides
    assert "sure of 85% of 60 pushes, and 100% of those got the therapist's grade" in role.why


@pytest.mark.parametrize("basis", ["model", "therapist"])
def test_an_exam_replays_to_its_basis_whether_or_not_an_earlier_model_decided(tmp_path, basis):
    path = tmp_path / "exam.sqlite"
    path.write_bytes(exam_files(FIXTURES / "box-v3")[0].read_bytes())
    with closing(sqlite3.connect(path)) as db, db:
        (stored,) = db.execute("SELECT result FROM repetitions WHERE number = 3").fetchone()
        changed = json.dumps(json.loads(stored) | {"basis": basis})
        db.execute("UPDATE repetitions SET result = ? WHERE number = 3", (changed,))
    assert conclude(analyse(read_exam(path))).basis == basis
