"""Each fault that the self-test names, made on the simulated bench."""

import argparse
import errno
import json
from contextlib import closing

import numpy as np
import pytest

from helpers.chips import CALIBRATED
from helpers.paths import FIXTURES
from helpers.recordings import MUSCLES, lifts, pushed, tipped, weight_on
from helpers.scripted_box import rig
from mmtbox.app.patients import Recent
from mmtbox.app.selftest import Builder, check_box
from mmtbox.app.service import write_status
from mmtbox.cli import selftest as command
from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import EmgSettings, ImuSettings, ScreenSettings, Settings
from mmtbox.core.streams import IMU_CHANNELS
from mmtbox.sim.bench import Bench
from mmtbox.sim.board import EnvelopeAmplifier, RawAmplifier
from mmtbox.sim.faults import with_fault
from mmtbox.store.calibration import calibrated
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import Border, FaultReport


@pytest.fixture
def bench():
    with closing(Bench(Settings(), lifts())) as bench:
        yield bench


@pytest.fixture
def check(bench, tmp_path):
    def run(config="[emg]", on=bench, ask=None, data_dir="data", confirm=lambda request: False):
        builder = ask and Builder(ask, confirm)
        (tmp_path / "box.toml").write_text(config)
        return {c.part: c for c in check_box(on, tmp_path / "box.toml", tmp_path / data_dir, builder)}

    return run


def assert_failures(checks, expected):
    failed = {part: check.detail for part, check in checks.items() if not check.ok}
    assert failed.keys() == expected.keys()
    for part, words in expected.items():
        assert words in failed[part]


def test_a_sound_box_passes_and_no_file_is_left(check, tmp_path):
    checks = check()
    assert_failures(checks, {})
    assert len(checks) == 14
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
    with closing(Bench(Settings(), with_fault(lifts(), "hum at 60 Hz", 20, [(0, 99)]))) as bench:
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
    assert np.array_equal(pixels, render(Border()).image) == (fitted == configured)


def test_a_stuck_button_is_named(bench, check):
    bench.pins.press(22, 1000)
    assert_failures(check(), {"button ok": "GPIO22"})


def test_each_press_is_asked_for(bench, check):
    wired = {"Press UP": 17, "Press DOWN": 4, "Press OK": 22}
    checks = check(ask=lambda request: request in wired and bench.pins.press(wired[request]))
    not_turned = {f"motion sensor {axis}": "no quarter turn was seen" for axis in "xyz"}
    not_done = {"motion sensor offsets": "only 1 of 6", "sEMG gain": "gave only 0.00"}
    assert_failures(checks, {"button down": "GPIO27", **not_turned, **not_done})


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


SIX_SIDES = ("x", "z", "-y", "x", "z")


def turn_checks(check, recording):
    asked = []
    with closing(Bench(Settings(), recording)) as bench:

        def ask(request):
            asked.append(request)
            if request.startswith("The motion sensor: Tip"):
                bench.playback.start_s = bench.now_s() - 11

        checks = check(on=bench, ask=ask)
    return {
        part.split()[-1]: each for part, each in checks.items() if part.startswith("motion sensor ")
    }, asked


@pytest.mark.parametrize("mounting_deg", [0, 20, 45])
def test_six_sides_prove_the_three_axes(check, mounting_deg):
    checks, asked = turn_checks(check, tipped(*SIX_SIDES, mounting_deg=mounting_deg))
    assert [each.ok for each in checks.values()] == [True] * 4
    assert asked[1:3] == [
        "The motion sensor: Tip it on to its side, and hold it",
        "The motion sensor: Now on to its end, and hold it",
    ]


@pytest.mark.parametrize("gain", [0, 0.5, 2, -1])
@pytest.mark.parametrize("axis", "xyz")
def test_a_gyro_axis_that_trembles_but_does_not_follow_is_named(check, axis, gain):
    checks, _ = turn_checks(check, tipped(*SIX_SIDES, gains=[gain if each == axis else 1 for each in "xyz"]))
    assert_failures(checks, {axis: "replace it"})


def test_turns_to_and_fro_prove_one_axis_only(check):
    checks, _ = turn_checks(check, tipped("x", "x", "x"))
    assert_failures(checks, dict.fromkeys("yz", "no quarter turn") | {"offsets": "only 4 of 6"})


