"""The force pad's driver, with other chips and failed transfers."""

import errno
from contextlib import closing

import numpy as np
import pytest

from helpers.chips import CALIBRATED
from helpers.recordings import pushed
from mmtbox.core.streams import Block, Gap
from mmtbox.drivers.inputs import wait_a_tick
from mmtbox.drivers.sensor_table import pad_driver
from mmtbox.sim.bench import Bench


def read_pad(bench, pad, duration_s):
    readings = []
    for _ in range(round(duration_s / 0.02)):
        wait_a_tick(bench, [pad])
        readings += pad.poll(bench.now_s())
    causes = [each.cause for each in readings if isinstance(each, Gap)]
    return np.concatenate([[], *(each.values[:, 0] for each in readings if isinstance(each, Block))]), causes


@pytest.fixture
def pad():
    with closing(Bench(CALIBRATED, pushed(0))) as bench:
        yield bench, pad_driver(bench, CALIBRATED)


def test_a_pad_that_gives_its_revision_only_when_powered_up_starts(pad):
    assert pad[0].pad.registers[0x1F] == 0
    force_n, causes = read_pad(*pad, 2)
    assert (len(force_n) > 80, causes) == (True, [])


def test_another_chip_at_the_pads_address_is_named(pad):
    chip = pad[0].pad
    chip.read = lambda length, read=chip.read: b"\x12" if chip._pointer == 0x1F else read(length)
    assert len(read_pad(*pad, 2)[0]) == 0
    assert "unknown chip at 0x2A" in pad[1].problem


@pytest.mark.parametrize("code", [errno.EREMOTEIO, errno.EIO])
def test_failed_transfers_cost_the_pad_nothing(pad, code):
    read_pad(*pad, 2)
    pad[0].bus.next_errors[0x2A] = [code, code, 0, 0, 0] * 20
    force_n, causes = read_pad(*pad, 2)
    assert (len(force_n), causes) == (pytest.approx(160, abs=2), [])
