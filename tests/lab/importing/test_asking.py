"""What `mmtlab import` shows when it is unsure, and what it can be told."""

import sys

import numpy as np
import pytest

from helpers.text_exports import DPS, MOTION, MS2, MV, RAD, A, G, N, S, T, named, only, printed_command, text
from mmtbox import read_recording

COUNTS = text("ms,ax,ay,az,gx,gy,gz", 10 * N, (G * 16384).round(), (DPS * 131).round())
UNSURE = {
    "an MPU6050's counts": COUNTS,
    "no headings": text("", 10 * N + 4000, MS2, RAD, 24 + A),
    "a gyro by another name": text(f"time,rot0,rot1,rot2,{named('acc?')}", S, DPS, G),
}


@pytest.mark.parametrize("kind", UNSURE)
def test_the_printed_command_imports_it(lab, tmp_path, kind):
    (path := tmp_path / "Jo's log.csv").write_text(UNSURE[kind])
    status, out, _ = lab("import", path, "--out", tmp_path / "out")
    assert (status, (tmp_path / "out").exists(), "-> imu gz" in out) == (2, False, True)
    assert lab(*printed_command(out))[0] == 0
    np.testing.assert_allclose(only(read_recording(tmp_path / "out"), "imu", 100), MOTION, atol=0.005)


@pytest.mark.parametrize(("answer", "status"), [("y", 0), ("", 2)])
def test_on_a_terminal_it_offers_to_run_the_command(lab, tmp_path, monkeypatch, answer, status):
    (tmp_path / "log.csv").write_text(COUNTS)
    for stream in (sys.stdin, sys.stdout):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda question: answer)
    assert lab("import", tmp_path / "log.csv", "--out", tmp_path / "out")[0] == status
    assert (tmp_path / "out/imu.csv").exists() == (not status)


def test_the_list_has_each_column_with_its_first_values_and_the_plot_each_signal(lab, tmp_path):
    (tmp_path / "log.csv").write_text(text("time,R bicep (uV),spare", T, N + 5, 7))
    status, out, _ = lab("import", tmp_path / "log.csv", "--list", "--plot", tmp_path / "read.svg")
    assert [" ".join(line.split()) for line in out.splitlines()[1:]] == [
        "2 r bicep (uv) 5 6 7 600 samples -> emg biceps",
        "3 spare 7 7 7 600 samples -> left out",
    ]
    assert (status, "biceps (mV)" in (tmp_path / "read.svg").read_text()) == (0, True)


def test_from_and_to_cut_the_samples_and_the_steps(import_text):
    files = {"imu": text("time_s,ax,ay,az,gx,gy,gz", S, MOTION), "steps": "time_s,step\n0,active\n5,rest\n"}
    recording, _ = import_text(files, "--from", 0.5, "--to", 4)
    np.testing.assert_allclose(only(recording, "imu", 100), MOTION[50:400], atol=1e-4)
    assert [(each.start_s, each.action) for each in recording.steps] == [(0.5, "active")]
    assert "runs from 0 to 5.99 s" in import_text(files, "--from", 7)[1]


def test_muscle_none_leaves_them_out(import_text):
    files = {"trigno": text("time,a (mV),b (mV)", T, MV), "arm": text("time,ax,ay,az,gx,gy,gz", S, MOTION)}
    assert import_text(files)[0].muscles == ("a", "b")
    assert list(import_text(files, "--muscle", "none")[0].streams) == ["imu"]


def test_a_gyro_that_does_not_follow_the_tilt_is_not_offered_and_never_passes_without_a_note(import_text):
    content = text("time,ax,ay,az,gx,gy,gz", S, G, G)
    assert import_text(content)[0] is None
    recording, err = import_text(content, "--gyro-unit", "deg/s")
    assert (bool(recording), "do not follow the tilt" in err) == (True, True)


@pytest.mark.parametrize("columns", ["2,3", "2,2,3", "5,6,7"])
def test_acceleration_needs_three_columns_of_its_own(import_text, columns):
    assert "three columns of their own" in import_text(COUNTS, "--accel", columns, "--gyro", "5,6,7")[1]


def test_another_voltage_or_an_envelope_is_no_muscle(import_text):
    content = text("time,biceps (mV),ai2 (V),biceps envelope (mV)", T, A, 1.6 + A / 1e3, abs(A))
    assert import_text(content)[0].muscles == ("biceps",)


def test_a_unit_of_semg_says_that_a_plain_table_holds_muscles(import_text):
    content = text("Sample rate: 2000\na,b,ticks", (MV * 200).round() + 512, 7 * N)
    recording, err = import_text(content, "--emg-unit", 0.005)
    np.testing.assert_allclose(only(recording, "emg", 2000), MV + 2.56, atol=0.003)
    assert "b is taken for a muscle" in err


def test_two_muscles_cannot_have_one_name(import_text):
    _, err = import_text(text("time,a (mV),b (mV)", T, MV), "--muscle", "a=2", "--muscle", "A=3")
    assert "give each its own" in err
