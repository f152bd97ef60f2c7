"""Which lifts get a label, and that an archive and its export give a model the same verdict."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers.cards import exam_files
from helpers.measurements import LIFTED, SHOWN, Move, exam
from helpers.models import SIGNAL
from helpers.tools import LOOP
from helpers.written_exams import DEMO, break_test, study
from mmtbox.core.faults import Fault
from mmtbox.core.streams import Mark
from mmtbox.tasks.strength.review import review
from mmtlab.tasks.strength.from_sheet import Columns, sheet_table
from mmtlab.tasks.strength.labels import labels_of

pytestmark = pytest.mark.usefixtures("short_searches")

TWICE = (*LIFTED, break_test(), break_test())
ANSWERED = (*LIFTED, break_test(), ("held", 3, "light"), break_test(), ("held", 4, "moderate"))


@pytest.mark.parametrize(
    ("items", "entries", "expected"),
    [
        (TWICE, [("blind_result", 3, "5")], [None, "5", "5"]),
        (TWICE, [("blind_result", 2, "5")], [None, "5", "5"]),
        (TWICE, [("blind_result", 3, "3")], ["3", "3", "3"]),
        (TWICE, [("blind_grade", 3, "3+"), ("blind_result", 4, "4")], [None, "3+", "4"]),
        (TWICE, [("blind_result", 3, "4"), ("result", 3, "5")], [None, "5*", "5*"]),
        (TWICE, [("blind_result", 3, "5"), ("discard", 4)], [None, "5", None]),
        (TWICE, [("grade", 2, "3")], ["3*", None, None]),
        (ANSWERED, [("result", 4, "4")], [None, "3+", "4"]),
        (ANSWERED, [("result", 4, "4+")], [None, "3+", "4+*"]),
        ((*SHOWN, Move(), Move()), [("blind_result", 2, "5")], [None, None]),
        ((*SHOWN, Move(30), Move(60), Move(65)), [("blind_result", 4, "3-")], [None, "3-", "3-"]),
    ],
)
def test_a_label_goes_to_every_lift_that_can_bear_it(items, entries, expected):
    """A star marks a label that is not blind."""
    repetitions = review(exam(*items, model=DEMO).repetitions, [Mark(99, *each) for each in entries])
    found = [
        None if isinstance(each, str) else each.label + "*" * (not each.is_blind)
        for each in labels_of(repetitions)
    ]
    assert found[1:] == expected


def test_blind_only_takes_the_blind_grade_from_under_a_later_one():
    entries = [Mark(99, "blind_result", 3, "4"), Mark(99, "result", 3, "5")]
    *_, first, second = labels_of(review(exam(*TWICE, model=DEMO).repetitions, entries), blind_only=True)
    assert (first.label, second.label) == ("4", "4")


@pytest.fixture
def train(lab, tmp_path):
    def run(*source):
        status, out, err = lab("train", *source, "--model", "svr", "--out", tmp_path / "model")
        assert status == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def exported(lab, tmp_path):
    def run(card):
        assert lab("export", "--archive", card, "--out", tmp_path / "table.csv")[0] == 0
        return "--table", tmp_path / "table.csv", "--person", "person", "--label"

    return run


@pytest.fixture(scope="module")
def answered(tmp_path_factory):
    """Fifteen patients who were asked the question."""
    card = tmp_path_factory.mktemp("answered")
    (card / "box.toml").write_text("emg.rate_hz = 1000\n")
    for patient in range(1, 16):
        LOOP["examine"](card, patient, seed=2)
    LOOP["pass_off_as_real"](card)
    return card


def test_an_archive_and_its_export_get_the_same_verdict(answered, train, exported):
    by_archive, by_export = train("--archive", answered), train(*exported(answered), "therapist_grade")
    assert by_archive["verdict"] == by_export["verdict"]
    assert by_archive["pushes"] == by_export["pushes"]
    pushes = by_archive["pushes"]
    assert (by_archive["verdict"]["code"], pushes["people"]) == ("too_little_data", 15)
    assert pushes["over_guess"]["baseline"] == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.parametrize("label", ["grade", "label", "score", "model_label", "result_label"])
def test_the_boxs_own_answers_are_no_labels(answered, lab, exported, tmp_path, label):
    status, _, err = lab("train", *exported(answered), label, "--skip-bad-rows", "--out", tmp_path / "model")
    assert (status, err.endswith("use --label therapist_grade\n")) == (2, True)


def test_a_model_is_not_judged_on_the_patients_it_was_trained_on(answered, train, lab, tmp_path):
    card = Path(shutil.copytree(answered, tmp_path / "card"))
    train("--archive", card)
    assert "trained on all of these" in lab("agreement", "--archive", card, "--model", tmp_path / "model")[2]
    for patient in (16, 17, 18):
        LOOP["examine"](card, patient, seed=2)
    LOOP["pass_off_as_real"](card)
    found = json.loads(lab("agreement", "--archive", card, "--model", tmp_path / "model/model.onnx")[1])
    assert found["left_out"] == {"of patients whom the model was trained on": 15}
    assert (found["agreement"]["by_basis"]["model"]["exams"], found["agreement"]["all"]["exact"]) == (3, 1)


def test_a_model_from_an_exported_table_knows_its_patients_too(answered, train, lab, exported, tmp_path):
    train(*exported(answered), "therapist_grade")
    assert (
        "trained on all of these" in lab("agreement", "--archive", answered, "--model", tmp_path / "model")[2]
    )


def test_an_answer_that_is_entered_on_the_laptop_is_not_blind(answered, train, lab, tmp_path):
    card = Path(shutil.copytree(answered, tmp_path / "card"))
    assert (
        lab("correct", exam_files(card)[0].name, "--archive", card, "--repetition", 3, "--held", "full")[0]
        == 0
    )
    assert train("--archive", card)["pushes"]["people"] == 14


def fill(card, blind_of, later_of=lambda label: (), mode="collect"):
    """Sixty patients whose effort gives their true grade away."""
    with study(card) as s:
        for patient in range(60):
            label, effort = [("3+", 1.5), ("4", 2.5), ("5", 4.7)][patient % 3]
            pushed = break_test(effort=effort + patient / 500, sink_deg=20 * (label != "5"))
            s.add(patient + 1, (*LIFTED, pushed), blind_of(label), later_of(label), mode=mode)


@pytest.mark.parametrize("label", ["therapist_grade", "therapist_value", "blind_grade"])
@pytest.mark.parametrize("agrees_later", [False, True])
def test_a_therapist_who_grades_at_random_gets_no_good_model(tmp_path, train, exported, label, agrees_later):
    rng = np.random.default_rng(1)
    fill(
        tmp_path / "card",
        lambda _: str(rng.choice(["3+", "4", "5"])),
        lambda true: [("result", true)] * agrees_later,
    )
    found = train(*exported(tmp_path / "card"), label)
    assert (found["verdict"]["code"], found["pushes"]["pushes"]) == ("no_skill", 60)


def test_an_export_does_not_hide_the_pushes_that_seemed_to_give_way_and_were_full(tmp_path, train, exported):
    with study(tmp_path / "card") as s:
        for patient in range(1, 31):
            answer, effort = [("light", 1.5), ("moderate", 2.5), ("full", 2.5)][patient % 3]
            s.add(patient, (*LIFTED, break_test(effort=effort + patient / 500), ("held", 3, answer)))
    table = exported(tmp_path / "card")
    pushes = sheet_table(table[1], Columns("therapist_grade", "person"), SIGNAL).open_pushes.values()
    assert Counter((each.outcome, each.blind_label) for each in pushes)["gave_way", "5"] == 10


def test_lifts_with_no_score_are_left_out_with_their_cause(answered, train, exported, tmp_path):
    card = Path(shutil.copytree(answered, tmp_path / "card"))
    with study(card) as s:
        for patient in (21, 22):
            lift = Move(no_emg="flat")
            s.add(patient, (*SHOWN, lift, ("unaided", 2, "yes"), "resisted", lift, ("held", 3, "full")))
        s.add(23, (*LIFTED, Move(effort=2, score_fault="hum"), ("held", 3, "full")))
    by_archive, by_export = train("--archive", card), train(*exported(card), "therapist_grade")
    assert by_archive["left_out"] == by_export["left_out"]
    unscored = {reason: count for reason, count in by_export["left_out"].items() if "no score" in reason}
    assert unscored == {
        f"repetitions with no score ({Fault('flat')})": 4,
        f"repetitions with no score ({Fault('hum', 'middle')})": 1,
    }
    assert by_archive["people"] == by_export["people"] == 15


def test_pressing_ok_on_the_boxs_grades_proves_nothing(tmp_path, train, exported):
    fill(tmp_path / "card", lambda _: None, lambda true: [("result", true)], "grade")
    verdict = train(*exported(tmp_path / "card"), "therapist_grade")["verdict"]
    assert (verdict["code"], "0 people with a blind grade" in verdict["details"][0]) == (
        "too_little_data",
        True,
    )


@pytest.mark.parametrize(("in_use", "code"), [("demo", "good"), ("own", "weak")])
def test_a_model_does_not_replace_a_better_one_of_the_clinics(tmp_path, train, exported, in_use, code):
    fill(tmp_path / "card", lambda true: true)
    table = exported(tmp_path / "card")
    rows = pd.read_csv(table[1], dtype=str)
    pushes = rows.index[rows["step"] == "resisted"]
    rows.loc[pushes, "model_label"] = rows.loc[pushes, "therapist_grade"]
    features = ["prime_mover_log_ratio", "antagonist_log_shift"]
    rows.loc[pushes[1:18:3], features] = rows.loc[
        pushes[0:18:3], features
    ].to_numpy()  # These 4s look like 3+.
    rows["flags"] = "demo" if in_use == "demo" else ""
    rows.to_csv(table[1], index=False)
    verdict = train(*table, "therapist_grade")["verdict"]
    assert (verdict["code"], verdict["headline"].startswith("Keep the model")) == (code, code == "weak")
