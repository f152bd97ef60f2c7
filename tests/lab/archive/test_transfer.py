"""Pulling, clearing and deploying, with the box's real command at the other end of a pipe."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from helpers.cards import exam_files, tree
from helpers.paths import FIXTURES
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import load_model, read_exams
from mmtbox.cli import main as mmtbox
from mmtbox.link.transfer import _Session
from mmtlab.archive.archive import Archive

MODEL = FIXTURES / "model-v1.onnx"

# Stands in for ssh: passes one direction on, until it cuts the line or flips a bit at a given byte.
BAD_LINE = """
import os, subprocess, sys
direction, fault, at = sys.argv[1], sys.argv[2], int(sys.argv[3])
end = {"stdout" if direction == "down" else "stdin": subprocess.PIPE}
box = subprocess.Popen([sys.executable, "-m", "mmtbox", "transfer"], stderr=subprocess.DEVNULL, **end)
source, sink = (box.stdout.fileno(), 1) if direction == "down" else (0, box.stdin.fileno())
while chunk := bytearray(os.read(source, 4096)):
    if 0 <= at < len(chunk):
        if fault == "cut":
            os.write(sink, chunk[:at])
            break
        chunk[at] ^= 1
    at -= len(chunk)
    os.write(sink, chunk)
if direction == "down":
    box.kill()
else:
    box.stdin.close()
