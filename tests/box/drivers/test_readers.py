"""Sensors are read on time, whatever becomes of the box or of their readers."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from helpers.chips import STEADY, PiWithAnImu
from mmtbox import Settings
from mmtbox.core.causes import Cause
from mmtbox.core.errors import HardwareError
from mmtbox.core.streams import IMU, Block, Gap
from mmtbox.drivers.buttons import Buttons
from mmtbox.drivers.buzzer import Buzzer
from mmtbox.drivers.inputs import Inputs
from mmtbox.drivers.readers import ReaderProcess
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.sim.chips import SimulatedPins

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only the Pi reads in processes")

FIFO_FRAMES = 1024 // 12


def driver_on(pi):
    return SENSORS[IMU].driver(pi, Settings())


@contextmanager
def inputs_on(pi, driver):
    settings = Settings()
    buttons, buzzer = Buttons(SimulatedPins(time.monotonic), settings.buttons), Buzzer(None, settings.buzzer)
    with closing(Inputs(pi, [driver], buttons, buzzer, settings)) as inputs:
        yield inputs


def read(inputs, samples):
    events = []
    while sum(len(event) for event in events if isinstance(event, Block)) < samples:
        events += inputs.wait()
    return events


def test_on_a_thread_the_imu_is_read_while_the_box_waits_for_something_else(tmp_path):
    pi = PiWithAnImu(tmp_path, is_shared=False)
    driver = driver_on(pi)
    with inputs_on(pi, driver) as inputs:
        while driver.delivered < 1.4 * FIFO_FRAMES:
            time.sleep(0.05)
        assert not any(isinstance(event, Gap) for event in read(inputs, 1.4 * FIFO_FRAMES))


def test_in_a_process_the_imu_is_read_even_while_the_box_holds_the_interpreter_lock(tmp_path):
    pi = PiWithAnImu(tmp_path)
    driver = driver_on(pi)
    with inputs_on(pi, driver) as inputs:
        read(inputs, 1)
        ctypes.PyDLL(None).usleep(1_200_000)
        assert not any(isinstance(event, Gap) for event in read(inputs, 2 * FIFO_FRAMES))
    assert (driver.problem, driver.lost, driver.identity) == (None, 0, 0x68)


def test_a_readers_death_costs_a_gap_and_its_successor_goes_on_with_the_same_calibration(tmp_path):
    pi = PiWithAnImu(tmp_path)
    driver = driver_on(pi)
    with inputs_on(pi, driver) as inputs:
        read(inputs, 1)
        driver.offset_g = (0.25, 0.0, 0.0)
        inputs.set_standby(False)
        while read(inputs, 1)[-1].values[-1, 0] != pytest.approx(STEADY[0] - 0.25, abs=0.001):
            pass
        os.kill(pi.reader_id, signal.SIGKILL)
        events = read(inputs, FIFO_FRAMES)
    (gap,) = (event for event in events if isinstance(event, Gap))
    after = events[events.index(gap) + 1]
    assert gap.cause is Cause.LOST_SAMPLES
    assert after.lost == driver.lost == pytest.approx(100 * (after.start_s - gap.start_s), abs=1)
    np.testing.assert_allclose(after.values[:, 0], STEADY[0] - 0.25, atol=0.001)


def test_a_reader_that_is_slow_to_start_has_not_hung(tmp_path, monkeypatch):
    monkeypatch.setattr("mmtbox.drivers.inputs.HUNG_WAITS", 4)
    pi = PiWithAnImu(tmp_path)
    driver = driver_on(pi)
    (tmp_path / "slow").touch()
    with inputs_on(pi, driver) as inputs:
        while driver.identity is None:
            inputs.wait()
    assert driver.identity == 0x68


def test_an_error_in_a_reader_stops_the_box_instead_of_leaving_it_without_input(tmp_path):
    pi = PiWithAnImu(tmp_path)
    driver = driver_on(pi)
    (tmp_path / "no bus").touch()
    with (
        closing(ReaderProcess(pi, driver, Settings())) as reader,
        pytest.raises(HardwareError, match="no bus"),
    ):
        reader.read()


def test_a_reader_on_standby_ends_when_the_box_is_killed(tmp_path):
    box = f"""
import os, pathlib, time
from helpers.chips import PiWithAnImu, Settings
from mmtbox.drivers.readers import SENSORS, ReaderProcess
pi = PiWithAnImu(pathlib.Path({str(tmp_path)!r}))
reader = ReaderProcess(pi, SENSORS["imu"].driver(pi, Settings()), Settings())
reader.read()
reader.set_standby(True)
time.sleep(1)
os.kill(os.getpid(), 9)
"""
    # The output's pipe closes only when every process that shares it has ended. Standby sleeps for 10 s.
    ended = subprocess.run(
        [sys.executable, "-c", box],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        timeout=9,
        check=False,
    )
    assert ended.returncode == -signal.SIGKILL, ended.stderr
