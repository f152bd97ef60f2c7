"""`mmtlab intent train`, and its models on the box."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.kernel_ridge import KernelRidge

from helpers.attempts import INTENT, attempts, heard, of_samples
from helpers.recordings import MUSCLES, with_a_hole
from helpers.scripted_box import rig
from mmtbox import Recording, Settings, analyse, load_model, read_exams, read_recording
from mmtbox.cli import main as mmtbox
from mmtbox.core.streams import Block, emg_stream
from mmtbox.formats.recording import write_recording
from mmtbox.sim.faults import with_fault
from mmtbox.sim.navigation import Wish
from mmtbox.sim.patient import random_person
from mmtbox.sim.scenarios import simulate_attempts, therapist_for
from mmtlab.cli import main as mmtlab
from mmtlab.tasks.intent.kelm import HeldOutError, fit_kelm, screen_features
from mmtlab.tasks.intent.training import train
from mmtlab.tasks.intent.trials import Trials, index_trials
from mmtlab.tasks.intent.validation import TUNERS

pytestmark = pytest.mark.usefixtures("short_searches")

MOVEMENTS = INTENT.intent.movements


@pytest.fixture(scope="module")
def collected(tmp_path_factory):
    """Three people's prompted movements from the box, and the model that they train."""
    folder = tmp_path_factory.mktemp("intent")
    for patient in (1, 2, 3):
        rng = np.random.default_rng(patient)
        with rig(folder, simulate_attempts(random_person(rng), rng, [0, 1, 2] * 2), INTENT) as r:
            r.therapist = therapist_for(r.bench, r.box, Wish(patient))
            r.therapist.examine()
    options = ["--archive", str(folder), "--out", str(folder / "out"), "--compare", "--model", "kelm"]
    assert mmtlab(["intent", "train", *options]) == 0
    return folder


@pytest.fixture(scope="module")
def model(collected):
    return load_model(collected / "out/model.onnx")


@pytest.fixture(scope="module")
def real(reference_data, tmp_path_factory):
    out, index = tmp_path_factory.mktemp("real"), reference_data / "deltoid-trials/index.csv"
    assert mmtlab(["intent", "train", "--index", str(index), "--out", str(out)]) == 0
    return out


def test_real_trials_are_named_from_their_first_eighth(real, reference_data):
    metrics = json.loads((real / "metrics.json").read_text())
    right = {key: round(18 * share) for key, share in metrics["accuracy"].items()}
    assert list(right) == ["1/8", "1/4", "1/2", "1"]
    assert right["1/8"] >= 17
    assert min(right.values()) >= 16
    assert "Held out by trial" in (real / "report.html").read_text()
    streamed, model = metrics["streamed"], load_model(real / "model.onnx")
    assert streamed["right"] >= 15
    assert streamed["wrong"] == 0
    # The box's own code must hear what training said that it would.
    index = pd.read_csv(reference_data / "deltoid-trials/index.csv")
    firsts = [
        analyse(read_recording(reference_data / "deltoid-trials" / name), model=model)
        for name in index.recording
    ]
    assert sum(not each for each in firsts) == streamed["missed"]
    for row, found in zip(index.itertuples(), firsts, strict=True):
        assert [each.movement for each in found[:1] if not each.fault] in ([], [row.movement])
        assert all(-0.7 < each.start_s - row.start_s < 0.4 for each in found[:1])


def test_shuffled_labels_give_chance(reference_data):
    data = index_trials(reference_data / "deltoid-trials/index.csv", Settings())
    labels = np.random.default_rng(0).permutation([trial.movement for trial in data.trials]).tolist()
    shuffled = [replace(trial, movement=label) for trial, label in zip(data.trials, labels, strict=True)]
    metrics = train(Trials("shuffled", shuffled), 0).metrics
    assert np.mean(list(metrics["accuracy"].values())) < 0.45
    assert metrics["verdict"]["code"] == "no_skill"


