"""Parts that misbehave as the kernel's and the libraries' sources say that real ones do."""

import errno
import os
import sys
import termios
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import serial
from PIL import Image

from mmtbox.app.box import Box
from mmtbox.core.errors import CardError, HardwareError
from mmtbox.core.live_exam import Subject
from mmtbox.core.settings import ButtonSettings, EmgSettings, ScreenSettings, Settings
from mmtbox.core.streams import Mark
from mmtbox.drivers.buttons import Buttons
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.drivers.oled import Oled
from mmtbox.sim.bench import LiveBench
from mmtbox.sim.chips import SimulatedBus, SimulatedOled
from mmtbox.store.card import Card
from mmtbox.store.exam_folder import read_exams
from mmtbox.store.exam_writer import ExamWriter, create_exam
from mmtbox.tasks.fma.results import Item
from mmtbox.tasks.strength.screens.pictures import Live
from mmtbox.ui.canvas import render
from mmtbox.ui.screens import Choice, Notice
from rig import Rig, lifts, rig
from test_drivers import assert_imu_samples_are_right, imu  # noqa: F401
from test_selftest import tipped

FREE = (90, 1)


@pytest.mark.parametrize("short_by", [1, 2, 6, 11])
def test_a_short_fifo_read_is_a_gap_and_no_wrong_sample(imu, short_by):  # noqa: F811
    imu.run(1)
    imu.chip.next_read_short_by = short_by
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.causes, imu.driver.problem) == (["lost_samples"], None)


def test_a_frame_half_written_costs_nothing(imu):  # noqa: F811
    imu.run(1)
    read = imu.chip.read

    def caught_writing(length):
        imu.chip.half_written += 6 * (length >= 12)
        return read(length)

    imu.chip.read = caught_writing
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.causes, imu.driver.lost) == ([], 0)


