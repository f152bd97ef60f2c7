"""The screen's driver, with loose wires, dips in power and failed transfers."""

import errno
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from helpers.recordings import lifts
from helpers.scripted_box import rig
from mmtbox.core.settings import ScreenSettings, Settings
from mmtbox.drivers.oled import Oled
from mmtbox.sim.chips import SimulatedBus, SimulatedOled

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("controller", ["ssd1306", "sh1106"])
@pytest.mark.parametrize("upside_down", [False, True])
def test_the_panel_shows_exactly_the_picture_also_after_a_loose_wire(controller, upside_down):
    picture = np.random.default_rng(0).random((64, 128)) < 0.5
    chip = SimulatedOled(controller)
    oled = Oled(SimulatedBus({0x3C: chip}), ScreenSettings(controller=controller, upside_down=upside_down))
    chip.plugged_in = False
    assert not oled.show(Image.fromarray(picture), 0.0)
    assert "0x3C" in oled.problem
    chip.plugged_in = True
    assert oled.show(Image.fromarray(picture), 2.0)
    np.testing.assert_array_equal(chip.pixels(), picture[::-1, ::-1] if upside_down else picture)


def test_a_screen_that_keeps_coming_back_costs_no_memory():
    chip, picture = SimulatedOled("ssd1306"), Image.new("1", (128, 64))
    oled = Oled(SimulatedBus({0x3C: chip}), ScreenSettings())
    tracemalloc.start()
    for step in range(20):
        chip.plugged_in = bool(step % 2)
        assert oled.show(picture, 2.0 * step) == chip.plugged_in
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 1_000_000  # one luma device takes 0.4 MB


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


def test_the_screen_is_right_through_failed_transfers(tmp_path):
    pictures = []
    for errors in ([], [0, errno.EREMOTEIO, 0, errno.EIO, 0, 0, 0, 0, 0, 0] * 50):
        with rig(tmp_path, lifts()) as r:
            r.bench.bus.next_errors[0x3C] = errors
            r.press("ok")
            pictures.append(r.bench.oled.pixels())
            assert r.box.status()["screen"]["problem"] is None
    assert np.array_equal(*pictures)