def test_kelm_is_kernel_ridge_and_its_shortcut_is_real_cross_validation():
    rng = np.random.default_rng(0)
    labels, people = np.arange(30) % 3, np.arange(30) // 6
    candidates = rng.normal(size=(30, 4, 5)) + 3 * labels[:, None, None] * np.array([1, 0, 1, 0])[:, None]
    kelm, targets = fit_kelm(candidates, labels, 3, people, TUNERS["sparrow"], 0), np.eye(3)[labels]
    assert set(kelm.columns // 5) == {0, 2}
    ridge = KernelRidge(alpha=1 / kelm.penalty, kernel="rbf", gamma=kelm.terms.gamma)
    rows, unseen = kelm.scaled(candidates), rng.normal(size=(10, 4, 5))
    assert kelm.scores(unseen) == pytest.approx(ridge.fit(rows, targets).predict(kelm.scaled(unseen)))
    for groups in (people, np.arange(30)):
        off = [
            ridge.fit(rows[groups != g], targets[groups != g]).predict(rows[groups == g])
            - targets[groups == g]
            for g in set(groups)
        ]
        assert HeldOutError(rows, targets, groups)(kelm.search.best) == pytest.approx(
            np.sqrt(np.square(off).mean())
        )


def test_screening_leaves_the_papers_choice_only_for_a_clearly_greater_dispersion():
    labels = np.arange(60) % 2
    candidates = np.random.default_rng(0).normal(0, 0.1, (60, 2, 1)).repeat(5, axis=2)
    candidates[:, :, 3:] += 0.1 * labels[:, None, None]
    assert screen_features(candidates, labels) == [0, 3]
    candidates[:, :, 1] *= 3
    candidates[:, :, 4] += labels[:, None]
    assert screen_features(candidates, labels) == [1, 4]


def test_prompted_movements_train_a_model_held_out_by_person(collected):
    assert [[each.intended for each in exam.attempts] for exam in read_exams(collected)] == [
        [*MOVEMENTS] * 2
    ] * 3
    metrics = json.loads((collected / "out/metrics.json").read_text())
    assert (metrics["held_out"], metrics["trials"], metrics["simulated"]) == ("person", 18, True)
    rivals = {"SSA-KELM", "GA-KELM", "PSO-KELM", "SA-KELM", "SVM", "Naive Bayes", "BPNN", "ELM", "LDA"}
    assert metrics["comparison"].keys() - {"LSTM"} == rivals | {"KELM, untuned"}
    assert "Tuned against untuned KELM" in (collected / "out/report.html").read_text()
    assert min(each["1"] for each in metrics["comparison"].values()) > 0.6


def test_the_deployed_model_answers_early_refines_and_replays(lab, collected, model, tmp_path, capsys):
    write_recording(attempts([2, 0]), tmp_path / "recording")
    assert "does not offer intent" in lab("deploy", collected / "out", tmp_path)[2]
    run = [
        "run",
        "--task",
        "intent",
        "--simulate",
        tmp_path / "recording",
        "--speed",
        0,
        "--data-dir",
        tmp_path,
    ]
    assert mmtbox([*map(str, run), "--json"]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    first = [line for line in lines if line["number"] == 1]
    assert [len(line["decisions"]) for line in first[:3]] == [1, 2, 3]
    assert first[0]["end_s"] - first[0]["start_s"] == pytest.approx(dict(model.looks)["1/8"], abs=0.005)
    assert [(line["movement"], line["flags"]) for line in lines if line["over"]] == [
        ("raising the hand", ["demo"]),
        ("eating", ["demo"]),
    ]
    (exam,) = read_exams(tmp_path)
    assert [each.to_json()["decisions"] for each in exam.attempts] == [
        x["decisions"] for x in lines if x["over"]
    ]
    assert analyse(exam) == list(exam.attempts)
    assert lab("report", "--archive", tmp_path)[0] == 0
    assert "<strong>raising the hand</strong>" in next(tmp_path.glob("reports/*simulated.html")).read_text()
    lab("correct", exam.id, "--archive", tmp_path, "--attempt", 1, "--movement", "Eating")
    lab("export", "--archive", tmp_path, "--task", "intent", "--out", tmp_path)
    assert pd.read_csv(tmp_path / "attempts.csv").loc[0, ["intended", "movement"]].tolist() == [
        "eating",
        "raising the hand",
    ]


@given(block_s=st.floats(0.003, 3))
def test_results_do_not_depend_on_block_size(model, block_s):
    recording = attempts([1])
    assert heard(recording, model, block_s) == heard(recording, model, 4)


def test_a_movement_unlike_any_in_training_is_unsure(model):
    emg_mv = np.random.default_rng(0).normal(0, 0.005, (6000, 3))
    emg_mv[2000:4000] *= 60
    assert {(each.movement, each.unsure) for each in heard(of_samples(emg_mv), model)} == {(None, True)}


def test_a_bad_signal_names_no_movement(model):
    recording = attempts([0])
    broken = next(each for each in heard(with_a_hole(recording, 4.9, 5), model) if each.over)
    assert (broken.movement, broken.withheld) == (None, "sEMG board: lost samples")
    recording.streams["emg"][0].values[:, 1] = 0
    assert {(each.movement, each.withheld) for each in heard(recording, model)} == {
        (None, "middle: flat signal")
    }


@pytest.mark.parametrize(
    ("trouble", "size"), [("hum at 60 Hz", 40), ("stimulation", 500), ("swaying lead", 500), ("taps", 1000)]
)
def test_what_is_not_a_muscle_names_no_movement(model, trouble, size):
    still = of_samples(np.random.default_rng(0).normal(0, 0.005, (10_000, 3)))
    found = heard(with_fault(still, trouble, size, [(4, 7)]), model)
    assert found
    assert [each for each in found if each.decisions or not each.withheld] == []


def test_a_model_for_other_muscles_is_refused(lab, collected, tmp_path):
    (tmp_path / "box.toml").write_text('[emg]\nmuscles = ["biceps", "anterior"]\n')
    status, _, err = lab("deploy", collected / "out", tmp_path, "--config", tmp_path / "box.toml")
    assert (status, "needs sEMG from middle, posterior" in err) == (2, True)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,eat,,\nb,Eat,,", "only the movement 'eat'"),
        ("a,eat,,\nb,eat,,\nc,wave,,", "'wave' has one trial"),
        ("a,eat,,\nb,eat,,\nc,wave,,\nslow,wave,,", "line 5: has a rate of 1000 Hz"),
        ("a,eat,,\nb,eat,,\nc,wave,,\nother,wave,,", "line 5: has channels biceps, middle, posterior"),
        ("a,eat,,\nnone such,wave,,", "line 3: "),
        ("a,eat,4000,6000", "not a part of that recording"),
        ("a,eat,4,", "column end_s is empty"),
        ("a,,4,6", "column Movement is empty"),
    ],
)
def test_a_bad_index_gets_one_line(lab, tmp_path, rows, message):
    (run,) = attempts([0]).streams["emg"]
    runs = dict.fromkeys("abc", run) | {
        "slow": Block(emg_stream(MUSCLES, 1000), 0, 0.001, run.values[::2]),
        "other": replace(run, stream=emg_stream(("biceps", *MUSCLES[1:]), 2000)),
    }
    for name in runs.keys() & {line.split(",")[0] for line in rows.split("\n")}:
        write_recording(Recording({"emg": (runs[name],)}), tmp_path / name)
    (tmp_path / "index.csv").write_text(f"Recording,Movement,start_s,end_s\n{rows}\n")
    status, _, err = lab("intent", "train", "--index", tmp_path / "index.csv", "--out", tmp_path / "out")
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


def test_an_index_finds_folders_as_windows_names_them(tmp_path):
    for number in range(4):
        write_recording(attempts([number % 2]), tmp_path / "Day 1" / f"试验\uff08{number}\uff09")
    rows = "".join(f"day 1\\试验\uff08{number}\uff09;{'ab'[number % 2]};3,9;6\n" for number in range(4))
    (tmp_path / "index.csv").write_text(f"recording;movement;start_s;end_s\n{rows}", encoding="gbk")
    trials = index_trials(tmp_path / "index.csv", Settings(), "gbk").trials
    assert [(trial.movement, np.ptp(trial.marked)) for trial in trials] == [("a", 4200), ("b", 4200)] * 2
