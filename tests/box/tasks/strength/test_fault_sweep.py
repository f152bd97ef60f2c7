"""No size of a sensor fault gives a wrong grade."""

import pytest

from helpers.tools import SWEEP
from mmtbox.sim.faults import SIGNAL_FAULTS


@pytest.mark.parametrize("trouble", SIGNAL_FAULTS)
def test_no_size_of_a_fault_gives_a_wrong_grade(trouble):
    sizes = SWEEP["SIZES"][SIGNAL_FAULTS[trouble].unit]
    marks = {
        (size, label): SWEEP["mark"](trouble, size, label, 0)
        for size in sizes[::-3]
        for label in ("0", "1", "2+", "3", "5", "limp")
    }
    assert [case for case, mark in marks.items() if mark == "wrong"] == []


@pytest.mark.parametrize(
    ("trouble", "size", "label", "seed"),
    [
        ("swaying lead", 500, "5", 1),
        ("heartbeats", 2000, "4", 0),
        ("spikes", 2000, "0", 102),
        ("gyro saturated", 100, "3-", 100),
        ("pad off", 500, "4", 203),
    ],
)
def test_a_grade_that_the_fault_could_have_decided_is_withheld(trouble, size, label, seed):
    assert SWEEP["mark"](trouble, size, label, seed) == "withheld"


def test_what_is_left_of_many_large_taps_does_not_raise_a_3():
    assert SWEEP["mark"]("taps", 2000, "3", 1702) == "right"
