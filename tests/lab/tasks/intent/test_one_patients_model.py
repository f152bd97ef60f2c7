"""`mmtlab intent train --patient`, and a calibration on the laptop's pages."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers.attempts import INTENT, PATTERNS_MV, attempts, bursts, of_samples
from helpers.scripted_box import rig
from mmtbox import MmtError, Settings, analyse, load_model, read_exams, read_recording
from mmtbox.core.settings import SignalSettings
from mmtbox.formats.recording import write_recording
from mmtbox.sim.navigation import Wish
from mmtbox.sim.scenarios import therapist_for
from mmtbox.store.models import ModelStore, parse_model
from mmtlab.archive.archive import Archive
from mmtlab.cli import main as mmtlab
from mmtlab.reporting.history import Dossier, History, record_text
from mmtlab.tasks.intent import training
from mmtlab.tasks.intent.trials import index_trials
from mmtlab.tasks.intent.validation import Study

pytestmark = pytest.mark.usefixtures("short_searches")


def examine(folder, patient, side, movements, seed=0):
    with rig(folder, attempts(movements, seed), INTENT) as r:
        therapist_for(r.bench, r.box, Wish(patient, side)).examine()
    return max(read_exams(folder), key=lambda exam: exam.number)


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """Patient 1's right arm, then their left twice, then patient 2; and a model for patient 1."""
    folder = tmp_path_factory.mktemp("ward")
    examine(folder, 1, "right", [0])
    examine(folder, 1, "left", [0, 1, 2] * 2, 1)
    examine(folder, 1, "left", [0, 1, 2] * 2 + [0, 1], 2)
    examine(folder, 2, "left", [0])
    assert (
        mmtlab(["intent", "train", "--archive", str(folder), "--patient", "1", "--out", str(folder / "out")])
        == 0
    )
    return folder


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """One person's two sessions. In the second, one burst is clipped and one is of another movement."""
    folder, rows = tmp_path_factory.mktemp("index"), ["recording,person,session,movement,start_s,end_s"]
    for session, turns in enumerate(([0, 1, 2] * 2, [0, 1, 2, 0, 1, 0])):
        emg_mv = bursts([PATTERNS_MV[turn] for turn in turns], session)
        emg_mv[4000:5500] = emg_mv[4000:5500].clip(*(-0.2, 0.2) if session else (-9, 9))
        write_recording(of_samples(emg_mv), folder / f"s{session}")
        rows += [
            f"s{session},Ann,{session},{name},{4 + 4 * n},{5.5 + 4 * n}" for n, name in enumerate("abcabc")
        ]
    (folder / "index.csv").write_text("\n".join([*rows, "s0,Bob,0,a,4,5"]))
    return folder / "index.csv"


def test_it_learns_from_one_arm_and_is_judged_on_its_later_session(ward):
    metrics = json.loads((ward / "out/metrics.json").read_text())
    assert [metrics[key] for key in ("algorithm", "held_out", "trials", "tested")] == [
        "Sliding LDA",
        "later session",
        14,
        8,
    ]
    assert metrics["streamed"]["right"] == 8
    assert "1 left out: exams of the other side" in (ward / "out/report.html").read_text()


def test_the_calibration_reaches_the_page_its_text_and_the_export(lab, ward, tmp_path):
    assert lab("report", "--archive", ward, "--out", tmp_path)[0] == 0
    assert any(
        "named 2 of 2 right, 0 wrong, 0 unsure" in page.read_text() for page in tmp_path.glob("*.html")
    )
    archive = Archive(ward)
    assert "left: named 2 of 2 right" in record_text(History(Dossier.of(archive, archive.patient_named("1"))))
    assert lab("export", "--archive", ward, "--task", "intent", "--out", tmp_path)[0] == 0
    rows = pd.read_csv(tmp_path / "attempts.csv")
    assert (rows.calibrates.sum(), rows.right.count(), rows.right.sum()) == (14, 2, 2)


def test_the_box_and_replay_use_it_for_that_patient_and_side_only(lab, ward):
    model = load_model(ward / "out/model.onnx")
    other_side, own, _, other_patient = sorted(read_exams(ward), key=lambda exam: exam.number)
    assert [each.right for each in analyse(own, model=model)] == [True] * 6
    for exam in (other_side, other_patient):
        with pytest.raises(MmtError, match="is for another patient or side"):
            analyse(exam, model=model)
    assert lab("deploy", ward / "out", ward)[0] == 0
    for patient, side, named in ((1, "left", "touching the ear"), (1, "right", None), (2, "left", None)):
        exam = examine(ward, patient, side, [1], seed=5)
        assert ([each.movement for each in exam.attempts], bool(exam.model)) == ([named], bool(named))


@pytest.mark.parametrize("kind", ["lda", "kelm"])
def test_the_reports_answers_are_those_of_a_replay(index, kind):
    data = index_trials(index, Settings(), patient="ann")
    counts = training.train(data, 0, kind=kind).metrics["streamed"]
    assert [counts[word] for word in ("right", "wrong", "withheld")] == [4, 1, 1]
    first_session = training.train(replace(data, trials=data.trials[:6]), 0, kind=kind).files["model.onnx"]
    replayed = analyse(read_recording(index.parent / "s1"), model=parse_model(first_session, "model"))
    assert [each.movement for each in replayed] == [None, *"bcaba"]


def test_the_kelm_is_chosen_where_it_is_clearly_better(index, monkeypatch):
    monkeypatch.setattr(training, "on_all_cores", lambda jobs, _: [job() for job in jobs])
    monkeypatch.setattr("mmtbox.tasks.intent.discriminant.FARTHEST_RATIO", 0)
    data = index_trials(index, Settings(), patient="Ann")
    assert training.train(replace(data, trials=data.trials[:-1]), 0).metrics["algorithm"] == "SSA-KELM"


def test_no_session_is_judged_by_a_model_that_has_seen_it_or_a_later_one(index):
    trial = index_trials(index, Settings(), patient="Ann").trials[0]
    folds = Study([replace(trial, session=name) for name in ("10", "11", "12", "9", "9")], 0).folds
    assert [(list(train), list(test)) for train, test in folds] == [([0, 3, 4], [1]), ([0, 1, 3, 4], [2])]


def test_a_person_of_an_index_is_no_patient_of_a_box(lab, index, tmp_path):
    status, _, err = lab("intent", "train", "--index", index, "--patient", "Eve", "--out", tmp_path)
    assert (status, "names Ann, Bob, and not 'Eve'" in err) == (2, True)
    assert lab("intent", "train", "--index", index, "--patient", "Ann", "--out", tmp_path)[0] == 0
    with pytest.raises(MmtError, match="who is no patient of a box"):
        ModelStore(tmp_path).install([load_model(tmp_path / "model.onnx")], Settings())


def test_a_real_persons_later_session_is_named_unless_the_labels_are_shuffled(reference_data):
    settings = Settings(signal=SignalSettings(mains_hz=60))
    data = index_trials(reference_data / "intent-sessions/index.csv", settings, patient="P02")
    metrics = training.train(data, 0).metrics
    assert (metrics["algorithm"], metrics["verdict"]["code"]) == ("Sliding LDA", "good")
    assert (metrics["streamed"]["right"] >= 21, metrics["streamed"]["wrong"] <= 1) == (True, True)
    labels = np.random.default_rng(0).permutation([trial.movement for trial in data.trials]).tolist()
    shuffled = [replace(trial, movement=label) for trial, label in zip(data.trials, labels, strict=True)]
    assert training.train(replace(data, trials=shuffled), 0).metrics["verdict"]["code"] == "no_skill"
