"""The real drivers against the simulated chips."""

import time
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import ButtonSettings, BuzzerSettings, EmgSettings, ScreenSettings
from mmtbox.core.streams import Block, Gap, emg_stream
from mmtbox.drivers.buttons import Buttons, Press
from mmtbox.drivers.buzzer import Buzzer
from mmtbox.drivers.emg_board import EmgBoard
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.drivers.inputs import Inputs
from mmtbox.drivers.mpu6050 import Mpu6050
from mmtbox.drivers.oled import Oled
from mmtbox.drivers.sensor import SampleClock
from mmtbox.sim.board import SimulatedBoard
from mmtbox.sim.chips import SimulatedBus, SimulatedMpu6050, SimulatedOled, SimulatedPins

STEADY = [0.5, -1.0, 3.0, 0.0, -700.0, 1500.0]


def motion_that_tells_time(times_s):
    return np.array(STEADY) + np.outer(times_s % 100, [0, 0, 0, 10, 0, 0])


class Wired:
    """One driver, polled every 40 ms of simulated time."""

    def __init__(self):
        self.now_s, self.events = 0.0, []

    def run(self, duration_s):
        for _ in range(round(duration_s / 0.04)):
            self.now_s += 0.04
            if isinstance(self.chip, SimulatedBoard):
                self.chip.run_until(self.now_s)
            self.events += self.driver.poll(self.now_s)

    @property
    def blocks(self):
        return [event for event in self.events if isinstance(event, Block)]

    @property
    def causes(self):
        return [event.cause for event in self.events if isinstance(event, Gap)]


@pytest.fixture
def imu():
    wired = Wired()
    wired.chip = SimulatedMpu6050(motion_that_tells_time, lambda: wired.now_s)
    wired.driver = Mpu6050(SimulatedBus({0x68: wired.chip}), 0x68)
    return wired


def assert_imu_samples_are_right(blocks):
    for block in blocks:
        np.testing.assert_allclose(block.values, motion_that_tells_time(block.times_s()), atol=0.2)


@pytest.mark.parametrize("identity", [0x68, 0x70, 0x72, 0x75, 0x78, 0x98])
def test_the_imu_and_its_clones_give_physical_units_at_100_hz(imu, identity):
    imu.chip.identity = identity
    imu.run(3)
    assert_imu_samples_are_right(imu.blocks)
    assert sum(map(len, imu.blocks)) == pytest.approx(100 * (3 - imu.blocks[0].start_s), abs=2)
    assert (imu.causes, imu.driver.identity, imu.driver.problem) == ([], identity, None)


def test_an_unknown_chip_is_named(imu):
    imu.chip.identity = 0x12
    imu.run(1)
    assert imu.blocks == []
    assert "0x12" in imu.driver.problem


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("brown-out", "sensor_reset"),
        ("range", "sensor_reset"),
        ("wire", "unplugged"),
        ("stall", "lost_samples"),
    ],
)
@pytest.mark.parametrize("fifo_bytes", [512, 1024])
def test_the_imu_recovers_and_accounts_for_what_it_lost(imu, fault, cause, fifo_bytes):
    imu.chip.fifo_bytes = fifo_bytes
    imu.run(2)
    if fault == "brown-out":
        imu.chip.reset()
    elif fault == "range":
        imu.chip.registers[0x1B] = 0
    elif fault == "wire":
        imu.chip.plugged_in = False
        imu.run(1)
        imu.chip.plugged_in = True
    else:
        imu.now_s += 1
    imu.run(3)
    assert imu.causes == [cause]
    assert_imu_samples_are_right(imu.blocks[-20:] if fault == "range" else imu.blocks)
    assert imu.driver.delivered + imu.driver.lost == pytest.approx(
        100 * (imu.now_s - imu.blocks[0].start_s), abs=3
    )


def sawtooth_mv(times_s):
    """Each channel climbs one 10-bit step a sample, from its own level."""
    return ((np.arange(len(times_s))[:, None] + sawtooth_mv.count + [0, 100, 200]) % 1000 - 500) * 5 / 1024


@pytest.fixture
def board():
    def counting(times_s):
        values = sawtooth_mv(times_s)
        sawtooth_mv.count += len(times_s)
        return values

    sawtooth_mv.count = 0
    wired = Wired()
    wired.chip = SimulatedBoard(counting, gain=1000)
    wired.driver = EmgBoard(EmgSettings(), lambda _: wired.chip.path)
    yield wired
    wired.driver.close()
    wired.chip.unplug()


def assert_every_sample_is_in_its_place(blocks, step=0):
    index = np.concatenate([[1 + block.lost] + [1] * (len(block) - 1) for block in blocks]).cumsum()
    counts = np.rint(np.concatenate([block.values for block in blocks]) * 1024 / 5) + 500
    first = counts[: step + 1, 0].sum() / (step + 1) - step / 2
    expected = (first + index - index[0])[:, None] + [0, 100, 200]
    assert np.abs((counts - expected + 500) % 1000 - 500).max() <= step