@pytest.mark.parametrize("axis", range(6))
def test_a_stuck_axis_is_named_with_no_turn(check, axis):
    with closing(Bench(Settings(), tipped())) as bench:
        bench.play(bench.playback.recording)
        bench.imu.stuck_counts = {axis: 37}
        assert_failures(check(on=bench), {"motion sensor": f"axis {IMU_CHANNELS[axis]} is stuck"})


@pytest.mark.parametrize(("channel", "muscle"), list(enumerate(MUSCLES)))
def test_a_floating_input_is_no_muscle(bench, check, channel, muscle):
    bench.board.floating = channel
    assert_failures(check(), {f"sEMG {muscle}": f"input A{channel}: floating input"})


def test_neighbours_that_share_hum_and_a_heartbeat_do_not_float(check):
    recording = with_fault(with_fault(lifts(), "hum at 50 Hz", 20, [(0, 99)]), "heartbeats", 100, [(0, 99)])
    with closing(Bench(Settings(), recording)) as bench:
        assert not [each for each in check(on=bench).values() if "floating" in each.detail]


def test_low_voltage_fails(bench, check):
    bench.voltage_is_low = True
    assert_failures(check(), {"power": "charge the battery"})


def by_buttons(r, answer="ok", skip_turns=False):
    """Returns the faults that the screen listed, and its last words."""
    r.press("down ok ok ok")
    r.until(lambda: r.box.screen.headline == "Tense it")
    r.press("down")
    r.until(lambda: r.box.screen.headline == "Six sides")
    if skip_turns:
        r.press("down")
    r.until(lambda: r.box.screen.headline == "Arrow down")
    r.press("down" if skip_turns else "ok")
    for button in ("up", "down"):
        r.until(lambda: r.box.screen.headline == f"Press {button.title()}")  # noqa: B023
        r.press(button)
    r.until_screen(Border)
    r.press(answer)
    faults = []
    while isinstance(r.box.screen, FaultReport):
        faults.append(r.box.screen.title)
        r.press("ok")
    last = r.box.screen
    r.press("ok")
    assert isinstance(r.box.screen, Recent)
    return faults, last.headline, last.advice


def test_the_self_test_runs_from_the_buttons(tmp_path):
    with rig(tmp_path, tipped(*SIX_SIDES)) as r:
        r.bench.play(r.bench.playback.recording)
        assert by_buttons(r) == ([], "No fault", "16 checks passed; 1 skipped")
        assert by_buttons(r, skip_turns=True) == ([], "No fault", "11 checks passed; 3 skipped")
        assert r.box.context.settings.imu.along_limb == "x"
    assert r.exams() == []
    with rig(tmp_path, lifts()) as r:
        assert r.box.context.settings.imu.along_limb == "x"
        assert r.box.context.settings.imu.offset_g == pytest.approx((0.05, -0.05, 0.08), abs=0.005)


def test_its_faults_are_shown_one_by_one_and_logged(tmp_path, caplog, monkeypatch):
    with rig(tmp_path, tipped(*SIX_SIDES, gains=(1, 0, 1))) as r:
        r.bench.play(r.bench.playback.recording)
        r.bench.board.floating = 2
        monkeypatch.setattr(r.box.card, "free_mb", lambda: 1)
        faults, headline, _ = by_buttons(r, answer="down")
    assert (faults, headline) == (["sEMG posterior", "motion sensor y", "screen", "card"], "4 failed")
    assert "self-test: card: FAIL: is full" in caplog.text


@pytest.mark.parametrize("mounting_deg", [0, 30])
@pytest.mark.parametrize("offset_g", [(0.1, 0, 0), (0.3, -0.1, 0.3), (-0.2, 0.4, -0.4)])
def test_offsets_are_measured_and_stored_and_a_second_run_agrees(check, tmp_path, offset_g, mounting_deg):
    for _ in range(2):
        checks, _ = turn_checks(check, tipped(*SIX_SIDES, offset_g=offset_g, mounting_deg=mounting_deg))
        assert_failures(checks, {})
        stored = json.loads((tmp_path / "data/imu-simulated.json").read_text())
        assert stored["offset_g"] == pytest.approx(offset_g, abs=0.005)
    with closing(Bench(Settings(), tipped(offset_g=offset_g))) as bench:
        bench.play(bench.playback.recording)
        assert check(on=bench)["motion sensor"].detail.endswith("gravity 1.00 g")


