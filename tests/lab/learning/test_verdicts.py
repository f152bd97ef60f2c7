"""Training's verdict on features that say nothing, and on labels that hardly vary."""

from dataclasses import replace

import numpy as np
import pytest

from mmtbox.core.settings import SignalSettings
from mmtbox.core.streams import emg_stream
from mmtlab.learning.held_out import code_of, is_commonest, over_baseline
from mmtlab.tasks.fma.examples import Example, Examples
from mmtlab.tasks.fma.items import KERNELS, ItemRecipe
from mmtlab.tasks.fma.stages import Staged
from mmtlab.tasks.fma.training import Training
from mmtlab.tasks.intent.training import train as train_intent
from mmtlab.tasks.intent.trials import Trial, Trials
from mmtlab.tasks.strength.recipe import Recipe
from mmtlab.tasks.strength.training import train
from mmtlab.tasks.strength.training_table import TrainingTable

pytestmark = pytest.mark.usefixtures("short_searches")


PEOPLE = 12
# Whether the features follow the labels, the share of labels that are the commonest, and the verdict.
CASES = pytest.mark.parametrize(
    ("is_informative", "alike", "code"),
    [
        (True, 0.34, "good"),
        (False, 0.34, "no_skill"),
        (False, 0.83, "no_skill"),
        (False, 0.92, "too_little_data"),
        (True, 0.92, "too_little_data"),
    ],
)


def labelled(is_informative, alike, count, seed=0):
    """Labels 0, 1 and 2, what the features show in their place, and each row's person."""
    rng, rare = np.random.default_rng(seed), round(count * (1 - alike))
    labels = np.array([*np.arange(rare) % 2, *[2] * (count - rare)])
    people = np.array([f"p{row // 2 % PEOPLE}" for row in range(count)])
    return labels, labels if is_informative else rng.permutation(labels), people


def strength_table(labels, shown, people, **more):
    rows = shown[:, None] + np.random.default_rng(1).normal(0, 0.1, (len(labels), 2))
    return TrainingTable(
        source="table",
        rows=rows,
        labels=labels + 3.0,
        grades=labels + 3,
        people=people,
        features=("a", "b"),
        signal=SignalSettings(),
        not_for_box="it is a table's",
        **more,
    )


@CASES
def test_strength(is_informative, alike, code):
    trained = train(strength_table(*labelled(is_informative, alike, 72)), Recipe(algorithm="svr"))
    assert trained.metrics["verdict"]["code"] == code


def test_strength_earns_credit_for_pushes_that_only_a_model_may_grade():
    labels, shown, people = labelled(True, 0.34, 72)
    allowed = np.column_stack([0 * labels, labels]) + 3  # How each push ended gives its grade away.
    table = strength_table(labels, shown, people, allowed=allowed, is_push=np.ones(72, bool))
    assert train(table, Recipe(algorithm="svr")).metrics["verdict"]["code"] == "good"


def test_strength_earns_nothing_for_grades_that_the_scale_fixes():
    labels, shown, people = labelled(True, 0.34, 72)
    table = strength_table(labels, shown, people, allowed=np.column_stack([labels, labels]) + 3)
    trained = train(table, Recipe(algorithm="svr"))
    assert (trained.metrics["by_person"]["r2"] > 0.9, trained.metrics["verdict"]["code"]) == (
        True,
        "no_skill",
    )
    assert "for every push give the right grade 100% of the time; with this one, 100%" in trained.verdict


def test_a_table_is_judged_by_the_low_end_of_its_interval():
    rng = np.random.default_rng(3)
    shown = rng.normal(size=14).repeat(3)
    table = strength_table(shown + rng.normal(0, 0.6, 42), shown, np.arange(14).repeat(3).astype(str))
    metrics = train(replace(table, grades=None), Recipe(algorithm="svr")).metrics
    assert metrics["by_person"]["ci95"]["r2"][0] < 0.5 < metrics["by_person"]["r2"]
    assert metrics["verdict"]["code"] == "weak"


