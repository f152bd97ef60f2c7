"""The `mmtbox` commands, from their arguments to their output."""

import csv
import fcntl
import json
import os
import select
import struct
import subprocess
import sys
import termios
from contextlib import suppress

import numpy as np
import pytest

from helpers.recordings import lifts
from mmtbox import read_exams
from mmtbox.cli import main
from mmtbox.cli.demonstration import as_text
from mmtbox.formats.recording import write_recording


@pytest.fixture
def mmtbox(capsys):
    def run(*arguments, status=0):
        assert main([str(argument) for argument in arguments]) == status
        output = capsys.readouterr()
        return output.err if status else output.out

    return run


@pytest.fixture
def recording(tmp_path):
    write_recording(lifts((90, 1), (85, 3)), tmp_path / "recording")
    return tmp_path / "recording"


def simulate(mmtbox, recording, data_dir, *more):
    output = mmtbox("run", "--simulate", recording, "--speed", 0, "--json", "--data-dir", data_dir, *more)
    return [json.loads(line) for line in output.splitlines()]


def test_real_deltoid_semg_goes_from_the_serial_port_to_the_card(mmtbox, reference_data, tmp_path):
    shown = simulate(mmtbox, reference_data / "deltoid-flexion", tmp_path)
    (exam,) = json.loads(mmtbox("exams", "--data-dir", tmp_path, "--json"))
    stored = exam["repetitions"]
    truth = list(csv.DictReader((reference_data / "deltoid-flexion/truth.csv").read_text().splitlines()))
    assert [each["range_deg"] for each in stored] == pytest.approx(
        [float(row["range_deg"]) for row in truth], abs=3
    )
    assert all(each["grade"] in (3, 4, 5) and "demo" in each["flags"] for each in stored)
    scores = [each["score"] for each in stored]
    assert min(scores[3:]) > np.mean(scores[:3])
    assert [each["score"] for each in shown] == scores
    replayed = json.loads(mmtbox("replay", exam["path"], "--json"))
    assert replayed["repetitions"] == stored
    assert replayed["fatigue"] == exam["fatigue"]
    assert (replayed["model"]["demo"], replayed["simulated"], exam["simulated"]) == (True, True, True)
    direct = json.loads(mmtbox("replay", reference_data / "deltoid-flexion", "--json"))
    assert [each["score"] for each in direct["repetitions"]] == pytest.approx(scores, abs=0.05)


@pytest.mark.parametrize(
    ("fault", "cause", "count"),
    [
        ("no emg", "sEMG board", 2),
        ("no imu", "motion sensor: unplugged", 1),
        ("zero imu", "reads zeros", 1),
        ("flat", "flat", 2),
        ("hum", "hum", 2),
    ],
)
def test_bad_signals_are_withheld_on_the_box_too(mmtbox, tmp_path, fault, cause, count):
    source = lifts((90, 1), (85, 3))
    emg, imu = source.streams["emg"][0], source.streams["imu"][0]
    if fault.startswith("no "):
        del source.streams[fault[3:]]
    imu.values[:] *= fault != "zero imu"
    emg.values[:] *= fault != "flat"
    if fault == "hum":
        emg.values[:, 0] += np.sin(2 * np.pi * 50 * emg.times_s())
    write_recording(source, tmp_path / "recording")
    shown = simulate(mmtbox, tmp_path / "recording", tmp_path)
    assert [(each["grade"], cause in each["withheld"]) for each in shown] == [(None, True)] * count


def test_position_and_configuration_reach_the_exam(mmtbox, recording, tmp_path):
    (tmp_path / "box.toml").write_text('[exam]\nmode = "collect"\nfull_range_deg = 88\n')
    level = lifts((90, 1), (85, 3))
    level.streams["imu"][0].values[:, :3] = np.random.default_rng(0).normal([0, 0, 1], 0.003, (1500, 3))
    write_recording(level, recording)
    shown = simulate(
        mmtbox, recording, tmp_path, "--position", "side-lying", "--config", tmp_path / "box.toml"
    )
    assert [each["label"] for each in shown] == ["2", "2-"]
    assert "SIMULATED DEMO" in mmtbox("exams", "--data-dir", tmp_path)


