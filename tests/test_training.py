"""Training on simulated people, and the files that it writes."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mmtbox.errors import ModelError
from mmtbox.grading.grader import Grader
from mmtbox.grading.model import load_model
from mmtbox.settings import Settings, SignalSettings
from mmtbox.sim.patient import Person, simulate_exam
from mmtlab import svr
from mmtlab.cli import main
from mmtlab.onnx_export import export
from mmtlab.simulated import simulated_table

SCRIPT = Path(__file__).parents[1] / "scripts" / "train_offline.py"


@pytest.fixture(scope="module")
def table():
    return simulated_table(6, 0, SignalSettings())


def train(out, *options):
    return main(["train", "--simulated", "3", "--out", str(out), *options])


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_onnx_matches_scikit_learn_on_unseen_rows(table):
    pipeline = svr.fit(table)
    rows = table.rows + np.random.default_rng(0).normal(0, table.rows.std(axis=0), table.rows.shape)
    assert export(pipeline, table, {}, 0).predict(rows) == pytest.approx(pipeline.predict(rows), abs=1e-3)


def test_an_export_that_disagrees_on_any_row_is_refused(table, monkeypatch):
    pipeline = svr.fit(table)
    scores = pipeline.predict(table.rows)
    scores[scores.argsort()[-2]] += 0.002  # a row that is not among the test vectors
    monkeypatch.setattr(pipeline, "predict", lambda rows: scores)
    with pytest.raises(ModelError, match="exported model"):
        export(pipeline, table, {}, 0)


def test_errors_by_hand():
    figures = svr.errors(np.array([2.0, 3, 4, 5]), np.array([3.0, 3, 3, 7]))
    assert figures == pytest.approx({"r2": 1 - 6 / 5, "rmse": 1.5**0.5, "mae": 1, "mbe": 0.5}, abs=1e-4)


def test_by_person_does_not_reward_recognising_people(table):
    rng = np.random.default_rng(0)
    people = np.repeat(np.arange(10), 10)
    fingerprints = rng.normal(size=(10, len(table.features)))
    meaningless = replace(
        table, rows=fingerprints[people], grades=rng.uniform(2, 5, 10)[people], people=people
    )
    figures = svr.validate(meaningless, 0)
    assert figures["random_split"]["r2"] > 0.8
    assert figures["by_person"]["r2"] < 0.3


def test_the_seed_alone_decides_the_files(tmp_path, capsys):
    assert train(tmp_path / "first", "--seed", "5") == 0
    printed = json.loads(capsys.readouterr().out)
    assert train(tmp_path / "other", "--seed", "6") == 0
    command = [sys.executable, SCRIPT, "--simulated", "3", "--seed", "5", "--out", tmp_path / "again"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONHASHSEED": "1"})

    first = files_in(tmp_path / "first")
    assert first == files_in(tmp_path / "again")
    assert first["model.onnx"] != files_in(tmp_path / "other")["model.onnx"]
    assert first.keys() == {"model.onnx", "metrics.json", "model.md"}
    assert b"DEMO" in first["model.md"]
    assert json.loads(first["metrics.json"]) == printed
    assert (printed["simulated"], printed["people"], printed["repetitions"]) == (True, 3, 15)
    assert printed["by_person"].keys() == printed["random_split"].keys() == {"r2", "rmse", "mae", "mbe"}


def test_without_out_the_starter_is_replaced(tmp_path):
    assert main(["train", "--simulated", "2"], starter_dir=tmp_path) == 0
    assert files_in(tmp_path).keys() == {"starter.onnx", "README.md"}
    assert load_model(tmp_path / "starter.onnx").sha256.encode() in files_in(tmp_path)["README.md"]


@pytest.mark.parametrize(
    ("features", "count", "emg_filter", "orientation"),
    [
        ("paper21", 21, "savgol", "complementary-2024"),
        ("paper24", 24, "butterworth", "complementary-2025"),
        ("default", 8, "savgol", "fusion"),
    ],
)
def test_the_papers_methods_train_and_grade(tmp_path, features, count, emg_filter, orientation):
    assert train(tmp_path, "--features", features, "--filter", emg_filter, "--orientation", orientation) == 0
    model = load_model(tmp_path / "model.onnx")
    grader = Grader(Settings(), "seated", model)
    assert grader.settings.signal == SignalSettings(
        filter=emg_filter, orientation=orientation, features=features
    )
    free, resisted = grader.run(
        simulate_exam(Person(strength=5), np.random.default_rng(0), repetitions=2).recording.events()
    )
    assert len(free.features) == len(model.features) == count
    assert free.grade == 3
    assert resisted.score > free.score


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--simulated", "1"], "from 2 to"),
        (["--simulated", "many"], "invalid int"),
        (["--seed", "-1"], "--seed is -1"),
        (["--filter", "kalman"], "savgol"),
        (["--bogus"], "--bogus"),
    ],
)
def test_bad_options_get_one_line(tmp_path, capsys, options, message):
    assert train(tmp_path / "out", *options) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert not (tmp_path / "out").exists()


def test_an_out_that_is_a_file_is_left_alone(tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert train(tmp_path / "out") == 2
    assert "cannot be written" in capsys.readouterr().err
    assert files_in(tmp_path) == {"out": b"mine"}


def test_a_failed_write_keeps_the_old_model(tmp_path, capsys, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.onnx").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    assert train(tmp_path) == 2
    assert "No space left" in capsys.readouterr().err
    assert files_in(tmp_path) == {"model.onnx": b"old"}


def test_the_base_install_is_told_what_to_add(tmp_path, capsys, monkeypatch):
    for name in ("mmtlab.training", "mmtlab.onnx_export"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setitem(sys.modules, "skl2onnx", None)
    assert train(tmp_path) == 2
    assert "mmtbox[laptop]" in capsys.readouterr().err
