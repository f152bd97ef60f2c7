"""`mmtlab agreement`: its figures against other libraries, and the ways to fool oneself."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pingouin
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from helpers.cards import exam_files
from helpers.measurements import LIFTED, SHOWN, Move, Tries
from helpers.pages import printed
from helpers.written_exams import ITEMS, break_test, study
from mmtlab.archive.archive import Archive
from mmtlab.learning.stats import kappa_by_group
from mmtlab.study.selection import TRAINED_ON, _obstacle, case_of
from mmtlab.tasks.strength.training_table import patient_key
from mmtlab.tasks.strength.verdict import MIN_PEOPLE

LABELS = ("0", "1", "2+", "3+", "4", "5")  # one for each whole grade
VOUCHED = (*SHOWN, Move(no_emg="flat"), ("unaided", 2, "yes"))


@pytest.fixture
def card(tmp_path):
    return tmp_path / "card"


@pytest.fixture
def findings(lab, card):
    def run(*options):
        status, out, err = lab("agreement", "--archive", card, *options)
        assert status == 0, err
        return json.loads(out)

    return run


def grades(rng, patients, each, rate):
    """The therapist's and the box's. Some patients are harder to grade than others."""
    people = np.repeat(np.arange(patients), each)
    therapist = np.clip(
        rng.integers(6, size=patients)[people] + rng.choice([-1, 0, 0, 0, 1], len(people)), 0, 5
    )
    differs = rng.random(len(people)) < rng.uniform(0, 2 * rate, patients)[people]
    return (
        therapist,
        np.clip(therapist + differs * rng.choice([-2, -1, -1, 1, 1, 2], len(people)), 0, 5),
        people,
    )


@pytest.mark.parametrize(
    ("patients", "each", "rate"), [(12, 2, 0.3), (30, 1, 0.1), (30, 4, 0.3), (60, 2, 0.5)]
)
def test_the_interval_holds_the_true_kappa_in_90_of_100_studies(patients, each, rate):
    rng = np.random.default_rng(1)
    true = cohen_kappa_score(*grades(rng, 100_000, 1, rate)[:2], weights="quadratic")
    intervals = [kappa_by_group(*grades(rng, patients, each, rate))["ci95"] for _ in range(100)]
    assert sum(low <= true <= high for low, high in intervals) >= 90


def test_that_many_more_patients_narrow_the_interval_to_a_tenth():
    rng = np.random.default_rng(1)

    def noisy(patients):
        therapist, box, people = grades(rng, patients, 1, 0.5)
        return kappa_by_group(
            therapist, np.where(rng.random(patients) < 0.4, rng.permutation(box), box), people
        )

    needed = 40 + round(np.median([noisy(40)["more_patients"] for _ in range(50)]))
    assert np.median([np.ptp(noisy(needed)["ci95"]) / 2 for _ in range(50)]) == pytest.approx(0.1, abs=0.01)


def test_repeating_a_patients_exams_does_not_narrow_the_interval_and_no_disagreement_is_no_certainty():
    therapist, box, people = grades(np.random.default_rng(1), 20, 1, 0.3)
    repeated = kappa_by_group(*(np.repeat(each, 10) for each in (therapist, box, people)))
    assert repeated["ci95"] == pytest.approx(kappa_by_group(therapist, box, people)["ci95"])
    assert 0.5 < kappa_by_group(therapist, therapist, people)["ci95"][0] < 0.99


def test_the_figures_are_scikit_learns(card, findings):
    therapist, box, people = grades(np.random.default_rng(2), 25, 2, 0.3)
    tests = np.resize(["shoulder-flexion", "elbow-flexion"], len(people))
    with study(card) as s:
        for given, found, person, test in zip(therapist, box, people.tolist(), tests.tolist(), strict=True):
            s.add(person + 1, LABELS[found], LABELS[given], test=test)
        s.add(1, None, "4")
        s.add(2, ">3", "5")
    therapist, box, tests = np.append(therapist, 5), np.append(box, 3), np.append(tests, "shoulder-flexion")
    found = findings()["agreement"]
    whole = found["all"]
    assert whole["kappa"] == pytest.approx(cohen_kappa_score(therapist, box, weights="quadratic"), abs=1e-4)
    assert np.array(whole["confusion"])[:, :6].tolist() == confusion_matrix(therapist, box).tolist()
    assert [row[6] for row in whole["confusion"]] == [0, 0, 0, 0, 1, 0]
    assert (whole["exams"], whole["patients"], whole["withheld_for"]) == (52, 25, {"flat": 1})
    shares = [(therapist == box).sum(), (abs(therapist - box) <= 1).sum(), 1, 1 + (box == 1).sum()]
    assert [52 * whole[key] for key in ("exact", "within_one", "withheld", "at_least")] == pytest.approx(
        shares, abs=0.01
    )
    assert (whole["false_fives"], whole["box_fives"]) == (
        ((box == 5) & (therapist < 5)).sum(),
        (box == 5).sum(),
    )
    chosen = (tests == "elbow-flexion") & (box >= 3)
    assert found["by_test"]["elbow-flexion"]["by_basis"]["force"]["kappa"] == pytest.approx(
        cohen_kappa_score(therapist[chosen], box[chosen], weights="quadratic", labels=range(6)), abs=1e-4
    )
    assert findings("--test", "elbow-flexion")["agreement"]["all"]["exams"] == 25


def test_reliability_is_pingouins(card, findings):
    rng = np.random.default_rng(3)
    forces_n = (rng.uniform(25, 150, (12, 1)) + rng.normal([0, 0, 6], 5, (12, 3))).round(1)
    with study(card) as s:
        for patient, own_n in enumerate(forces_n.tolist(), 1):
            visits = [(0, 2, own_n[0]), (2, 2, own_n[1]), (3, 1, own_n[2]), (3, 2, 300)]
            for day, examiner, force_n in visits:
                s.add(patient, (*LIFTED, break_test(force_n)), "4", day=day, examiner=examiner)
        s.add(20, "4", "4", examiner=1), s.add(20, "5", "5", day=4, examiner=1)
        s.add(21, "4", "4", source=None), s.add(21, "5", "5", source=None)
        s.add(22, "4", "4"), s.add(22, "5", "5", position="supine")
    found = findings()["reliability"]
    for kind, columns in (("retest", [0, 1]), ("between_examiners", [2, 0])):
        table = pd.DataFrame(forces_n[:, columns]).reset_index().melt("index")
        icc = pingouin.intraclass_corr(table, "index", "variable", "value").iloc[1]
        ours = found[kind]["shoulder-flexion"]["force_n"]
        assert (ours["arms"], ours["icc"]) == (12, pytest.approx(icc["ICC"], abs=1e-4))
        assert ours["icc_ci95"] == pytest.approx(icc.iloc[-1], abs=0.01)
        assert ours["mean_change"] == pytest.approx(np.diff(forces_n[:, columns]).mean(), abs=1e-3)
    assert set(found["retest"]["shoulder-flexion"]) == {
        "box_grade",
        "therapist_grade",
        "range_deg",
        "force_n",
    }
    assert findings("--within-days", 4)["reliability"]["retest"]["shoulder-flexion"]["force_n"]["arms"] == 13
    assert (
        findings("--within-days", 2)["reliability"]["between_examiners"]["shoulder-flexion"]["force_n"][
            "arms"
        ]
        == 12
    )


def test_a_box_that_is_right_gets_a_good_verdict_unless_the_people_are_simulated(tmp_path, lab):
    for name in ("real", "simulated"):
        with study(tmp_path / name, name == "simulated") as s:
            for patient in range(18):
                s.add(patient + 1, LABELS[patient % 6], LABELS[patient % 6])
    real, simulated = (
        json.loads(lab("agreement", "--archive", tmp_path / n)[1])["verdict"] for n in ("real", "simulated")
    )
    assert (real["code"], simulated["headline"][:16]) == ("good", "Simulated people")


@pytest.mark.parametrize("later", ["nothing", "agrees on the box", "is corrected on the laptop"])
def test_a_therapist_who_grades_at_random_gets_a_kappa_near_0(card, findings, lab, later):
    rng, box = np.random.default_rng(4), np.resize(LABELS, 90).tolist()
    with study(card) as s:
        for patient, label in enumerate(box, 1):
            s.add(
                patient, label, str(rng.choice(LABELS)), [("result", label)] * (later == "agrees on the box")
            )
    if later == "is corrected on the laptop":
        for path, label in list(zip(exam_files(card), box, strict=True))[:30]:
            assert lab("correct", path.name, "--archive", card, "--result", label)[0] == 0
    found = findings()
    assert (found["verdict"]["code"], abs(found["agreement"]["all"]["kappa"]) < 0.2) == ("no_skill", True)


def test_discarding_a_wrong_push_on_the_laptop_does_not_raise_agreement(card, findings, lab):
    with study(card) as s:
        s.add(1, "5", "3")
    assert lab("correct", exam_files(card)[0].name, "--archive", card, "--repetition", 3, "--discard")[0] == 0
    whole = findings()["agreement"]["all"]
    assert (whole["exact"], whole["false_fives"]) == (0, 1)


def test_an_answer_or_an_ok_is_never_counted_as_agreement(card, lab, findings):
    with study(card) as s:
        for patient in range(1, 13):
            s.add(
                patient, (*LIFTED, break_test(), ("held", 3, "full")), later=[("result", "5")], mode="grade"
            )
            s.add(patient, "4", later=[("result", "4")], mode="grade", side="right")
        s.add(1, None, "3", mode="grade", test="elbow-flexion")
    status, out, err = lab("agreement", "--archive", card)
    assert (status, out, err.count("\n"), 'mode = "collect"' in err) == (2, "", 1, True)
    with study(card) as s:
        s.add(30, (*LIFTED, break_test(), ("held", 3, "full")), "5")
        s.add(31, "4", "4", [("cancel",)])
    found = findings()
    assert (found["exams"], json.loads((card / "agreement/metrics.json").read_text())) == (27, found)
    assert found["agreement"]["all"]["confusion"][5] == [0, 0, 0, 1, 0, 0, 0]
    assert found["left_out"] == {
        "whose grade rests on the therapist's own answer": 12,
        "with no blind grade": 13,
        "cancelled on the box": 1,
    }


@pytest.mark.parametrize(
    ("pairs", "code"),
    [
        ([("0", "0"), ("0", "0"), ("2+", "2+"), (">3", "3"), (">3", "4")], "weak"),
        ([("0", "0"), ("2+", "2+"), ("5", "5"), (None, "4")], "weak"),
        ([("0", "0"), ("2+", "2+"), ("5", "5"), ("4", "4"), (None, "4")], "good"),
    ],
    ids=["every 4 is missed", "a quarter is withheld", "a fifth is withheld"],
)
def test_a_high_kappa_is_not_enough(card, findings, pairs, code):
    with study(card) as s:
        for patient, (box, therapist) in enumerate(pairs * 6, 1):
            s.add(patient, box, therapist)
    found = findings()
    assert (found["agreement"]["all"]["ci95"][0] > 0.7, found["verdict"]["code"]) == (True, code)


def test_unaffected_arms_do_not_carry_the_verdict(card, findings):
    rng = np.random.default_rng(5)
    with study(card) as s:
        for patient in range(1, 41):
            s.add(patient, *map(str, rng.choice(LABELS[:3], 2)))
            s.add(patient, "5", "5", side="right")
    assert findings()["verdict"]["code"] == "good"
    rows = "".join(f"{patient};L;{50 + patient};F;2,5\n" for patient in range(1, 41))
    (card / "patients.csv").write_text(
        f"Study\nPatient;Affected side;Age;Sex;Weeks since stroke\n{rows}", "utf-16"
    )
    found = findings()
    assert (found["verdict"]["code"], found["agreement"]["by_arm"]["unaffected"]["exact"]) == ("no_skill", 1)
    assert found["patients"]["age"]["quartiles"][1] == 70.5
    assert (found["patients"]["sex"], found["patients"]["weeks_since_stroke"]["quartiles"][0]) == (
        {"female": 40},
        2.5,
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("patient,name\n1,Ann", "has a column 'name'"),
        ("patient,age\n1,170", "line 2: column age has '170'"),
        ("patient,age\n1,old", "line 2: column age has 'old'"),
        (
            "patient,affected_side\n1,lefft",
            "line 2: column affected_side has 'lefft', which is not left or right",
        ),
        ("patient,sex\n1,f\n1,m", "line 3: patient 1 is there twice"),
        ("patient,sex\nAnn,f", "line 2: 'Ann' is not a patient"),
        ("patient,sex\nffff-1,f", "no boxes match patient ffff-1"),
        ("number,sex\n1,f", "has no column 'patient'"),
    ],
)
def test_a_bad_table_of_patients_gets_one_line(card, lab, content, words):
    with study(card) as s:
        s.add(1, "4", "4")
    (card / "patients.csv").write_text(content)
    status, _, err = lab("agreement", "--archive", card)
    assert (status, err.count("\n"), "patients.csv" in err, words in err) == (2, 1, True, True), err


def test_the_report_prints(card, findings):
    with study(card) as s:
        for patient, label in enumerate([*ITEMS] * 2, 1):
            for day, examiner in ((0, 1), (1, 1), (1, 2)):
                s.add(patient, label, "4", day=day, examiner=examiner)
    findings()
    text = " ".join(printed(card / "agreement/report.html"))
    assert all(
        words in text
        for words in ("54 exams are compared", "By force", "6 of 6", "Between examiners", "Force, N 6")
    )


def test_the_table_of_exams_keeps_the_two_opinions_apart(card, lab, tmp_path):
    with study(card) as s:
        s.add(1, "4", "3+", [("result", "4-")], examiner=2)
        s.add(1, (*LIFTED, break_test(), ("held", 3, "full")), mode="grade", side="right", source=None)
        s.add(2, (*SHOWN, Move(no_emg="flat")), "2")
    (card / "patients.csv").write_text("patient,affected_side,age\n1,left,61")
    assert lab("export", "--archive", card, "--per", "exam", "--out", tmp_path / "out")[0] == 0
    table = pd.read_csv(tmp_path / "out/exams.csv", dtype=str).fillna("")
    expected = {
        "box_alone_label": ["4", "3", ""],
        "box_at_least": ["0", "1", ""],
        "box_basis": ["force", "scale", ""],
        "box_withheld": ["", "", "flat"],
        "therapist_blind_label": ["3+", "", "2"],
        "therapist_blind_grade": ["3", "", "2"],
        "therapist_answer_label": ["", "5", ""],
        "chart_label": ["4-", "5", "2"],
        "examiner": ["2", "", ""],
        "affected_arm": ["1", "0", ""],
        "affected_leg": ["", "", ""],
        "exam_date": ["2026-03-02", "", "2026-03-02"],
        "peak_force_n": ["60.0", "", ""],
    }
    assert table[list(expected)].to_dict("list") == expected
    dictionary = pd.read_csv(tmp_path / "out/exams-dictionary.csv")
    assert (dictionary.shape[1], dictionary.iloc[:, 0].tolist()) == (18, list(table))
    assert dictionary.iloc[:, 0].str.fullmatch("[a-z][a-z_]{1,25}").all()
    for script in ("exams.R", "exams.sps"):
        assert all(name in (tmp_path / "out" / script).read_text() for name in table)
    assert (
        "--per exam is a table"
        in lab("export", "--archive", card, "--per", "exam", "--format", "bids", "--out", tmp_path / "b")[2]
    )


RIGHT = [("0", "0"), ("2+", "2+"), ("4", "4"), ("5", "5")]


@pytest.mark.parametrize(("patients", "code"), [(MIN_PEOPLE - 1, "too_little_data"), (30, "good")])
def test_many_exams_of_few_patients_earn_no_verdict(card, findings, patients, code):
    with study(card) as s:
        for index, (box, therapist) in enumerate(RIGHT * 15):
            s.add(1 + index % patients, box, therapist)
    assert findings()["verdict"]["code"] == code


def test_a_low_kappa_is_weak_though_nothing_is_withheld_and_every_4_and_5_is_matched(card, findings):
    pairs = [*RIGHT, ("5", "2+"), ("0", "0"), ("4", "0"), ("0", "3")]
    with study(card) as s:
        for patient, (box, therapist) in enumerate(pairs * 6, 1):
            s.add(patient, box, therapist)
    found = findings()
    assert (0 < found["agreement"]["all"]["ci95"][0] < 0.6, found["verdict"]["code"]) == (True, "weak")


def test_a_cancelled_exam_counts_for_neither_agreement_nor_reliability(card, findings):
    with study(card) as s:
        for patient, (box, therapist) in enumerate(RIGHT, 1):
            s.add(patient, box, therapist)
            s.add(patient, box, therapist, later=[("cancel",)], day=1)
            s.add(patient, box, therapist, day=2)
    found = findings()
    assert (found["left_out"], found["agreement"]["all"]["exams"]) == ({"cancelled on the box": 4}, 8)
    assert found["reliability"]["retest"]["shoulder-flexion"]["box_grade"]["arms"] == 4


def test_a_new_holder_of_a_number_is_not_taken_for_the_patient_whom_a_model_was_trained_on(box, laptop):
    box.take(7, "4"), box.take(7, "4", is_new=True)
    laptop("pull", box)
    archive = Archive(laptop.folder)
    cases = [case_of(each) for each in archive.open_each(archive.select())]
    model = SimpleNamespace(metadata={"trained_on": [patient_key(cases[0].patient.id)]})
    assert [_obstacle(each, "4", model, None) for each in cases] == [TRAINED_ON, None]


@pytest.mark.parametrize(
    ("items", "label"),
    [
        ((*SHOWN, "attempt", Tries(fault="flat"), ("felt", 2, "yes")), None),
        ((*SHOWN, Move(60, no_emg="flat"), ("unaided", 2, "yes")), None),
        ((*VOUCHED, "resisted", Move(no_emg="flat"), ("held", 3, "full")), None),
        ((*VOUCHED, "resisted", Move(no_emg="flat", force=150)), "5"),
        ((*VOUCHED, Move(), "resisted", break_test(), ("held", 4, "full")), "3"),
    ],
)
def test_a_grade_that_rests_on_an_answer_is_not_the_boxs_own(card, items, label):
    with study(card) as s:
        s.add(1, items)
    archive = Archive(card)
    (corrected,) = archive.open_each(archive.select())
    assert corrected.exam.conclusion.label
    assert case_of(corrected).box.label == label