def test_the_trace_has_a_row_for_each_imu_sample(mmtbox, recording, tmp_path):
    assert "model 5" in mmtbox("replay", recording, "--trace", tmp_path / "trace.csv")
    trace = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True)
    assert trace.dtype.names == ("time_s", "angle_deg", "qw", "qx", "qy", "qz")
    np.testing.assert_allclose(trace["time_s"], np.arange(1500) / 100, atol=1e-6)
    assert trace["angle_deg"].max() == pytest.approx(90, abs=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("replay {0}/nothing", "no such folder"),
        ("replay {0}/recording/imu.csv", "give the folder"),
        ("replay {0}/junk", "not an exam"),
        ("replay {0}/recording --model {0}/junk", "not an ONNX model"),
        ("replay {0}/recording --trace {0}/recording/imu.csv", "part of the input"),
        ("replay {0}/recording --trace {0}/nothing/trace.csv", "cannot be written"),
        ("run --config {0}/nothing.toml", "no such file"),
        ("run --simulate {0}/recording --data-dir {0}/junk", "cannot be written"),
        ("exams --data-dir {0}/nothing", "no such folder"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_file(mmtbox, recording, tmp_path, arguments, words):
    (tmp_path / "junk").write_text("neither an exam nor a model")
    (line,) = mmtbox(*arguments.format(tmp_path).split(), status=2).splitlines()
    assert words in line
    assert str(tmp_path) in line


def test_with_no_hardware_the_box_stops_instead_of_simulating(mmtbox, tmp_path, monkeypatch):
    def no_bus(_):
        raise FileNotFoundError(2, "No such file or directory")

    monkeypatch.setattr("smbus2.SMBus", no_bus)
    assert "enable I2C" in mmtbox("run", "--data-dir", tmp_path / "data", status=2)
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("strength", range(6))
def test_the_unattended_demo_shows_every_grade(mmtbox, tmp_path, strength):
    output = mmtbox("demo", "--strength", strength, "--data-dir", tmp_path)
    assert next(read_exams(tmp_path)).to_json()["result"]["grade"] == strength
    assert f"grade {strength}" in output
    assert "⣿" in output


def test_pixels_become_the_right_characters():
    pixels = np.zeros((64, 128), bool)
    pixels[0, 0] = pixels[3, 1] = True
    assert as_text(pixels, large=False)[1][:3] == "│⢁⠀"
    assert [row[:3] for row in as_text(pixels, large=True)[1:3]] == ["│▀ ", "│ ▄"]


def test_the_demo_is_driven_by_keys(tmp_path):
    near, far = os.openpty()
    fcntl.ioctl(far, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    before = termios.tcgetattr(far)
    command = [sys.executable, "-m", "mmtbox", "demo", "--data-dir", tmp_path]
    keys = b"\x1b[A\n\n\n\x1b[A\x1b[A\n\x1b[B\n\n"
    with subprocess.Popen(command, stdin=far, stdout=far) as demo:
        try:
            for _ in range(3000):
                if select.select([near], [], [], 0.02)[0] and b"\x1b[H" in os.read(near, 65536) and keys:
                    os.write(near, keys)
                    keys = b""
                if demo.poll() is not None:
                    break
                if keys == b"" and any(tmp_path.glob("exams/*.sqlite")):
                    os.write(near, b"q")
                    keys = None
        finally:
            demo.kill()
    assert demo.returncode == 0
    assert [(exam.patient, exam.side) for exam in read_exams(tmp_path)] == [(3, "right")]
    assert termios.tcgetattr(far) == before
    os.close(near)
    os.close(far)


@pytest.mark.parametrize("words", ["--debug replay FILE", "replay FILE --debug", "replay FILE"])
def test_the_debug_switch_shows_an_errors_cause(tmp_path, words):
    (tmp_path / "FILE").write_text("not a database " * 20)
    done = subprocess.run(
        [sys.executable, "-m", "mmtbox", *words.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "is not an exam" in done.stderr.splitlines()[-1]) == (2, True)
    assert ("sqlite3.DatabaseError" in done.stderr) == ("--debug" in words)


def on_a_terminal(*command):
    """What a terminal that reports no size is sent."""
    near, far = os.openpty()
    with subprocess.Popen([sys.executable, "-m", *map(str, command)], stdout=far, stderr=far):
        os.close(far)
        sent = b""
        with suppress(OSError):
            while part := os.read(near, 4096):
                sent += part
    os.close(near)
    return sent.decode()


def test_a_terminal_gets_progress_bars_and_no_json(card, tmp_path):
    shown = on_a_terminal(
        "mmtlab", "export", "--archive", card, "--format", "recordings", "--out", tmp_path / "r"
    )
    recording = next(tmp_path.glob("r/*/0*"))
    shown += on_a_terminal("mmtbox", "replay", recording)
    shown += on_a_terminal("mmtlab", "import", recording, "--out", tmp_path / "again")
    shown += on_a_terminal(
        "mmtlab", "train", "--archive", card, "--model", "svr", "--out", tmp_path / "model"
    )
    for title in ("Exporting", "Analysing", "Writing", "Training"):
        assert f"{title}:   0%|" in shown
    assert ("On people it had not seen" in shown, "by_person" in shown) == (True, False)
