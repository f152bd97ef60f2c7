"""`mmtlab train`, from its input to the files that it writes."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from helpers.cards import exam_files, make_real, tree
from helpers.models import SIGNAL
from helpers.paths import ROOT
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import load_model, read_exams
from mmtbox.core.errors import ModelError
from mmtbox.core.settings import SignalSettings
from mmtlab.archive.archive import Archive
from mmtlab.tasks.strength.from_archive import archive_table

SCRIPT = ROOT / "scripts" / "train_offline.py"


def train_on(lab, folder, frame, *options):
    frame.to_csv(folder / "t.csv", index=False)
    command = (
        "train",
        "--table",
        folder / "t.csv",
        "--label",
        "y",
        "--person",
        "who",
        "--out",
        folder / "out",
    )
    status, out, err = lab(*command, *options)
    assert status == 0, err
    return json.loads(out)


def learnable(people, noise=0.15):
    rng = np.random.default_rng(0)
    who = np.arange(people).repeat(6)
    x = rng.uniform(2, 5, people)[who] + rng.normal(0, 0.2, len(who))
    y = np.clip(x + rng.normal(0, noise, len(who)), 2, 5).round()
    return pd.DataFrame({"who": who, "x": x, "noise": rng.normal(size=len(who)), "y": y})


def test_the_real_table_beats_the_papers_svr_on_unseen_people(lab, tmp_path, reference_data):
    table = reference_data / "exertion-table.csv"
    status, out, err = lab(
        "train", "--table", table, "--label", "rpe", "--person", "Person", "--out", tmp_path
    )
    metrics = json.loads(out)
    assert (status, metrics["people"], metrics["repetitions"]) == (0, 5, 1003)
    assert metrics["by_person"]["r2"] > 0.21
    assert metrics["random_split"]["r2"] > 0.7
    assert metrics["baseline"]["r2"] < 0
    assert "Too little data" in err
    assert "emg_zc is constant" in err
    with pytest.raises(ModelError, match="not for the box: it needs 'rep_length'"):
        load_model(tmp_path / "model.onnx")


def test_features_that_only_identify_the_person_score_about_zero(lab, tmp_path):
    rng = np.random.default_rng(0)
    who = np.arange(30).repeat(5)
    frame = pd.DataFrame(rng.normal(size=(30, 8))[who] + rng.normal(0, 0.02, (150, 8))).add_prefix("f")
    metrics = train_on(lab, tmp_path, frame.assign(who=who, y=rng.integers(2, 6, 30)[who]))
    assert -0.4 < metrics["by_person"]["r2"] < 0.1
    assert metrics["random_split"]["r2"] > 0.8
    assert metrics["verdict"]["code"] == "no_skill"


def test_a_good_model_is_called_so_and_its_interval_holds(lab, tmp_path):
    frame = learnable(40).assign(visit=[1, 1, 1, 2, 2, 2] * 40)
    metrics = train_on(lab, tmp_path, frame, "--model", "svr", "--exam", "visit")
    assert metrics["verdict"]["code"] == "good"
    assert next(iter(metrics["importance"])) == "x"
    assert metrics["interval"]["achieved"] == pytest.approx(0.9, abs=0.04)
    best = frame.groupby(["who", "visit"])["y"].max().unstack()
    assert metrics["retest"]["arms"] == 40
    assert metrics["retest"]["label"]["sem"] == pytest.approx((best[1] - best[2]).std() / 2**0.5, rel=0.05)
    assert metrics["retest"]["score"]["icc"] > 0.9


def test_compare_judges_all_six_and_the_report_stands_alone(lab, tmp_path):
    frame = learnable(5).rename(columns={"x": "<b>$x_{</b> 肌"})
    frame["who"] = frame["who"].map("<script>{}".format)
    metrics = train_on(lab, tmp_path, frame, "--compare", "--model", "ordinal", "--random-split", "70/30")
    models, anova = metrics["comparison"]["models"], metrics["comparison"]["anova"]
    assert list(models) == ["pso-svr", "svr", "forest", "bpnn", "pso-bpnn", "ordinal"]
    assert models["ordinal"]["by_person"]["r2"] == metrics["by_person"]["r2"]
    assert (anova["by_person"]["df"], anova["random_split"]["df"]) == ([5, 20], [5, 45])
    assert len(anova["by_person"]["pairs"]) == 15
    html = (tmp_path / "out/report.html").read_text()
    for title in (
        "Predicted against",
        "Fit in training",
        "Confusion",
        "Bland-Altman",
        "each person",
        "importance",
        "tree count",
    ):
        assert title in html
    assert not any(text in html for text in ("<script", "<b>", "http:", "https:"))


def test_exams_graded_by_button_train_a_model_that_the_box_uses(lab, card, tmp_path):
    status, out, _ = lab("train", "--archive", card, "--out", tmp_path / "out")
    metrics = json.loads(out)
    assert (status, metrics["people"], metrics["repetitions"], metrics["simulated"]) == (0, 4, 13, True)
    assert metrics["left_out"] == {
        "withheld repetitions": 1,
        "discarded repetitions": 1,
    }
    assert metrics["agreement"]["shown"]["within_one"] == 1
    grades = []
    for model in (None, load_model(tmp_path / "out/model.onnx")):
        with rig(tmp_path / "next", lifts((90, 1), (88, 2)), model=model) as r:
            r.therapist.examine()
            grades.append(r.shown[1].grade)
    assert grades == [4, 5]
    assert "demo" in r.shown[1].flags
    low, high = r.shown[1].score_interval
    assert r.shown[1].score - low == pytest.approx(metrics["interval"]["half_width"], abs=0.002)
    assert high <= 5


def test_features_come_from_the_raw_samples_whatever_was_stored(card):
    stored = next(read_exams(card)).repetitions[1]
    table = archive_table(Archive(card), SIGNAL)
    assert table.rows[1].tolist() == [stored.features[name] for name in table.features]
    paper = archive_table(
        Archive(card), SignalSettings(filter="butterworth", orientation="fusion", features="paper24")
    )
    assert paper.rows.shape == (13, 24)
    assert paper.rows[1, paper.features.index("middle_rms_mv")] == stored.muscles["middle"]["rms_mv"]


def test_simulated_exams_never_join_real_ones(card):
    for path in exam_files(card)[:4]:
        make_real(path)
    table = archive_table(Archive(card), SIGNAL)
    assert (table.simulated, len(table.rows), table.left_out["simulated exams"]) == (False, 8, 2)


def test_the_seed_alone_decides_the_files(lab, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    options = ["--simulated", "3", "--seed", "5", "--muscles", "biceps,Triceps", "--out"]
    _, printed, _ = lab("train", *options, tmp_path / "first")
    one_core = os.environ | {"PYTHONHASHSEED": "1", "LOKY_MAX_CPU_COUNT": "1"}
    subprocess.run([sys.executable, SCRIPT, *options, tmp_path / "again"], check=True, env=one_core)
    first = tree(tmp_path / "first")
    assert first == tree(tmp_path / "again")
    assert first.keys() == {"model.onnx", "model.md", "metrics.json", "report.html"}
    assert b"DEMO" in first["model.md"]
    assert b"DEMO" in first["report.html"]
    assert b"Raw and filtered sEMG" in first["report.html"]
    assert first["metrics.json"].decode() == printed
    assert load_model(tmp_path / "first/model.onnx").muscles == ("biceps",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--simulated", "1"], "from 2 to"),
        (["--simulated", "3", "--seed", "-1"], "--seed"),
        (["--simulated", "3", "--filter", "kalman"], "savgol"),
        (["--simulated", "3", "--label", "x"], "goes with --table"),
        (["--table", "t.csv"], "needs --label"),
        (["--archive", "nowhere"], "no such folder"),
        ([], "required"),
    ],
)
def test_bad_options_get_one_line(lab, tmp_path, options, message):
    status, out, err = lab("train", *options, "--out", tmp_path / "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "out").exists()


def test_an_out_that_is_a_file_is_left_alone(lab, tmp_path):
    (tmp_path / "out").write_text("mine")
    assert "cannot be written" in lab("train", "--simulated", 3, "--out", tmp_path / "out")[2]
    assert tree(tmp_path) == {"out": b"mine"}


def test_a_failed_write_keeps_the_old_model(lab, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.onnx").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    assert "No space left" in lab("train", "--simulated", 2, "--model", "svr", "--out", tmp_path)[2]
    assert tree(tmp_path) == {"model.onnx": b"old"}


def test_the_base_install_is_told_what_to_add(tmp_path):
    script = (
        "import sys; sys.modules.update(dict.fromkeys('sklearn onnx tqdm joblib jinja2'.split()))\n"
        "from mmtlab.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "train", "--simulated", "2", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "install the laptop program" in done.stderr
