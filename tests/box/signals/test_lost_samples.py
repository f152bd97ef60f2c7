"""Zeros for dropouts and repeated samples are named as such, and rounding is neither."""

import numpy as np
import pytest

from mmtbox.core.streams import emg_stream
from mmtbox.signals.muscles import EmgWindow
from mmtbox.signals.quality import assess_channels

LENGTH = 3000


def noise_mv(steps, step_mv=0.001, length=LENGTH):
    return step_mv * np.random.default_rng(0).normal(0, steps, length).round()


def fault_of(raw_mv, rate_hz=1000):
    rows_mv = raw_mv[np.newaxis]
    (quality,) = assess_channels(
        EmgWindow(emg_stream(("anterior",), rate_hz), rows_mv, rows_mv - raw_mv.mean())
    )
    return quality.fault


@pytest.mark.parametrize("offset_mv", [0, 0.01, 1.65, -300])
@pytest.mark.parametrize("steps", [4, 100])
@pytest.mark.parametrize(("lost", "every"), [(10, 20), (20, 100), (150, 3000), (500, 1000), (2950, 3000)])
def test_zeros_for_dropouts_are_lost_signal(lost, every, steps, offset_mv):
    raw_mv = noise_mv(steps) + offset_mv
    raw_mv[np.arange(LENGTH) % every >= every - lost] = 0
    assert fault_of(raw_mv) == "dropouts"


def test_single_zeros_far_from_the_baseline_are_lost_signal():
    raw_mv = noise_mv(20) + 1.65
    raw_mv[::20] = 0
    assert fault_of(raw_mv) == "dropouts"


@pytest.mark.parametrize("steps", [4, 100])
@pytest.mark.parametrize("factor", [1.5, 2, 2.5, 4, 10, 40])
def test_repeated_samples_are_named(factor, steps):
    assert fault_of(noise_mv(steps)[(np.arange(LENGTH) / factor).astype(int)]) == "repeated"


def test_repeats_are_no_fault_while_enough_samples_are_new():
    assert fault_of(noise_mv(100).repeat(2), rate_hz=2000) is None


@pytest.mark.parametrize("steps", [0.2, 0.5, 1, 2, 3, 10])
def test_a_coarse_converter_loses_nothing(steps):
    raw_mv = np.concatenate([noise_mv(steps, 0.005), noise_mv(steps * 4, 0.005, 1000)])
    assert fault_of(raw_mv) not in ("dropouts", "repeated")


def test_a_rail_at_zero_is_clipping():
    assert fault_of(np.clip(noise_mv(400) + 0.5, 0, 1)) == "clipped"
