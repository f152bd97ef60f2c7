"""The box as systemd sees it, and short runs of the endurance tools."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from helpers.paths import ROOT
from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox import Settings, load_model, read_exams
from mmtbox.app.service import read_status, serve, write_status
from mmtbox.app.starting import load_filters
from mmtbox.cli import main
from mmtbox.formats.recording import write_recording
from mmtbox.sim.bench import Bench

TOOLS = ROOT / "tools"


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    """The manager's end of the notification socket."""
    name = f"mmtbox-test-{os.getpid()}"
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(60)
        yield manager


def test_the_watchdog_is_patient_only_while_the_filters_load(systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    monkeypatch.setattr("gc.freeze", lambda: None)
    load_filters()
    systemd.settimeout(0)
    assert [systemd.recv(64) for _ in range(2)] == [b"WATCHDOG_USEC=300000000", b"WATCHDOG_USEC=30000000"]


def test_ready_then_watchdog_then_status_then_a_clean_stop(systemd, tmp_path, capsys):
    write_recording(lifts(*[(90, 1)] * 20), tmp_path / "recording")
    command = ["run", "--simulate", tmp_path / "recording", "--speed", "4", "--data-dir", tmp_path / "data"]
    with subprocess.Popen(
        [sys.executable, "-m", "mmtbox", *command], stdout=subprocess.PIPE, text=True
    ) as box:
        try:
            assert [systemd.recv(64) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            assert "grade 3" in box.stdout.readline()
            while read_status()["state"] != "examining":
                systemd.recv(64)
            assert main(["status", "--json"]) == main(["status"]) == 0
        finally:
            box.terminate()
    assert box.returncode == 0
    as_json, *table = capsys.readouterr().out.splitlines()
    status = json.loads(as_json)
    assert status["sensors"]["emg"]["delivered"] == pytest.approx(2000 * status["uptime_s"], abs=400)
    assert (status["sensors"]["imu"]["lost"], status["card"]["exams"]) == (0, 1)
    assert status["models"]["strength"]["sha256"] == load_model().sha256
    assert status["models"]["strength"]["decides"] is False
    assert any(line.endswith("only scores, since it was trained on simulated people") for line in table)
    assert [line[:15].strip() for line in table] == [
        "state",
        "sEMG board",
        "motion sensor",
        "screen",
        "buttons",
        "strength model",
        "card",
        "power",
        "date",
    ]
    assert (
        next(message for message in iter(lambda: systemd.recv(64), b"") if message != b"WATCHDOG=1")
        == b"STOPPING=1"
    )
    (exam,) = read_exams(tmp_path / "data")
    assert (len(exam.repetitions), exam.finished) == (
        1,
        False,
    )  # It is saved, and its result was never shown.
    assert not Path(f"{exam.path}-wal").exists()
    assert main(["status"]) == 1


def test_a_loop_that_hangs_feeds_no_watchdog(systemd, tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.app.service.HEARTBEAT_S", 0.01)

    def hang():
        time.sleep(0.2)
        return True

    with rig(tmp_path / "data", lifts()) as r:
        serve(r.box, hang)
    assert [systemd.recv(64) for _ in range(2)] == [b"READY=1", b"STOPPING=1"]


def test_the_status_of_a_hung_or_killed_box_goes_stale(systemd, monkeypatch):
    write_status({"state": "waiting"})
    assert read_status() == {"state": "waiting"}
    monkeypatch.setattr("mmtbox.app.service.STALE_S", 0)
    assert read_status() is None


def test_a_long_press_asks_the_path_unit_to_power_off(systemd, tmp_path, monkeypatch):
    with closing(Bench(Settings(), lifts())) as bench:
        bench.pins.press(bench.buttons.ok, 4, after_s=0.5)
        monkeypatch.setattr("mmtbox.cli.run.RaspberryPi", lambda: bench)
        assert main(["run", "--data-dir", str(tmp_path / "data")]) == 0
    assert (tmp_path / "poweroff").exists()


def run_script(name, *arguments):
    done = subprocess.run([sys.executable, TOOLS / name, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def test_kills_at_random_moments_lose_nothing_that_was_shown():
    result = run_script("kill_test.py", "--kills", "6")
    assert result["shown"] >= 3
    assert (result["kills"], result["lost"], result["failed_starts"], result["unreadable"]) == (6, 0, 0, 0)


def test_random_faults_are_survived_and_every_loss_is_accounted_for():
    result = run_script("soak.py", "--hours", "0.06", "--fault-every-s", "8", "--idle-s", "10")
    assert min(result["holes"], result["graded"], result["withheld"], *result["lost_samples"].values()) > 0
    assert (result["unexplained_holes"], result["graded_across_a_gap"]) == (0, 0)
    assert result["unaccounted_s"] == pytest.approx({"emg": 0, "imu": 0}, abs=0.15)


def test_failed_transfers_and_wild_results_cost_no_force():
    result = run_script("noisy_bus.py", "--exams", "3", "--failing", "0.005")
    assert (result["grades"], result["with_force"]) == ({"right": 3}, 3)
    assert result["transfers_tried_again"] > 10
    assert result["worst_force_error_percent"] < 3
