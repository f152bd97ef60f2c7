"""Low voltage, dimming and standby."""

from contextlib import closing

import numpy as np
import pytest

from helpers.chips import pi_with
from helpers.recordings import FREE_LIFT, lifts
from helpers.scripted_box import rig
from mmtbox.app.box import Box
from mmtbox.app.service import write_status
from mmtbox.cli import main
from mmtbox.core.settings import ScreenSettings, Settings
from mmtbox.sim.bench import LiveBench
from mmtbox.sim.scenarios import therapist_for
from mmtbox.store.exam_folder import read_exams
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.ui.canvas import render


@pytest.mark.parametrize(
    ("name", "alarm", "is_low"), [("rpi_volt", 1, True), ("rpi_volt", 0, False), ("ina219", 1, False)]
)
def test_the_pis_own_monitor_tells_of_low_voltage(tmp_path, name, alarm, is_low):
    files = {"hwmon0/name": "cpu_thermal", "hwmon1/name": name, "hwmon1/in0_lcrit_alarm": alarm}
    assert pi_with(tmp_path, {f"sys/class/hwmon/{k}": v for k, v in files.items()}).is_voltage_low() == is_low


def test_a_short_sag_is_on_the_screen_in_the_status_and_in_the_exam(tmp_path, capsys, monkeypatch):
    with rig(tmp_path, lifts(FREE_LIFT)) as r:
        r.press("ok ok ok")
        r.until_screen(Live)
        r.bench.voltage_is_low = True
        r.wait(2)
        r.bench.voltage_is_low = False
        r.therapist.examine()
        plain = np.array(render(r.box.screen, "SIM").image)
        r.until(lambda: r.bench.oled.pixels()[0, :98].all(), 4)
        assert np.array_equal(r.bench.oled.pixels()[9:], plain[9:])
        r.until(lambda: np.array_equal(r.bench.oled.pixels(), plain), 4)
        monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
        write_status(r.box.status())
        main(["status"])
        assert "LOW VOLTAGE" in capsys.readouterr().out
        r.wait(60)
        assert not r.box.status()["low_voltage"]
        therapist_for(r.bench, r.box).examine()
        r.bench.voltage_is_low = True
        therapist_for(r.bench, r.box).examine()
    assert [exam.to_json()["low_voltage"] for exam in r.exams()] == [True, False, True]


@pytest.mark.parametrize(("dim_after_s", "dims"), [(5, True), (0, False)])
def test_an_idle_screen_dims_and_a_press_still_counts(tmp_path, dim_after_s, dims):
    with rig(
        tmp_path, lifts(FREE_LIFT, FREE_LIFT), Settings(screen=ScreenSettings(dim_after_s=dim_after_s))
    ) as r:
        bright = r.bench.oled.contrast
        r.wait(8)
        assert (r.bench.oled.contrast < bright / 10) == dims
        r.press("ok")
        assert (r.bench.oled.contrast, r.box.screen.value) == (bright, "Left")
        r.press("ok ok")
        r.until_result(2)
        assert r.bench.oled.contrast == bright


def test_a_waiting_box_on_standby_still_notices_a_fault_and_wakes_with_nothing_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.app.box.STANDBY_AFTER_S", 0.0)
    monkeypatch.setattr("mmtbox.drivers.readers.STANDBY_SLEEP_S", 1.5)
    settings = Settings()
    with closing(LiveBench(settings, lifts((90, 1)))) as bench, Box(bench, settings, tmp_path) as box:

        def until(condition):
            end_s = bench.now_s() + 60
            while not condition(sensors := box.status()["sensors"]):
                assert bench.now_s() < end_s, sensors
                box.tick()
            return sensors, bench.now_s()

        before, start_s = until(lambda sensors: not any(each["problem"] for each in sensors.values()))
        after, end_s = until(lambda _: bench.now_s() > start_s + 4.5)
        assert 0 < after["emg"]["delivered"] - before["emg"]["delivered"] < 1000 * (end_s - start_s)
        assert (after["emg"]["lost"], after["imu"]["lost"], box.context.down) == (0, 0, {})
        bench.board.unplug()
        until(lambda sensors: sensors["emg"]["problem"])
        bench.board.plug_in()
        until(lambda sensors: not sensors["emg"]["problem"])
        while box.dialog.state == "waiting":
            bench.pins.press(settings.buttons.ok)
            while bench.pins.busy:
                box.tick()
            box.tick()
        until(lambda _: box.dialog.state == "examining")
    (exam,) = read_exams(tmp_path)
    assert exam.gaps == ()
