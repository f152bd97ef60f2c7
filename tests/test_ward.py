"""A box on a battery, with no network: its start, its date, its power and its screen."""

import shutil
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from mmtbox.app.box import Box
from mmtbox.app.calendar import Today
from mmtbox.app.patients import Recent
from mmtbox.app.status import write_status
from mmtbox.cli import main
from mmtbox.core.settings import EmgSettings, PadSettings, ScreenSettings, Settings
from mmtbox.core.streams import Block
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.drivers.inputs import wait_a_tick
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.sim.bench import Bench, LiveBench
from mmtbox.sim.scenarios import therapist_for
from mmtbox.store.exam_folder import read_exams
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import FaultReport
from rig import Rig, lifts, rig
from test_force import pushed

FREE = (90, 1)
FIXTURES = Path(__file__).parent / "fixtures"


@contextmanager
def without_clock(data_dir, boot="first", since_boot_s=0.0):
    with closing(Bench(Settings(), lifts(FREE))) as bench:
        bench.clock, bench.boot, bench._now_s = None, boot, since_boot_s
        with Box(bench, Settings(), data_dir) as box:
            r = Rig(bench, box, [], data_dir)
            r.wait(1)
            yield r


def test_the_date_is_asked_for_once_after_a_start_and_stored_as_entered(tmp_path, capsys):
    with without_clock(tmp_path) as r:
        offered = r.box.screen.day
        assert r.box.status()["date"]["source"] is None
        r.press("up up ok")
        entered = (offered + timedelta(days=2)).isoformat()
        assert r.box.status()["date"] == {"today": entered, "source": "hand"}
        r.therapist.examine()
    (exam,) = r.exams()
    assert (exam.started[:13], exam.date_source) == (f"{entered}T12", "hand")
    main(["exams", "--data-dir", str(tmp_path)])
    assert f"{entered}    " in capsys.readouterr().out
    with without_clock(tmp_path, since_boot_s=86_400) as r:  # only the service was restarted
        assert r.box.screen == Today(offered + timedelta(days=3), None)
    with without_clock(tmp_path, since_boot_s=3600) as r:
        assert (type(r.box.screen), r.box.status()["date"]["today"]) == (Recent, entered)
    with without_clock(tmp_path, boot="second") as r:
        assert r.box.screen == Today(date.fromisoformat(entered), None)


def test_any_date_can_be_set_and_put_right_later(tmp_path):
    shutil.copy(FIXTURES / "date-v1.json", tmp_path / "date-simulated.json")
    with without_clock(tmp_path) as r:
        assert r.box.screen.day == date(2052, 1, 31)
        r.press("down down ok up ok")
        assert r.box.screen == Today(date(2051, 2, 28), "day")
        r.press("up ok ok")
        assert r.box.status()["date"]["today"] == "2051-02-01"
        r.press("down ok down ok up ok")
        assert r.box.status()["date"]["today"] == "2051-02-02"


@pytest.mark.parametrize(
    "stored", ["", "[]", '{"format_version": 2, "day": "2050-01-01", "boot_id": "first", "monotonic_s": 0}']
)
def test_a_date_that_cannot_be_read_is_asked_for_again(tmp_path, stored):
    (tmp_path / "date-simulated.json").write_text(stored)
    with without_clock(tmp_path) as r:
        assert r.box.screen == Today(datetime.now(UTC).date(), None)


def test_the_network_takes_the_question_away_and_overrules_the_hand(tmp_path):
    with without_clock(tmp_path) as r:
        r.bench.clock = "network"
        r.until_screen(Recent)
    with without_clock(tmp_path) as r:
        r.press("up ok")
        r.bench.clock = "network"
        r.therapist.examine()
    (exam,) = r.exams()
    assert exam.date_source == "network"
    assert abs(datetime.now(UTC) - datetime.fromisoformat(exam.started)) < timedelta(hours=1)