@pytest.mark.parametrize("rate_hz", [1000, 2000, 10_000])
def test_the_board_takes_the_mode_and_every_sample_arrives(board, rate_hz):
    board.driver = EmgBoard(EmgSettings(rate_hz=rate_hz), lambda _: board.chip.path)
    board.run(3)
    assert {block.stream.rate_hz for block in board.blocks} == {rate_hz}
    assert_every_sample_is_in_its_place(board.blocks, 3 if rate_hz > 5000 else 0)  # 8 bits, as the firmware
    assert board.driver.delivered > 2.8 * rate_hz
    assert (board.causes, board.driver.lost) == ([], 0)


def test_dropped_and_flipped_bytes_become_counted_gaps(board):
    rng = np.random.default_rng(0)

    def damage(data):
        data = bytearray(data)
        data[rng.integers(len(data))] ^= 0x10
        del data[rng.integers(len(data))]
        return bytes(data)

    board.run(1)
    board.chip.wire = damage
    board.run(2)
    board.chip.wire = bytes
    board.run(1)
    assert set(board.causes) == {"lost_samples"}
    assert board.driver.lost >= 50 * 8
    assert_every_sample_is_in_its_place(board.blocks)


@pytest.mark.parametrize("cause", ["unplugged", "sensor_reset"])
def test_the_board_comes_back(board, cause):
    board.run(2)
    if cause == "unplugged":
        board.chip.unplug()
        board.run(1)
        board.chip.plug_in()
    else:
        board.chip.restart()
    board.run(1)
    assert (board.causes, board.driver.problem) == ([cause], None)
    assert board.blocks[-1].end_s == pytest.approx(board.now_s, abs=0.02)


def test_a_board_with_other_channels_is_named_and_not_used(board):
    board.chip.channels, board.chip.obeys_mode = 2, False
    board.run(2)
    assert board.blocks == []
    assert "2 channels for 3 muscles" in board.driver.problem


@pytest.mark.parametrize(("rate_hz", "error"), [(2000, -0.005), (100, 0.01)])
def test_time_follows_the_sensors_own_clock_through_late_reads(rate_hz, error):
    rng = np.random.default_rng(1)
    clock, true_rate_hz, count, now_s, errors_s = (
        SampleClock(emg_stream(("a",), rate_hz)),
        rate_hz * (1 + error),
        0,
        0,
        [],
    )
    while now_s < 1800:
        now_s += 0.04 + rng.exponential(0.002)
        taken = int(now_s * true_rate_hz)
        block = clock.stamp(
            np.zeros((taken - count, 1)), now_s + rng.uniform(0, 0.016) + 0.3 * (rng.random() < 0.01)
        )
        errors_s.append(block.start_s - count / true_rate_hz)
        count = taken
    assert np.abs(errors_s[500:]).max() < 0.02
    assert 1 / clock.period_s == pytest.approx(true_rate_hz, rel=2e-4)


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


def test_in_real_time_the_imu_is_read_while_the_box_stalls():
    driver = Mpu6050(SimulatedBus({0x68: SimulatedMpu6050(motion_that_tells_time, time.monotonic)}), 0x68)
    buttons = Buttons(SimulatedPins(time.monotonic), ButtonSettings())
    with closing(Inputs(RaspberryPi(), [driver], buttons, Buzzer(None, BuzzerSettings()))) as inputs:
        while driver.delivered < 120:  # more than the FIFO holds, before anyone asks for any
            time.sleep(0.05)
        events = []
        while sum(len(event) for event in events if isinstance(event, Block)) < 120:
            events += inputs.wait()
    assert not any(isinstance(event, Gap) for event in events)


def test_the_two_streams_stay_within_20_ms_over_30_minutes(imu, board):
    """Each chip's samples tell the true time at which they were taken. Reads are sparse, to be quick."""
    imu.chip.clock_error, board.chip.clock_error = 0.01, -0.005
    errors_s = []
    for step in range(1, 6000):
        imu.now_s = now_s = step * 0.3
        board.chip.run_until(now_s - 0.15)
        board.driver.watch(now_s - 0.15)
        board.chip.run_until(now_s)
        emg_events, imu_events = board.driver.poll(now_s), imu.driver.poll(now_s)
        if now_s > 20:
            (emg,), (motion,) = emg_events, imu_events
            emg_error_s = emg.start_s - (0.15 + (sawtooth_mv.count - len(emg)) / (2000 * 0.995))
            imu_error_s = (motion.start_s - motion.values[0, 3] / 10 + 50) % 100 - 50
            errors_s.append(emg_error_s - imu_error_s)
    assert np.abs(errors_s).max() < 0.02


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
