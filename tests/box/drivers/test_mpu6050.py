"""The motion sensor's driver, with clones, short reads and failed transfers."""

import errno

import pytest

from helpers.chips import assert_imu_samples_are_right
from helpers.recordings import FREE_LIFT, lifts
from helpers.scripted_box import rig

pytestmark = pytest.mark.quick


def bus_of(wired):
    return wired.driver.chip._bus


@pytest.mark.parametrize("after", range(5))
def test_a_transfer_that_is_not_acknowledged_costs_the_motion_sensor_nothing(imu, after):
    imu.run(1)
    bus_of(imu).next_errors[0x68] = [0] * after + [errno.EREMOTEIO]
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.causes, imu.driver.lost) == ([], 0)


@pytest.mark.parametrize("after", range(5))
def test_a_read_that_is_cut_short_costs_one_block_at_most_and_no_wrong_sample(imu, after):
    imu.run(1)
    bus_of(imu).next_errors[0x68] = [0] * after + [errno.EIO]
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.driver.lost <= 5, bool(imu.causes)) == (True, bool(imu.driver.lost))


def test_a_clone_with_no_fifo_is_named(imu):
    imu.chip.identity, imu.chip.has_fifo = 0x75, False
    imu.run(2)
    assert "0x75 answers, but its FIFO stays empty" in imu.driver.problem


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


@pytest.mark.parametrize("short_by", [1, 2, 6, 11])
def test_a_short_fifo_read_is_a_gap_and_no_wrong_sample(imu, short_by):
    imu.run(1)
    imu.chip.next_read_short_by = short_by
    imu.run(1)
    assert_imu_samples_are_right(imu.blocks)
    assert (imu.causes, imu.driver.problem) == (["lost_samples"], None)


def test_a_frame_half_written_costs_nothing(imu):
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
    with rig(tmp_path, lifts(FREE_LIFT, FREE_LIFT, FREE_LIFT)) as r:
        r.press("ok ok ok")
        r.until_result(1)
        r.until_recording(10)
        r.bench.imu.next_read_short_by = 2
        r.therapist.examine()
    assert [each.label for each in r.shown if each.label] == ["3", "3"]
    assert max(each.range_deg for each in r.shown) < 95