def test_a_short_read_spoils_one_lift_and_not_the_next(tmp_path):
    with rig(tmp_path, lifts(FREE, FREE, FREE)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.until_recording(10)
        r.bench.imu.next_read_short_by = 2
        r.therapist.examine()
    assert [each.label for each in r.shown if each.label] == ["3", "3"]
    assert max(each.range_deg for each in r.shown) < 95


def test_a_dead_gyro_axis_is_named_at_the_rest_and_through_any_movement(tmp_path):
    with rig(tmp_path, tipped("x", "z", "y")) as r:
        r.bench.play(r.bench.playback.recording)
        r.bench.imu.stuck_counts = {4: 0}
        r.wait(1.5)
        delivered = r.box.status()["sensors"]["imu"]["delivered"]
        r.press("ok ok ok")
        r.until(lambda: r.box.screen.headline == "readings stuck")
        r.bench.imu._motion = lambda times_s: np.outer(times_s % 7, np.ones(6))  # no tremble to compare with
        r.wait(3)
        assert r.box.status()["sensors"]["imu"]["delivered"] == delivered


def test_a_sensor_with_no_noise_is_not_called_stuck(imu):  # noqa: F811
    imu.chip._motion = lambda times_s: np.outer(np.sin(times_s), [1, 1, 1, 90, 90, 0]) + 0.5
    imu.run(3)
    assert imu.causes == []


@pytest.mark.parametrize("controller", ["ssd1306", "sh1106"])
def test_a_panel_lights_again_after_a_dip_in_power(tmp_path, controller):
    with rig(tmp_path, lifts(), Settings(screen=ScreenSettings(controller=controller))) as r:
        picture = r.bench.oled.pixels()
        r.bench.oled.reset()
        assert picture.any() and not r.bench.oled.pixels().any()
        r.wait(3)
        assert np.array_equal(r.bench.oled.pixels(), picture)


@pytest.mark.parametrize("controller", ["ssd1306", "sh1106"])
def test_a_panel_never_goes_dark_and_ends_right_however_often_it_is_interrupted(controller):
    chip, rng = SimulatedOled(controller), np.random.default_rng(0)
    oled = Oled(SimulatedBus({0x3C: chip}), ScreenSettings(controller=controller))
    picture = rng.random((64, 128)) < 0.5
    oled.show(Image.fromarray(picture), 0.0)
    write, was_lit = chip.write, []
    chip.write = lambda data: (write(data), was_lit.append(chip.pixels().any()))
    for step in range(40):
        picture[rng.integers(64, size=20), rng.integers(128, size=20)] ^= True
        oled.show(Image.fromarray(picture), 0.3 * step, is_outdated=lambda: rng.random() < 0.4)
    oled.show(Image.fromarray(picture), 0.3 * step)
    assert all(was_lit) and np.array_equal(chip.pixels(), picture)


def test_10_khz_fits_the_kernels_4_kb(tmp_path):
    with rig(tmp_path, lifts(), Settings(emg=EmgSettings(rate_hz=10_000))) as r:
        before = r.box.status()["sensors"]["emg"]
        r.wait(3)
        after = r.box.status()["sensors"]["emg"]
        assert (after["lost"], after["delivered"] > 30_000) == (before["lost"], True)
        r.bench.sleep(0.15)
        r.wait(1)
        assert r.box.status()["sensors"]["emg"]["lost"] > after["lost"]


@pytest.mark.parametrize(("rate_hz", "longest_s"), [(10_000, 0.03), (2000, 0.08)])
def test_the_port_is_emptied_before_a_quarter_of_that_has_gathered(tmp_path, rate_hz, longest_s):
    with rig(tmp_path, lifts(), Settings(emg=EmgSettings(rate_hz=rate_hz))) as r:
        assert longest_s / 2 < r.box._sensors[0].watch_s <= longest_s


def test_a_port_that_vanishes_while_it_opens_is_tried_again(tmp_path, monkeypatch):
    def vanish(*_):
        raise termios.error(errno.EIO, "Input/output error")

    with rig(tmp_path, lifts()) as r:
        with monkeypatch.context() as patch:
            patch.setattr(termios, "tcflush", vanish)
            r.bench.board.unplug()
            r.wait(0.5)
            r.bench.board.plug_in()
            r.wait(1)
            assert "Input/output error" in r.box.status()["sensors"]["emg"]["problem"]
        r.wait(2)
        assert r.box.status()["sensors"]["emg"]["problem"] is None


@contextmanager
def live(data_dir, recording, speed=1.0):
    """With the box's own threads."""
    shown = []
    with (
        closing(LiveBench(Settings(), recording, speed)) as bench,
        Box(bench, Settings(), data_dir, shown.append) as box,
    ):
        r = Rig(bench, box, shown, data_dir)
        r.until(lambda: not box.context.down)
        yield r


def press_slowly(r, names):
    """Long enough for a machine that is busy with other tests."""
    for name in names.split():
        r.bench.pins.press(getattr(r.bench.buttons, name), 0.3)
        r.wait(0.7)


def test_a_stuck_i2c_bus_holds_up_neither_the_buttons_nor_the_semg(tmp_path):
    with live(tmp_path, lifts()) as r:
        is_free, occupy = threading.Event(), r.bench.bus._occupy
        r.bench.bus._occupy, r.bench.bus.is_stuck = lambda duration_s: is_free.wait(30), True
        r.wait(0.5)
        delivered = r.box.status()["sensors"]["emg"]["delivered"]
        press_slowly(r, "up up ok up")
        assert r.box.screen.digits == (1, 1, 0, 1)
        assert r.box.status()["sensors"]["emg"]["delivered"] > delivered + 4000
        r.bench.bus._occupy = occupy
        is_free.set()
        r.until(lambda: "bus is stuck" in (r.box.status()["sensors"]["imu"]["problem"] or ""))
        r.bench.bus.is_stuck = False
        r.until(lambda: np.array_equal(r.bench.oled.pixels(), render(r.box.screen, "SIM").image))
        r.until(lambda: not r.box.context.down)


def test_a_serial_port_that_blocks_holds_up_nothing_else_and_in_the_end_stops_the_box(tmp_path, monkeypatch):
    is_free = threading.Event()
    with pytest.raises(HardwareError, match="emg: its driver has hung"), live(tmp_path, lifts()) as r:
        monkeypatch.setattr(serial.Serial, "read", lambda *_: is_free.wait(30) and b"")
        delivered = r.box.status()["sensors"]["imu"]["delivered"]
        press_slowly(r, "up up")
        assert r.box.screen.digits == (1, 0, 0, 1)
        assert r.box.status()["sensors"]["imu"]["delivered"] > delivered + 100
        monkeypatch.setattr("mmtbox.drivers.inputs.HUNG_WAITS", 5)
        try:
            r.wait(5)
        finally:
            is_free.set()


def test_a_screen_thread_that_dies_stops_the_box(tmp_path, monkeypatch):
    with pytest.raises(ZeroDivisionError), live(tmp_path, lifts()) as r:
        monkeypatch.setattr(Oled, "show", lambda *_: 1 / 0)
        r.wait(5)


@pytest.fixture
def card_is_free(monkeypatch):
    """Every sync and commit waits while this is cleared."""
    is_free = threading.Event()
    is_free.set()
    for owner, name in ((os, "fsync"), (ExamWriter, "commit")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, real=real: is_free.wait(60) and real(*given))
    yield is_free
    is_free.set()


@contextmanager
def slow_card_rig(data_dir, recording, settings=None):
    """On the simulated clock, with the card alone on its thread."""
    with rig(data_dir, recording, settings) as r:
        r.box.card.write_queue.__init__(threaded=True)
        yield r


def test_in_real_time_the_card_has_a_thread_of_its_own(tmp_path):
    with closing(LiveBench(Settings(), lifts(FREE))) as bench, Box(bench, Settings(), tmp_path) as box:
        assert box.card.write_queue.do(threading.get_ident).result() != threading.get_ident()


def test_a_slow_card_holds_up_no_prompt_and_no_result_is_shown_before_it_is_durable(tmp_path, card_is_free):
    with slow_card_rig(tmp_path, lifts(FREE, FREE)) as r:
        card_is_free.clear()
        r.press("ok ok ok")
        r.until_screen(Live)
        r.until(lambda: r.box.is_saving)
        saving = r.bench.oled.pixels()
        r.press("down")
        r.wait(4)
        assert (r.shown, r.exams(), type(r.box.screen)) == ([], [], Live)
        assert saving[-9].all() and not np.array_equal(saving, r.bench.oled.pixels())
        card_is_free.set()
        r.box.card.write_queue.finish()
        assert r.until_result(1) == r.exams()[0].repetitions[0] == r.shown[0]
        assert r.until_screen(Choice).value == "Helped"  # the press that waited


def test_a_write_that_fails_on_the_cards_thread_shows_nothing_and_stores_nothing_more(tmp_path, monkeypatch):
    def fail_once(self, entries):
        monkeypatch.undo()
        raise CardError("I/O error")

    with slow_card_rig(tmp_path, lifts(FREE, FREE)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        writer = r.box.dialog.test.exam._writer
        monkeypatch.setattr(ExamWriter, "commit", fail_once)
        r.box.card.write_queue.do(lambda: time.sleep(0.2))
        for number in (8, 9):
            writer.add(replace(r.shown[0], number=number))
        assert r.until_screen(Notice).headline == "Card error"
    assert list(r.exams()[0].repetitions) == r.shown


def test_a_card_that_hangs_ends_the_exam(tmp_path, card_is_free, monkeypatch):
    with slow_card_rig(tmp_path, lifts(FREE)) as r:
        card_is_free.clear()
        r.press("ok ok ok")
        r.until(lambda: r.box.is_saving)
        monkeypatch.setattr("mmtbox.store.recorder.HUNG_S", 0.0)
        assert r.until_screen(Notice).headline == "Card error"
        monkeypatch.setattr("mmtbox.store.recorder.HUNG_S", 60.0)
        card_is_free.set()
    assert r.shown == []


def test_a_card_that_fails_at_shutdown_does_not_keep_the_box_on(tmp_path, monkeypatch):
    with slow_card_rig(tmp_path, lifts(FREE, FREE)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.box.card.write_queue.finish()
        monkeypatch.setattr(ExamWriter, "commit", Mock(side_effect=CardError("I/O error")))
        r.box.shutting_down = True
    assert (r.box.screen.title, r.box.screen.headline) == ("Card error", "Shutting down")


def test_an_assessment_resumes_while_its_file_is_still_being_closed(tmp_path, monkeypatch):
    is_free, close = threading.Event(), ExamWriter.close
    monkeypatch.setattr(ExamWriter, "close", lambda self: is_free.wait(60) and close(self))
    with closing(Card(tmp_path, True, 1, threaded=True)) as card:
        card.require_room()
        exam = card.new_exam(Subject(1, "left", task="fma"), Settings(), None)
        exam.log(Mark(7.0, "start", 1))
        exam.add(Item(number=1, start_s=7, end_s=7, score=2, answered=True))
        exam.finish(concluded=False)
        monkeypatch.setattr("mmtbox.store.card.read_exam", None)
        paused = card.paused(Subject(1, "left", task="fma"))
        resumed = paused.reopen()
        assert ([each.score for each in paused.results], resumed.latest_s) == ([2], 7.0)
        resumed.add(Item(number=2, start_s=17, end_s=17, score=1, answered=True))
        resumed.finish(concluded=True)
        is_free.set()
    (stored,) = read_exams(tmp_path)
    assert ([each.score for each in stored.items], stored.finished) == ([2, 1], True)


def test_a_new_exam_is_synced_before_it_gets_its_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append(str(Path(f"/proc/self/fd/{file}").readlink()))
    )
    create_exam(tmp_path / "exam", {}, None)
    assert synced == [str(tmp_path / "new.draft"), str(tmp_path)]


def test_lgpio_loads_from_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "RPi").mkdir()
    (tmp_path / "RPi/GPIO.py").write_text("pipe = open('.lgd-nfy0', 'w')\npipe.close()\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir("/proc")
    try:
        assert RaspberryPi().gpio().pipe.name == ".lgd-nfy0"
    finally:
        sys.modules.pop("RPi.GPIO", None)
        sys.modules.pop("RPi", None)
    assert Path.cwd() == Path("/proc")


@pytest.mark.parametrize(
    ("error", "remedy"), [("can not open gpiochip", "gpio group"), ("GPIO busy", "stop")]
)
def test_pins_that_are_forbidden_or_busy_get_their_own_remedy(error, remedy):
    with pytest.raises(HardwareError, match=remedy):
        Buttons(Mock(setup=Mock(side_effect=Exception(error))), ButtonSettings())
