"""Held-out rows have no influence on the model that predicts them."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from mmtbox.core.settings import SignalSettings
from mmtlab.tasks.strength import validation
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.training_table import TrainingTable
from mmtlab.tasks.strength.validation import BY_PERSON, RANDOM_SPLIT, cross_validate


@pytest.fixture
def table():
    """Four people, each in a corner of their own and with a bias of their own, so that a leak pays."""
    rng, people = np.random.default_rng(0), np.repeat(np.arange(4), 6)
    rows = rng.normal(size=(24, 2)) + rng.normal(0, 3, (4, 2))[people]
    labels = 3 + 0.3 * rows[:, 0] + rng.normal(0, 0.5, 4)[people]
    return TrainingTable(
        source="made up",
        rows=rows,
        labels=labels,
        people=people,
        features=("a", "b"),
        signal=SignalSettings(),
    )


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Starting workers would take longer than these fits."""
    monkeypatch.setattr(validation, "on_all_cores", lambda jobs, title: [job() for job in jobs])


def held_out(table, split):
    return cross_validate(table, Recipe("svr"), [("pso-svr", split)])[1]["pso-svr", split]


@pytest.mark.parametrize("split", [BY_PERSON, RANDOM_SPLIT])
def test_a_folds_model_is_the_same_whatever_its_test_rows_hold(table, split):
    before = held_out(table, split)
    _, test = before.folds[0]
    rows, labels = table.rows.copy(), table.labels.copy()
    rows[test], labels[test] = 5 * rows[test], 10 - labels[test]
    after = held_out(replace(table, rows=rows, labels=labels), split)
    unchanged = [
        np.array_equal(old.predict(table.rows), new.predict(table.rows))
        for (old, _, _), (new, _, _) in zip(before.fits, after.fits, strict=True)
    ]
    assert unchanged[0]
    assert not any(unchanged[1:])  # these trained on the altered rows


def test_tuning_goes_by_the_error_on_people_it_has_neither_scaled_nor_fitted(table):
    result = held_out(table, BY_PERSON)
    for model, train, _ in result.fits:
        rows, labels, people = table.rows[train], table.labels[train], table.people[train]
        predicted = cross_val_predict(model.pipeline, rows, labels, groups=people, cv=LeaveOneGroupOut())
        assert model.search.cost == pytest.approx(np.sqrt(np.mean((predicted - labels) ** 2)), rel=0.01)
