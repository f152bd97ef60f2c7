"""Each fault that the self-test names, made on the simulated bench."""

import argparse
import json
from contextlib import closing

import numpy as np
import pytest

from mmtbox.app.selftest import check_box, screen_pattern
from mmtbox.app.status import write_status
from mmtbox.cli import selftest as command
from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import EmgSettings, ScreenSettings, Settings
from mmtbox.sim.bench import Bench
from mmtbox.sim.faults import spoilt
from rig import lifts


@pytest.fixture
def bench():
    with closing(Bench(Settings(), lifts())) as bench:
        yield bench


@pytest.fixture
def check(bench, tmp_path):
    def run(config="[emg]", on=bench, ask=None, data_dir="data"):
        (tmp_path / "box.toml").write_text(config)
        return {c.part: c for c in check_box(on, tmp_path / "box.toml", tmp_path / data_dir, ask)}

    return run


def assert_failures(checks, expected):
    failed = {part: check.detail for part, check in checks.items() if not check.ok}
    assert failed.keys() == expected.keys()
    for part, words in expected.items():
        assert words in failed[part]


def test_a_sound_box_passes_and_no_file_is_left(check, tmp_path):
    checks = check()
    assert_failures(checks, {})
    assert len(checks) == 13
    assert checks["motion sensor"].detail == "MPU6050 at 0x68, 100 Hz measured, none lost, gravity 1.00 g"
    assert checks["sEMG board"].detail.startswith("greets with 3 channels at 2000 Hz")
    assert [path.name for path in tmp_path.iterdir()] == ["box.toml"]


@pytest.mark.parametrize(
    ("config", "part", "words"),
    [
        ("[emg]\nrate = 1", "configuration", "rate_hz"),
        ('[storage]\nmodel = "gone.onnx"', "model", "gone.onnx"),
        ("[storage]\nmin_free_mb = 1000000", "card", "min_free_mb"),
        ("[imu]\naddress = 0x69", "motion sensor", "answers at 0x68"),
        ("[screen]\naddress = 0x3D", "screen", "answers at 0x3C"),
        ('[emg]\nprotocol = "text"', "sEMG board", "[emg] protocol"),
    ],
)
def test_a_wrong_setting_is_named(check, config, part, words):
    assert_failures(check(config), {part: words})


@pytest.mark.parametrize(
    ("chip", "name", "value", "part", "words"),
    [
        ("imu", "plugged_in", False, "motion sensor", "SDA is header pin 3, SCL pin 5"),
        ("imu", "identity", 0x12, "motion sensor", "unknown chip 0x12"),
        ("imu", "clock_error", -0.2, "motion sensor", "80 Hz, not 100"),
        ("imu", "_motion", lambda times_s: np.full((len(times_s), 6), 0.2), "motion sensor", "0.35 g"),
        ("oled", "plugged_in", False, "screen", "3.3 V pin 1 and GND pin 6"),
        ("board", "clock_error", -0.5, "sEMG board", "Hz, not 2000"),
        ("board", "wire", lambda data: data[:-1], "sEMG board", "samples lost); check the USB cable"),
    ],
)
def test_a_faulty_part_is_named(bench, check, chip, name, value, part, words):
    setattr(getattr(bench, chip), name, value)
    assert_failures(check(), {part: words})


def test_hum_at_the_other_mains_frequency_is_pointed_out(check):
    with closing(Bench(Settings(), spoilt(lifts(), "hum at 60 Hz", 20, [(0, 99)]))) as bench:
        bench.play(bench.playback.recording)
        assert "its hum is 60 Hz, so change [signal] mains_hz" in check(on=bench)["sEMG anterior"].detail


def test_a_dead_channel_is_named(bench, check):
    bench.board._emg_mv = lambda times_s: bench.playback.millivolts("emg", times_s) * [1, 0, 1]
    assert_failures(check(), {"sEMG middle": "input A1: flat signal"})


def test_every_part_is_checked_when_all_fail(bench, check):
    def refuse(*_):
        raise HardwareError("enable it")

    bench.open_i2c = bench.gpio = refuse
    bench.board.unplug()
    expected = dict.fromkeys(["I2C bus", "motion sensor", "screen", "buttons"], "enable it")
    expected |= {"card": "cannot be written", "sEMG board": "USB cable"}
    assert_failures(check(data_dir="box.toml/data"), expected)


@pytest.mark.parametrize(
    ("rate_hz", "expected"), [(2000, {}), (500, {"sEMG board": "a second, and sEMG needs 1000"})]
)
def test_a_text_boards_rate_is_measured(check, rate_hz, expected):
    with closing(Bench(Settings(emg=EmgSettings(protocol="text")), lifts())) as bench:
        bench.board.rate_hz = rate_hz
        assert_failures(check('[emg]\nprotocol = "text"', bench), expected)


@pytest.mark.parametrize("fitted", ["ssd1306", "sh1106"])
@pytest.mark.parametrize("configured", ["ssd1306", "sh1106"])
def test_the_border_is_whole_only_with_the_right_controller(check, fitted, configured):
    with closing(Bench(Settings(screen=ScreenSettings(controller=fitted)), lifts())) as bench:
        check(f'[screen]\ncontroller = "{configured}"', bench)
    pixels = bench.oled.pixels()
    assert (pixels[[0, -1]].all() and pixels[:, [0, -1]].all()) == (fitted == configured)
    assert np.array_equal(pixels, screen_pattern()) == (fitted == configured)


def test_a_stuck_button_is_named(bench, check):
    bench.pins.press(22, 1000)
    assert_failures(check(), {"button ok": "GPIO22"})


def test_each_press_is_asked_for(bench, check):
    wired = {"Press UP": 17, "Press DOWN": 4, "Press OK": 22}
    assert_failures(check(ask=lambda request: bench.pins.press(wired[request])), {"button down": "GPIO27"})


@pytest.fixture
def execute(bench, tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(command, "RaspberryPi", lambda: bench)
    return lambda: command.execute(argparse.Namespace(config=None, data_dir=tmp_path, json=True))


@pytest.mark.parametrize(("failed", "exit_status"), [([], 0), (["screen"], 1)])
def test_the_exit_status_tells_of_a_failure(bench, execute, capsys, failed, exit_status):
    bench.oled.plugged_in = not failed
    assert execute() == exit_status
    checks = map(json.loads, capsys.readouterr().out.splitlines())
    assert [check["part"] for check in checks if not check["ok"]] == failed


def test_a_running_service_is_left_alone(bench, execute):
    write_status({"state": "waiting"})
    with pytest.raises(HardwareError, match="stop it first"):
        execute()
    assert bench.now_s() == 0


def test_a_sensor_that_no_task_uses_is_not_checked(check):
    assert_failures(check("[imu]\nsecond = true"), {})
    assert_failures(
        check('[imu]\nsecond = true\n[exam]\ntasks = ["fma"]'), {"second sensor": "no answer at 0x69"}
    )
