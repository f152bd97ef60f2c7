"""Real drivers wired to simulated chips, whose samples tell when they were taken."""

import os
import time

import numpy as np

from mmtbox import Settings
from mmtbox.core.errors import HardwareError
from mmtbox.core.settings import PadSettings
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.hardware import RaspberryPi
from mmtbox.sim.board import SimulatedBoard
from mmtbox.sim.chips import COUNTS_PER_N, SimulatedBus, SimulatedMpu6050

STEADY = [0.5, -1.0, 3.0, 0.0, -700.0, 1500.0]
UNCALIBRATED, CALIBRATED = (
    Settings(pad=PadSettings(enabled=True, counts_per_n=each)) for each in (0, COUNTS_PER_N)
)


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


def assert_imu_samples_are_right(blocks):
    for block in blocks:
        np.testing.assert_allclose(block.values, motion_that_tells_time(block.times_s()), atol=0.2)


def sawtooth_mv(times_s):
    """Each channel climbs one 10-bit step a sample, from its own level."""
    return ((np.arange(len(times_s))[:, None] + sawtooth_mv.count + [0, 100, 200]) % 1000 - 500) * 5 / 1024


def pi_with(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return RaspberryPi(root)


class PiWithAnImu(RaspberryPi):
    """Whichever process opens the bus finds a simulated motion sensor on it, and leaves its id in a file."""

    def __init__(self, folder, is_shared=True):
        super().__init__()
        self.folder, self.is_shared = folder, is_shared

    def open_i2c(self, bus):
        if (self.folder / "no bus").exists():
            raise HardwareError("there is no bus")
        time.sleep((self.folder / "slow").exists())
        (self.folder / "reader").write_text(str(os.getpid()))
        return SimulatedBus({0x68: SimulatedMpu6050(motion_that_tells_time, time.monotonic)})

    @property
    def reader_id(self):
        return int((self.folder / "reader").read_text())
