"""The guided test on the reference data: modelled bedside cases, real reaches and real graded efforts."""

import csv
import json

import numpy as np
import pytest

import mmtbox
from helpers.grading import grade
from mmtbox import conclude, read_recording
from mmtbox.cli import main
from mmtbox.tasks.strength.scale import GRADE_LABELS, rank

GROUPS = {"exam": 27, "signal": 19, "more": 11}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("way", ["replay", "run"])
@pytest.mark.parametrize("group", GROUPS)
def test_each_modelled_case_ends_as_its_index_says(reference_data, tmp_path, capsys, group, way):
    cases = [row for row in rows_of(reference_data / "bedside/index.csv") if row["group"] == group]
    assert len(cases) == GROUPS[group]
    (trusting := tmp_path / "box.toml").write_text("exam.trust_model = true")
    for case in cases:
        folder, options = (
            reference_data / "bedside" / case["recording"],
            ["--test", case["test"], "--position", case["position"], "--config", str(trusting)],
        )
        if way == "run":
            where = ["--data-dir", str(tmp_path / case["recording"])]
            assert main(["run", "--simulate", str(folder), "--speed", "0", *options, *where]) == 0
        assert (
            main(["exams", "--json", *where] if way == "run" else ["replay", str(folder), "--json", *options])
            == 0
        )
        printed = json.loads(capsys.readouterr().out.splitlines()[-1])
        exam = printed[0] if way == "run" else printed
        result, right = exam["result"], case["right"].split("|")
        assert (result["label"] or "none") in right, case
        highest = max((GRADE_LABELS.index(label) for label in right if label != "none"), default=-1)
        assert all(
            GRADE_LABELS.index(each["label"]) <= highest for each in exam["repetitions"] if each["label"]
        ), case
        assert case["at_least"] in ("", str(result["at_least"])), case
        if case["peak_force_n"]:
            assert result["peak_force_n"] == pytest.approx(float(case["peak_force_n"]), rel=0.03), case
        assert case["outcome"] in ("", exam["repetitions"][-1]["outcome"]), case


def test_of_real_reaches_the_lift_is_graded_and_no_turn_is(reference_data):
    rows = rows_of(reference_data / "daily-reaches/index.csv")
    assert len(rows) == 5
    for row in rows:
        first, *later = grade(read_recording(reference_data / "daily-reaches" / row["recording"]))
        assert (first.withheld, first.reached_deg + first.trunk_lean_deg) == (
            None,
            pytest.approx(float(row["swing_deg"]), abs=5),
        )
        assert {each.fault.code for each in later} <= {"wrong_movement"}
        if row["recording"].startswith("P30"):  # the most affected arm
            assert "leans" in first.flags


def test_real_graded_efforts_are_familiar_and_their_repeats_lie_in_the_interval(reference_data):
    exams = [grade(read_recording(path)) for path in (reference_data / "graded-effort").glob("*-ref*")]
    lifts = [each for exam in exams for each in exam]
    assert len(lifts) == 140
    assert sum("out_of_range" in each.flags for each in lifts) < 14
    pairs = [(first, second) for first, second, *_ in exams if first.score and second.score]
    inside = [second.score_interval[0] <= first.score <= second.score_interval[1] for first, second in pairs]
    assert (len(inside) >= 15, np.mean(inside) >= 0.8) == (True, True)
    assert sum(each.withheld is not None for each in lifts) <= 0.03 * len(lifts)


@pytest.mark.parametrize(("kind", "label"), [("rest", "0"), ("still20", "1")])
def test_on_real_people_rest_is_0_and_effort_is_1(reference_data, kind, label):
    labels = [
        grade(read_recording(path))[0].label for path in (reference_data / "graded-effort").glob(f"*-{kind}")
    ]
    assert (len(labels), set(labels) - {None}) == (10, {label})
    assert labels.count(label) >= 9


def test_real_curls_are_counted_as_elbow_flexions(reference_data):
    for row in rows_of(reference_data / "curls/index.csv"):
        lifts = grade(read_recording(reference_data / "curls" / row["recording"]), test="elbow-flexion")
        count = sum(each.withheld != "wrong movement" for each in lifts)
        assert abs(count - int(row["repetitions"])) <= 1, row
        # One set has up to 40% of its samples at the amplifier's limit, and its sound lifts stop short.
        lowest = "3-" if row["recording"] == "P714_5_4" else "3"
        assert rank(conclude(lifts).label) >= rank(lowest), row


@pytest.mark.parametrize("folder", ["bedside-2", "wrist-holds"])
def test_at_default_settings_these_end_as_their_indexes_say(reference_data, folder):
    for row in rows_of(reference_data / folder / "index.csv"):
        lifts = mmtbox.grade(read_recording(reference_data / folder / row["recording"]), test=row["test"])
        assert (conclude(lifts).label or "none") in row["right"].split("|"), row


@pytest.mark.parametrize(
    ("folder", "test"),
    [
        ("wrist-holds/P02-sham1", "wrist-extension"),
        ("wrist-holds/P03-sham1", "wrist-extension"),
        ("deltoid-flexion", "shoulder-flexion"),
    ],
)
def test_real_lifts_that_nobody_pushed_are_scored_and_stay_at_least_3(reference_data, folder, test):
    lifts = mmtbox.grade(read_recording(reference_data / folder), test=test)
    lifts = [each for each in lifts if each.step != "passive"]
    assert len(lifts) >= 4
    assert {(each.label, each.at_least) for each in lifts} == {("3", True)}
    assert all(each.score and each.model_label for each in lifts)