def pi_with(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return RaspberryPi(root)


@pytest.mark.parametrize(
    ("behind_s", "is_synchronised", "source"),
    [(None, False, None), (None, True, "network"), (0, False, "hardware"), (86_400, False, None)],
)
def test_only_a_clock_that_kept_running_is_trusted(tmp_path, behind_s, is_synchronised, source):
    files = {} if behind_s is None else {"sys/class/rtc/rtc0/since_epoch": round(time.time() - behind_s)}
    files |= {"run/systemd/timesync/synchronized": ""} if is_synchronised else {}
    assert pi_with(tmp_path, files).date_source() == source


def test_a_clock_from_before_the_box_was_built_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.drivers.hardware.EARLIEST_DATE", date.today() + timedelta(days=2))
    assert pi_with(tmp_path, {"sys/class/rtc/rtc0/since_epoch": round(time.time())}).date_source() is None


@pytest.mark.parametrize(
    ("name", "alarm", "is_low"), [("rpi_volt", 1, True), ("rpi_volt", 0, False), ("ina219", 1, False)]
)
def test_the_pis_own_monitor_tells_of_low_voltage(tmp_path, name, alarm, is_low):
    files = {"hwmon0/name": "cpu_thermal", "hwmon1/name": name, "hwmon1/in0_lcrit_alarm": alarm}
    assert pi_with(tmp_path, {f"sys/class/hwmon/{k}": v for k, v in files.items()}).is_voltage_low() == is_low


def test_a_short_sag_is_on_the_screen_in_the_status_and_in_the_exam(tmp_path, capsys, monkeypatch):
    with rig(tmp_path, lifts(FREE)) as r:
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
    with rig(tmp_path, lifts(FREE, FREE), Settings(screen=ScreenSettings(dim_after_s=dim_after_s))) as r:
        bright = r.bench.oled.contrast
        r.wait(8)
        assert (r.bench.oled.contrast < bright / 10) == dims
        r.press("ok")
        assert (r.bench.oled.contrast, r.box.screen.value) == (bright, "Left")
        r.press("ok ok")
        r.until_result(2)
        assert r.bench.oled.contrast == bright


SAYS_STARTING = """
import sys
import mmtbox.app.starting as starting
from mmtbox.cli import main

def note(hardware, settings, screen):
    print(screen.headline, [name for name in ("scipy", "onnxruntime", "mmtbox.tasks") if name in sys.modules])
    sys.exit()

starting._show = note
main(["run"])
"""


def test_starting_is_shown_before_anything_slow_is_loaded():
    done = subprocess.run([sys.executable, "-c", SAYS_STARTING], capture_output=True, text=True)
    assert done.stdout == "Starting []\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs the service on a bench with an SH1106, and returns what its screen was given."""
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    with closing(Bench(Settings(screen=ScreenSettings(controller="sh1106")), lifts())) as bench:
        for module in ("cli.run", "drivers.hardware"):
            monkeypatch.setattr(f"mmtbox.{module}.RaspberryPi", lambda: bench)

        def run(config="", data_dir="data"):
            drawn = []
            monkeypatch.setattr(
                "mmtbox.app.starting.render", lambda screen: drawn.append(screen) or render(screen)
            )
            (tmp_path / "box.toml").write_text(f'[Screen]\ncontroller = "sh1106"\n{config}')
            main(["run", "--config", str(tmp_path / "box.toml"), "--data-dir", str(tmp_path / data_dir)])
            if drawn and isinstance(drawn[-1], FaultReport):
                assert np.array_equal(bench.oled.pixels(), render(drawn[-1]).image)
                assert not render(drawn[-1]).overflowed
            return drawn

        run.bench = bench
        yield run


@pytest.mark.parametrize(
    ("config", "data_dir", "title", "words"),
    [
        ("[emg]\nrate = 1", "data", "Stopped: settings", "box.toml: [emg] has no setting 'rate'"),
        ("address = nonsense", "data", "Stopped: settings", "box.toml: Invalid value (at line 3"),
        ('[storage]\nmodel = "gone.onnx"', "data", "Stopped: model", "gone.onnx"),
        ("", "box.toml/data", "Stopped: card", "data: cannot be written"),
    ],
)
def test_an_error_that_stops_the_start_stays_on_the_screen(start, config, data_dir, title, words):
    starting, trouble = start(config, data_dir)
    assert (starting.headline, trouble.title, trouble.detail[: len(words)]) == ("Starting", title, words)
    assert start(config, data_dir) == [trouble]
    start.bench.pins.press(22, 4, after_s=0.5)
    assert start() == []
    start.bench.pins.press(22, 4, after_s=0.5)
    assert start() == [starting]


def test_a_crash_is_shown_too(start, monkeypatch):
    monkeypatch.setattr(Box, "tick", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        start()
    shown = FaultReport(
        "Stopped: software", "ZeroDivisionError: division by zero", ("Tell your technician", "")
    )
    assert np.array_equal(start.bench.oled.pixels(), render(shown).image)


def test_a_waiting_box_on_standby_still_notices_a_fault_and_wakes_with_nothing_lost(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.app.box.STANDBY_AFTER_S", 0.0)
    monkeypatch.setattr("mmtbox.drivers.inputs.STANDBY_SLEEP_S", 1.5)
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


@pytest.mark.parametrize(
    ("name", "protocol"), [("emg", "binary"), ("emg", "text"), ("imu", "binary"), ("force", "binary")]
)
def test_a_sensor_goes_on_after_a_doze_with_no_gap_and_on_time(name, protocol):
    emg = EmgSettings(protocol=protocol, rate_hz=1000) if protocol == "text" else EmgSettings()
    settings = Settings(emg=emg, pad=PadSettings(enabled=True, counts_per_n=4000))
    with (
        closing(Bench(settings, pushed(0))) as bench,
        closing(SENSORS[name].driver(bench, settings)) as sensor,
    ):

        def readings(beats):
            for _ in range(beats):
                for _ in range(5):
                    wait_a_tick(bench, [sensor])
                yield from sensor.poll(bench.now_s())

        list(readings(40))
        lost = sensor.lost
        bench.sleep(12)
        sensor.resume(woken_s := bench.now_s())
        after = list(readings(6))
    assert {type(each) for each in after} == {Block}
    assert (sensor.lost, sensor.problem) == (lost, None)
    assert woken_s - 0.05 < after[0].start_s < woken_s + 0.4
