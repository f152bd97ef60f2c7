"""One contract for every strength model."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVR

from helpers.recordings import lifts
from mmtbox import Settings, grade
from mmtbox.core.errors import ModelError
from mmtbox.core.settings import SignalSettings
from mmtbox.store.models import parse_model
from mmtlab.learning.onnx_file import sealed
from mmtlab.tasks.strength.algorithms import fit
from mmtlab.tasks.strength.from_simulation import simulated_table
from mmtlab.tasks.strength.recipe import ALGORITHMS, Recipe
from mmtlab.tasks.strength.training import export

FIGURES = dict.fromkeys(("people", "repetitions", "recipe", "by_person", "random_split", "verdict")) | {
    "simulated": True,
    "pushes": None,
    "interval": {"half_width": 0.25},
}


@pytest.fixture(scope="module")
def table():
    return simulated_table(48, 0, Settings())


def fitted_on(table, name, seed=0):
    return fit(Recipe(name, seed), table.rows, table.labels, table.people)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_it_exports_faithfully_and_grades_on_the_box(table, name):
    fitted = fitted_on(table, name)
    onnx_bytes = export(fitted, table, FIGURES)
    model = parse_model(onnx_bytes, name)
    unseen = table.rows + np.random.default_rng(0).normal(0, table.rows.std(axis=0), table.rows.shape)
    assert model.predict(unseen) == pytest.approx(fitted.predict(unseen), abs=1e-3)
    assert export(fitted_on(table, name), table, FIGURES) == onnx_bytes
    free, resisted = grade(lifts((90, 1), (90, 2.6)), model=model)
    assert [free.score, resisted.score] == pytest.approx([3, 5], abs=0.7)
    assert free.score_interval == pytest.approx((free.score - 0.25, free.score + 0.25))
    assert resisted.score_interval[1] <= 5


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_fold_with_one_grade_predicts_that_grade(table, name):
    fitted = fit(Recipe(name), table.rows[:10], np.full(10, 3.0), table.people[:10])
    assert fitted.predict(table.rows[:10]) == pytest.approx(3, abs=0.15)


def test_an_export_that_disagrees_on_any_row_is_refused(table):
    fitted = fitted_on(table, "svr")
    scores = fitted.predict(table.rows)
    scores[scores.argsort()[-2]] += 0.002  # a row that is not among the test vectors
    with pytest.raises(ModelError, match="exported model"):
        sealed(fitted.to_onnx(), {"not_for_box": "a test"}, table.rows, scores)


def test_the_swarm_tunes_as_well_as_a_grid():
    rng = np.random.default_rng(0)
    rows, people = rng.random((100, 4)), np.arange(100) % 5
    labels = np.sin(5 * rows[:, 0]) + rows[:, 1] + rng.normal(0, 0.2, 100)
    labels /= labels.std()
    grid = {"svr__C": np.geomspace(1, 100, 6), "svr__gamma": np.geomspace(0.001, 1, 6)}
    search = GridSearchCV(
        make_pipeline(MinMaxScaler(clip=True), SVR()),
        grid,
        scoring="neg_mean_squared_error",
        cv=GroupKFold(5),
    ).fit(rows, labels, groups=people)
    found = fit(Recipe(), rows, labels, people).search
    assert found.cost == pytest.approx((-search.best_score_) ** 0.5, rel=0.03)
    assert len(found.history) < 60
    assert len(fit(Recipe(full_search=True), rows, labels, people).search.history) == 101


def test_the_unit_of_the_label_does_not_matter(table):
    in_grades = fitted_on(table, "pso-svr").predict(table.rows)
    in_newtons = fit(Recipe(), table.rows, 32 * table.labels, table.people).predict(table.rows)
    assert in_newtons == pytest.approx(32 * in_grades, rel=0.01)


@pytest.mark.parametrize(
    ("features", "count", "emg_filter", "orientation"),
    [
        ("paper21", 21, "savgol", "complementary-2024"),
        ("paper24", 24, "butterworth", "complementary-2025"),
        ("ratios", 8, "savgol", "fusion"),
    ],
)
def test_the_papers_signal_methods_train_and_grade(features, count, emg_filter, orientation):
    signal = SignalSettings(filter=emg_filter, orientation=orientation, features=features)
    table = simulated_table(3, 0, Settings(signal=signal))
    model = parse_model(export(fitted_on(table, "svr"), table, FIGURES), "model")
    free, resisted = grade(lifts((90, 1), (90, 2.6)), model=model)
    assert (model.signal, len(free.features), len(model.features)) == (signal, count, count)
    assert free.grade == 3
    assert resisted.score > free.score
