"""The times that the drivers give to samples, through drift, stalls and standby."""

from contextlib import closing

import numpy as np
import pytest

from helpers.chips import sawtooth_mv
from helpers.recordings import pushed
from mmtbox.core.settings import EmgSettings, PadSettings, Settings
from mmtbox.core.streams import Block, emg_stream
from mmtbox.drivers.inputs import wait_a_tick
from mmtbox.drivers.sensor import SampleClock
from mmtbox.drivers.sensor_table import SENSORS
from mmtbox.sim.bench import Bench

pytestmark = pytest.mark.quick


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