@CASES
def test_intent(is_informative, alike, code):
    rng, stream = np.random.default_rng(1), emg_stream(("a", "b", "c"), 1000)
    rise = np.repeat([[0.05], [1]], [400, 1200], axis=0)
    trials = [
        Trial(
            name="",
            person=person,
            movement=str(label),
            stream=stream,
            raw_mv=(emg_mv := rng.normal(size=(1600, 3)) * np.roll([0.3, 0.1, 0.03], shown) * rise),
            filtered_mv=emg_mv,
            marked=(400, 1600),
            heard=(400, 1600),
        )
        for label, shown, person in zip(*labelled(is_informative, alike, 48), strict=True)
    ]
    trials = [replace(trial, person=str(int(trial.person[1:]) % 3)) for trial in trials]
    assert train_intent(Trials("index", trials), 0).metrics["verdict"]["code"] == code


def add_items(training, *cases, told_by=None):
    """Adds actions whose size shows the score. `told_by` names a baseline that shows it too."""
    examples, rng = Examples("person", 50), np.random.default_rng(1)
    lift = np.sin(np.linspace(0, np.pi, 300))[:, None] ** 2
    for item, case in zip((13, 15), cases, strict=False):
        for score, shown, person in zip(*labelled(*case, 72), strict=True):
            sequence = (10 + 40 * shown) * (lift - 0.5) + rng.normal(0, 1, (300, 5))
            duration_s = rng.uniform(3, 4) + 3 * score * (told_by == "duration")
            given = {item: score, 24: score if told_by == "others" else rng.integers(3)}
            examples.by_item[item].append(
                Example(int(score), person, "", {"imu": sequence}, duration_s, given)
            )
    training.add_items(examples, ItemRecipe(KERNELS, "default", False, 0))


def add_stages(training, is_informative, alike):
    rows = [
        (person, dict.fromkeys(range(1, 34), int(shown)) | dict.fromkeys((34, 35), int(stage) + 3))
        for stage, shown, person in zip(*labelled(is_informative, alike, 72), strict=True)
    ]
    training.add_stages(Staged(rows))


@CASES
@pytest.mark.parametrize("part", ["items", "stages"])
def test_fugl_meyer(part, is_informative, alike, code):
    training = Training("index", 0)
    if part == "items":
        add_items(training, (is_informative, alike))
    else:
        add_stages(training, is_informative, alike)
    assert training.result().metrics["verdict"]["code"] == code


def test_good_items_hide_neither_a_useless_stage_model_nor_a_useless_item():
    training = Training("index", 0)
    add_items(training, (True, 0.34))
    add_stages(training, False, 0.83)
    result = training.result()
    assert result.metrics["verdict"]["code"] == "no_skill"
    assert "always naming the commonest is right in 83%" in result.verdict
    training = Training("index", 0)
    add_items(training, (True, 0.34), (False, 0.83))
    result = training.result()
    assert result.metrics["verdict"]["code"] == "no_skill"
    assert "No better than one of those: item 15." in result.verdict


@pytest.mark.parametrize(
    ("told_by", "words"), [("duration", "duration alone"), ("others", "the other items")]
)
def test_items_that_are_always_right_have_no_skill_if_a_baseline_is_too(told_by, words):
    training = Training("index", 0)
    add_items(training, (True, 0.34), told_by=told_by)
    metrics = training.result().metrics
    assert (metrics["accuracy"], metrics["verdict"]["code"]) == (1, "no_skill")
    assert metrics["verdict"]["details"][1] == f"There is no clear gain over {words}."


def test_a_gain_that_one_person_owes_is_not_clear():
    labels, people = np.arange(60) % 2, np.repeat(np.arange(10), 6)
    baseline = is_commonest(labels)
    skill = over_baseline(baseline | (people == 0), baseline, people, 0)
    assert (skill["baseline"], round(skill["gain"], 2), code_of(skill, True)) == (0.5, 0.05, "no_skill")
