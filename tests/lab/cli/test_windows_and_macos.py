"""The laptop's commands on Windows and macOS."""

import json
import os
import subprocess
import sys

import pytest

from helpers.paths import ROOT

LIKE_WINDOWS = {
    "PYTHONPATH": os.pathsep.join([str(ROOT / "tests/helpers/like_windows"), os.getenv("PYTHONPATH", "")]),
    "PYTHONIOENCODING": "cp437",
    "PYTHONWARNDEFAULTENCODING": "1",
}


def on_windows(folder, *command, status=0):
    done = subprocess.run(
        [sys.executable, "-m", *map(str, command)],
        cwd=folder,
        env=os.environ | LIKE_WINDOWS,
        capture_output=True,
        encoding="cp437",
    )
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def litter(top):
    for folder in [top, *(path for path in top.rglob("*") if path.is_dir())]:
        for name in [".DS_Store", "Thumbs.db", *(f"._{path.name}" for path in folder.iterdir())]:
            (folder / name).write_bytes(b"\0\5\x16\7Mac OS X")


def test_the_whole_loop(card, tmp_path):
    def lab(command):
        return on_windows(tmp_path, "mmtlab", *command.split())

    litter(card)
    count = len(json.loads(on_windows(tmp_path, "mmtbox", "exams", "--data-dir", card, "--json")))
    assert f"{count} copied" in lab("pull card --archive exams")
    litter(tmp_path / "exams")
    assert f"{count} already here" in lab("pull card --archive exams --verify")
    exam = sorted(tmp_path.glob("exams/boxes/*/exams/0*.sqlite"))[0]
    lab(f"correct {exam.name} --archive exams --repetition 1 --grade 3")
    assert "Patient 1" in (tmp_path / lab("report --archive exams").strip()).read_text()
    assert json.loads(lab("train --archive exams --model svr --out model"))["by_person"]["rmse"] >= 0
    litter(tmp_path / "model")
    assert "in use from the next exam on" in lab("deploy model card")
    for kind in ("bids", "recordings"):
        (tmp_path / kind).mkdir()
        litter(tmp_path / kind)
        lab(f"export --archive exams --format {kind} --out {kind}")
    lab("export --archive exams --out table.xlsx")
    recording = sorted(tmp_path.glob("recordings/*/0*"))[0]
    litter(recording)
    lab(f"import {recording} --out again")
    (tmp_path / "box.toml").write_text("exam.trust_model = true")  # as the exam was taken
    replays = [
        on_windows(tmp_path, "mmtbox", "replay", each, "--json", "--config", "box.toml")
        for each in (exam, recording, "again")
    ]
    labels = [[each["label"] for each in json.loads(text)["repetitions"]] for text in replays]
    assert labels[0] == labels[1] == labels[2] != []
    assert "kappa" in lab("agreement --archive exams")
    assert f"{count} cleared" in lab("clear card --archive exams")
    assert f"{count} exams, verified" in lab("backup --archive exams --out backup.zip")
    assert "1 exam erased" in lab("forget 4 --archive exams")
    assert "1 left out, as erased" in lab("restore backup.zip --archive exams")
    assert "48 exams" in lab("examples --archive exams")


@pytest.mark.parametrize("command", ["demo --speed 0", "run"])
def test_what_needs_linux_says_so(tmp_path, command):
    message = on_windows(tmp_path, "mmtbox", *command.split(), status=2)
    assert (message.count("\n"), "needs Linux" in message) == (1, True)


@pytest.mark.parametrize("command", ["demo", "run", "selftest", "status", "calibrate --kg 1"])
def test_on_a_mac_too(monkeypatch, capsys, command):
    from mmtbox.cli import main

    main(["exams", "--data-dir", "."])  # loads what would mind the disguise
    monkeypatch.setattr(sys, "platform", "darwin")
    assert (main(command.split()), "needs Linux" in capsys.readouterr().err) == (2, True)


def test_a_console_that_lacks_a_sign_gets_it_spelt_out(tmp_path):
    assert "4- - 2" in on_windows(tmp_path, "mmtbox", "replay", "4− – 2", status=2)
