"""The buttons' driver: bounce, stuck contacts and the GPIO library."""

import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import ButtonSettings
from mmtbox.drivers.buttons import Buttons, Press
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.sim.chips import SimulatedPins

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("tick_s", [0.0007, 0.02])
@pytest.mark.parametrize(
    ("pin", "held_s", "expected"),
    [
        (22, 0.08, [Press.OK]),
        (22, 0.005, []),
        (22, 5.0, [Press.LONG_OK]),
        (17, 0.08, [Press.UP]),
        (27, 0.85, [Press.DOWN] * 3),
    ],
)
def test_a_bouncing_button_counts_once(tick_s, pin, held_s, expected):
    now_s = 0.0
    pins = SimulatedPins(lambda: now_s)
    buttons = Buttons(pins, ButtonSettings())
    pins.press(pin, held_s)
    presses = []
    while now_s < 6:
        presses += buttons.poll(now_s)
        now_s += tick_s
    assert presses == expected


def test_the_wrong_gpio_library_is_named():
    class OldLibrary(SimulatedPins):
        def setup(self, *_, **__):
            raise RuntimeError("Cannot determine SOC peripheral base address")

    with pytest.raises(HardwareError, match="rpi-lgpio"):
        Buttons(OldLibrary(float), ButtonSettings())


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


def test_a_button_that_is_closed_from_the_start_is_named_and_presses_nothing(tmp_path, monkeypatch):
    closed = {22}
    real = SimulatedPins.input
    monkeypatch.setattr(SimulatedPins, "input", lambda pins, pin: 0 if pin in closed else real(pins, pin))
    with rig(tmp_path, lifts()) as r:
        first = r.box.screen
        r.wait(5)
        assert not r.box.shutting_down
        assert r.box.status()["buttons"]["problem"].startswith("OK stuck down")
        assert r.bench.oled.pixels()[-9].all()  # the banner
        closed.clear()
        r.wait(1)
        assert (r.box.screen, r.box.status()["buttons"]["problem"]) == (first, None)
        r.press("ok")
        assert r.box.screen != first
