"""Each statistic against another library, or against a published example."""

import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy import stats as scipy_stats
from sklearn import metrics

from mmtlab.learning import held_out, stats
from mmtlab.tasks.strength.validation import forecast

pytestmark = pytest.mark.quick


# Shrout and Fleiss 1979, table 2: six targets and four judges, with an ICC(2,1) of 0.29.
JUDGED = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
)


def long_form(table):
    return pd.DataFrame(table).reset_index().melt("index", var_name="condition")


def test_errors_match_scikit_learn():
    actual, predicted = np.random.default_rng(0).normal([[3], [3.5]], size=(2, 50))
    assert stats.errors(actual, predicted) == pytest.approx(
        {
            "r2": metrics.r2_score(actual, predicted),
            "rmse": metrics.root_mean_squared_error(actual, predicted),
            "mae": metrics.mean_absolute_error(actual, predicted),
            "mbe": predicted.mean() - actual.mean(),
        }
    )


def test_agreement_matches_scikit_learn_also_when_a_grade_is_absent():
    first, second = np.array([0, 2, 2, 3, 5, 5, 3, 2]), np.array([0, 3, 2, 3, 3, 5, 2, 5])
    kappa = metrics.cohen_kappa_score(first, second, labels=range(6), weights="quadratic")
    assert stats.agreement(first, second) == pytest.approx({"exact": 0.5, "within_one": 0.75, "kappa": kappa})


def test_reliability_matches_the_published_example_and_pingouin():
    ours = stats.reliability(JUDGED)
    theirs = pingouin.intraclass_corr(long_form(JUDGED), "index", "condition", "value").iloc[1]
    assert ours["icc"] == pytest.approx(0.29, abs=0.005)
    assert ours["icc"] == pytest.approx(theirs["ICC"])
    assert ours["icc_ci95"] == pytest.approx(theirs.iloc[-1], abs=0.006)
    # From the paper's mean squares: 32.49 between judges and 1.02 residual.
    assert ours["sem"] == pytest.approx((1.02 + (32.49 - 1.02) / 6) ** 0.5, abs=0.002)
    assert ours["mdc95"] == pytest.approx(2.772 * ours["sem"], rel=1e-3)


def test_anova_and_its_pairs_match_pingouin():
    ours = stats.repeated_anova(dict(enumerate(JUDGED.T)))
    design = {"data": long_form(JUDGED), "dv": "value", "within": "condition", "subject": "index"}
    anova = pingouin.rm_anova(**design, correction=True).rename(columns=lambda c: c.replace("-", "_")).iloc[0]
    pairs = pingouin.pairwise_tests(**design, padjust="bonf").rename(columns=lambda c: c.replace("-", "_"))
    assert ours["df"] == [3, 15]
    assert [ours[key] for key in ("f", "p_uncorrected", "p")] == pytest.approx(
        [anova[key] for key in ("F", "p_unc", "p_GG_corr")]
    )
    assert [pair["p"] for pair in ours["pairs"]] == pytest.approx(list(pairs["p_corr"]))


def test_the_interval_of_a_mean_matches_scipy():
    theirs = scipy_stats.ttest_1samp(JUDGED[:, 0], 0).confidence_interval()
    assert stats.mean_with_interval(JUDGED[:, 0])["ci95"] == pytest.approx(list(theirs))


def test_intervals_count_people_and_not_their_repetitions():
    own = np.random.default_rng(0).normal(size=40)
    values, people = own.repeat(25), np.arange(40).repeat(25)
    ours = stats.with_intervals(lambda drawn: {"mean": drawn.mean()}, [values], people, 0)
    theirs = scipy_stats.bootstrap([own], np.mean, method="percentile", random_state=0).confidence_interval
    assert ours["ci95"]["mean"] == pytest.approx(list(theirs), abs=0.03)


def test_the_prediction_interval_weighs_people_equally():
    rng = np.random.default_rng(0)
    off, people = rng.normal(size=5000), np.arange(5000) // 5
    assert stats.half_width(off, people, 0.9) == pytest.approx(1.645, abs=0.05)
    one_exact_regular = (np.r_[off, np.zeros(20_000)], np.r_[people, np.full(20_000, -1)])
    assert stats.half_width(*one_exact_regular, 0.9) == pytest.approx(1.645, abs=0.05)


def test_the_forecast_recovers_a_known_curve():
    counts = [2, 4, 6, 8, 12]
    found = forecast(counts, 0.2 + 1.6 / np.array(counts), people_now=15)
    # The RMSE is within 10% of its floor from 1.6 / (0.2 * 0.21) = 38.1 people.
    assert found == pytest.approx({"floor_mse": 0.2, "slope": 1.6, "more_people": 24})


def test_folds_part_people_and_test_every_row_once():
    people = np.random.default_rng(0).integers(12, size=100)
    splits = held_out.by_group(people, 1)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(100))
    assert [set(people[train]) & set(people[test]) for train, test in splits] == [set()] * 5