box.wait()
"""


@pytest.fixture
def bad_line(tmp_path, card):
    (tmp_path / "line.py").write_text(BAD_LINE)
    return lambda fault: (
        "box",
        "--data-dir",
        card,
        "--ssh",
        f"{sys.executable} {tmp_path / 'line.py'} {fault}",
    )


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "archive"


def pulled(archive):
    return sorted(archive.glob("boxes/*/exams/*"))


def in_use(card, capsys):
    capsys.readouterr()
    assert mmtbox(["model", "list", "--json", "--data-dir", str(card)]) == 0
    return json.loads(capsys.readouterr().out)[0]["sha256"]


def test_a_pull_copies_everything_once_and_changes_nothing_on_the_box(lab, card, archive):
    before = tree(card)
    assert lab("pull", card, "--archive", archive)[1].endswith(": 6 copied\n")
    assert [path.read_bytes() for path in pulled(archive)] == [path.read_bytes() for path in exam_files(card)]
    written = {path: path.stat().st_ino for path in archive.rglob("*.*")}
    assert lab("pull", card, "--archive", archive)[1].endswith(": 6 already here\n")
    assert {path: path.stat().st_ino for path in archive.rglob("*.*")} == written
    assert tree(card) == before


def test_a_card_in_a_reader_is_found_from_its_root(lab, card, archive, tmp_path):
    shutil.copytree(card, tmp_path / "rootfs '新'/var/lib/mmtbox")
    assert lab("pull", tmp_path / "rootfs '新'", "--archive", archive)[0] == 0
    assert len(pulled(archive)) == 6


@pytest.mark.parametrize("at", [5, 200, 700, 3000, 262_900, 500_000, 1_400_000])
def test_a_cut_pull_run_again_gives_the_same_archive(lab, card, archive, tmp_path, bad_line, at):
    status, _, err = lab("pull", *bad_line(f"down cut {at}"), "--archive", archive)
    assert (status, err.count("\n")) == (2, 1)
    assert "run the same command again" in err
    assert all(path.read_bytes() == (card / "exams" / path.name).read_bytes() for path in pulled(archive))
    lab("pull", card, "--archive", archive)
    lab("pull", card, "--archive", tmp_path / "uncut")
    assert tree(archive) == tree(tmp_path / "uncut")


def test_what_a_killed_pull_leaves_behind_is_tidied(lab, card, archive):
    lab("pull", card, "--archive", archive)
    whole, (box,) = tree(archive), archive.glob("boxes/*")
    receipt = next(box.glob("receipts/*"))
    receipt.rename(receipt.with_name(f".{receipt.name}.1.partial"))
    (box / "incoming").mkdir()
    (box / "incoming" / pulled(archive)[0].name).write_bytes(b"half")
    assert lab("pull", card, "--archive", archive)[1].endswith("5 already here, 1 copied\n")
    assert tree(archive) == whole


def test_a_flipped_bit_is_caught_and_the_exam_sent_again(lab, card, archive, bad_line):
    assert lab("pull", *bad_line("down flip 100000"), "--archive", archive)[0] == 0
    assert pulled(archive)[0].read_bytes() == exam_files(card)[0].read_bytes()


def test_a_pull_during_an_exam_takes_what_was_shown_and_later_the_rest(lab, tmp_path, archive):
    with rig(tmp_path / "box", lifts((90, 1), (90, 2))) as r:
        r.press("ok ok ok")
        shown = r.until_result(1)
        assert "1 copied while still open" in lab("pull", tmp_path / "box", "--archive", archive)[1]
        assert "1 kept (still open)" in lab("clear", tmp_path / "box", "--archive", archive)[1]
        (exam,) = read_exams(*archive.glob("boxes/*"))
        assert (exam.repetitions, exam.finished) == ((shown,), False)
        r.therapist.examine()
    assert "1 kept (not pulled yet)" in lab("clear", tmp_path / "box", "--archive", archive)[1]
    lab("pull", tmp_path / "box", "--archive", archive)
    (exam,) = read_exams(*archive.glob("boxes/*"))
    assert (list(exam.repetitions), exam.finished, len(pulled(archive))) == (r.shown, True, 1)


def test_two_boxes_with_the_same_patient_number_stay_apart(lab, card, archive, tmp_path):
    with rig(tmp_path / "other", lifts((90, 1))) as r:
        r.therapist.examine()
    status, out, err = lab("pull", card, tmp_path / "missing", tmp_path / "other", "--archive", archive)
    assert (status, out.count("copied"), err.count("\n")) == (2, 2, 1)
    record = Archive(archive).record
    assert sorted(len(record.exams_of(each)) for each in record.patients.values() if each.number == 1) == [
        1,
        3,
    ]


def test_a_box_that_is_too_old_for_entries_is_fetched_from_and_named(lab, card, archive, monkeypatch):
    answer = _Session.answer

    def as_it_was(session, request):
        assert request["do"] in ("open", "list", "send", "clear")
        return {
            key: each for key, each in answer(session, request).items() if key not in ("entries", "cleared")
        }

    monkeypatch.setattr("mmtbox.link.wire.VERSION", 1)
    monkeypatch.setattr(_Session, "answer", as_it_was)
    assert "6 copied" in lab("pull", card, "--archive", archive)[1]
    lab("forget", 4, "--archive", archive)
    for command, words in (("pull", "5 already here"), ("clear", "5 cleared")):
        status, out, err = lab(command, card, "--archive", archive)
        assert (status, words in out, "upgrade mmtbox on the box" in err, len(pulled(archive))) == (
            0,
            True,
            True,
            5,
        )


def test_damage_on_the_box_never_replaces_a_good_copy(lab, card, archive):
    lab("pull", card, "--archive", archive)
    path = exam_files(card)[0]
    good = path.read_bytes()
    path.write_bytes(good[:5000])
    assert "damaged on the box" in lab("pull", card, "--archive", archive)[2]
    assert pulled(archive)[0].read_bytes() == good
    assert next(archive.glob("boxes/*/damaged/*")).read_bytes() == good[:5000]
    assert "1 kept (damaged), 5 cleared" in lab("clear", card, "--archive", archive)[1]


def test_an_exam_of_a_newer_format_gets_one_line_and_the_rest_are_pulled(lab, card, archive):
    with closing(sqlite3.connect(exam_files(card)[0])) as db:
        db.execute("PRAGMA user_version = 99")
    status, _, err = lab("pull", card, "--archive", archive)
    assert (status, err.count("\n"), len(pulled(archive))) == (2, 1, 5)
    assert "upgrade mmtbox" in err


def test_only_verified_copies_are_cleared_and_the_box_remembers_them(lab, card, archive):
    assert "6 kept (not pulled yet)" in lab("clear", card, "--archive", archive)[1]
    lab("pull", card, "--archive", archive)
    rotten = pulled(archive)[2]
    with rotten.open("r+b") as file:
        file.seek(60_000)
        file.write(b"rot")
    assert "5 would be cleared" in lab("clear", card, "--archive", archive, "--dry-run")[1]
    assert len(exam_files(card)) == 6
    lab("clear", card, "--archive", archive)
    assert [path.name for path in exam_files(card)] == [rotten.name]
    lab("pull", card, "--archive", archive, "--verify")
    assert "1 cleared" in lab("clear", card, "--archive", archive)[1]
    with rig(card, lifts((90, 1))) as r:
        assert (r.box.screen.number, r.box.screen.note) == (4, "1 earlier exam")
        r.therapist.examine()
        assert r.box.screen.previous.label == "4"
        assert r.box.status()["card"]["exams"] == 1
    assert [exam.number for exam in read_exams(card)] == [7]


@pytest.mark.parametrize("fault", ["cut 30", "cut 2000", f"cut {MODEL.stat().st_size + 100}", "flip 2000"])
def test_a_cut_or_corrupt_deploy_leaves_the_old_model(lab, card, bad_line, capsys, fault):
    status, _, err = lab("deploy", MODEL, *bad_line(f"up {fault}"))
    assert (status, err.count("\n")) == (2, 1)
    assert in_use(card, capsys) == load_model().sha256


def test_the_box_checks_a_model_against_its_own_settings(lab, card, tmp_path, capsys):
    (tmp_path / "box.toml").write_text('[signal]\nfilter = "savgol"\n')
    status, _, err = lab("deploy", MODEL, card, "--config", tmp_path / "box.toml")
    assert (status, "was trained with filter" in err) == (2, True)
    assert in_use(card, capsys) == load_model().sha256


def test_a_model_changes_between_exams_only(lab, tmp_path):
    with rig(tmp_path, lifts((90, 1), (90, 2))) as r:
        r.press("ok ok ok")
        r.until_result(1)
        assert lab("deploy", MODEL, tmp_path)[0] == 0
        r.therapist.examine()
        r.press("ok")
        assert r.box.screen.headline == "Model changed"
        r.press("ok ok ok ok")
        r.wait(4)
    assert [exam.model["sha256"] for exam in r.exams()] == [load_model().sha256, load_model(MODEL).sha256]


def test_the_box_falls_back_to_the_last_good_model_and_says_so(lab, tmp_path, caplog):
    box, newer = tmp_path / "box", tmp_path / "newer.onnx"
    newer.write_bytes(load_model().onnx_bytes)
    for model in (MODEL, newer):
        assert mmtbox(["model", "install", str(model), "--data-dir", str(box)]) == 0
    installed = box / "models" / f"{load_model().sha256[:12]}.onnx"
    installed.write_bytes(installed.read_bytes()[:-50])
    with rig(box, lifts((90, 1))) as r:
        assert r.box.screen.advice.startswith("Using the last good one")
        assert installed.name in r.box.status()["model_problems"][0]
        r.therapist.examine()
    assert r.exams()[0].model["sha256"] == load_model(MODEL).sha256
    lab("deploy", newer, box)
    with rig(box, lifts((90, 1))) as r:
        assert r.box.status()["models"]["strength"]["sha256"] == load_model().sha256


def test_rolling_back_past_the_starter_is_refused(tmp_path):
    command = [sys.executable, "-m", "mmtbox", "model", "rollback", "--data-dir", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "no installed model" in done.stderr


def test_a_box_that_speaks_a_newer_format_is_named(lab, archive):
    status, _, err = lab(
        "pull", "box", "--ssh", "sh -c 'echo hello; echo mmtbox transfer 3'", "--archive", archive
    )
    assert (status, err) == (
        2,
        "mmtlab: box: its mmtbox speaks a newer format; upgrade mmtbox on this computer\n",
    )


def test_a_rollback_that_would_leave_no_fitting_model_changes_nothing(tmp_path, capsys):
    onnx_bytes = MODEL.read_bytes()
    for old, new in ((b"anterior", b"biceps__"), (b"middle", b"tricep"), (b"posterior", b"brachiali")):
        onnx_bytes = onnx_bytes.replace(old, new)
    (tmp_path / "arm.onnx").write_bytes(onnx_bytes)
    (tmp_path / "box.toml").write_text('[emg]\nmuscles = ["biceps__", "tricep", "brachiali"]\n')
    where = ["--config", str(tmp_path / "box.toml"), "--data-dir", str(tmp_path / "box")]
    assert mmtbox(["model", "install", str(tmp_path / "arm.onnx"), *where]) == 0
    before = tree(tmp_path / "box")
    assert mmtbox(["model", "rollback", *where]) == 2
    assert "nothing is rolled back" in capsys.readouterr().err
    assert tree(tmp_path / "box") == before
    assert mmtbox(["model", "list", *where]) == 0
