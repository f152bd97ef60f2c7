"""The box's threads, when a bus or a port blocks or a thread dies."""

import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest
import serial

from helpers.recordings import lifts
from helpers.scripted_box import Rig
from mmtbox.app.box import Box
from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import Settings
from mmtbox.drivers.oled import Oled
from mmtbox.sim.bench import LiveBench
from mmtbox.ui.canvas import render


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