@pytest.mark.parametrize(("offset_g", "scale"), [((0, 0.8, 0), 1), ((0, 0, 0), (1, 1, 1.3, 1, 1, 1))])
def test_an_accelerometer_beyond_calibrating_is_not_stored(check, tmp_path, offset_g, scale):
    recording = tipped(*SIX_SIDES, offset_g=offset_g)
    recording.streams["imu"][0].values[:] *= scale
    assert "or replace it" in turn_checks(check, recording)[0]["offsets"].detail
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    ("up_g", "config", "words", "stored"),
    [
        ((0, 1, 0.2), "", "points along -y", "-y"),
        ((0, 0, -1), "", "points along z", "z"),
        ((0.7, 0.7, 0), "", "no axis points down", None),
        ((0, 1, 0), 'imu.along_limb = "x"', "points along -y, not x", None),
    ],
)
def test_the_arrow_gives_along_limb(bench, check, tmp_path, up_g, config, words, stored):
    def point_it_down(request):
        bench.sleep(0.5)
        bench.imu.answers()  # The FIFO now holds the earlier pose.
        bench.imu._motion = lambda times_s: np.tile([*up_g, 0, 0, 0], (len(times_s), 1))
        return True

    found = check(config + "\n", ask=print, confirm=point_it_down)["motion sensor arrow"]
    assert (words in found.detail, found.ok) == (True, bool(stored))
    assert calibrated(Settings(), tmp_path / "data", True).imu.along_limb == (stored or "")


@pytest.mark.parametrize(
    "text", ['{"format_version": 2, "along_limb": "x"}', '{"format_version": 1, "offset_g": [9]}', "[", "[]"]
)
def test_a_calibration_that_cannot_be_read_is_none(tmp_path, caplog, text):
    (tmp_path / "imu.json").write_text(text)
    assert calibrated(Settings(), tmp_path, False) == Settings()
    assert "run the self-test again" in caplog.text


def test_the_first_format_of_the_calibration_opens_and_a_configured_axis_stands():
    folder = FIXTURES / "imu-v1"
    assert calibrated(Settings(), folder, False).imu == ImuSettings(
        offset_g=(0.3, -0.1, 0.05), along_limb="-y"
    )
    assert calibrated(Settings(imu=ImuSettings(along_limb="z")), folder, False).imu.along_limb == "z"


@pytest.mark.parametrize(
    ("amplifier", "gain", "expected"),
    [
        (RawAmplifier(noise_mv=3), 1000, {}),
        (RawAmplifier(noise_mv=40), 1000, {}),  # rests at about 0.025 mV, as a SEN0240 may
        (RawAmplifier(200, 2500, 4.9), 200, {f"sEMG {each}": "the box gives no 0" for each in MUSCLES}),
        (RawAmplifier(200, 2500, 4.9), 1000, {"sEMG gain": "check [emg] gain"}),
        (EnvelopeAmplifier(2000, 1000), 1000, {"sEMG board": "sends an envelope"}),
    ],
)
def test_it_says_whether_the_amplifier_could_show_a_flicker(bench, check, amplifier, gain, expected):
    def tense(request):
        if "Tense" in request:
            bench.play(lifts((0, 2)))

    bench.board.amplifier = amplifier
    checks = check(f"emg.gain = {gain}", ask=tense)
    assert_failures({part: each for part, each in checks.items() if "sEMG" in part}, expected)


@pytest.mark.parametrize(("counts_per_n", "feels"), [(4380, True), (0, False)])
def test_a_pad_that_is_deaf_to_load_is_found(check, counts_per_n, feels):
    with closing(Bench(CALIBRATED, pushed(0))) as bench:
        bench.pad.counts_per_n = counts_per_n
        press = lambda request: "pad" in request and weight_on(bench, 3)  # noqa: E731
        checks = check("pad = {enabled = true, counts_per_n = 4380}", bench, press)
    assert (checks["force pad"].ok, checks["force pad push"].ok) == (True, feels)


def test_a_marginal_bus_is_reported_though_no_sample_is_lost(bench, check):
    bench.bus.next_errors[0x68] = ([0] * 30 + [errno.EREMOTEIO]) * 100
    assert_failures(check(), {"motion sensor": "slow the bus"})
