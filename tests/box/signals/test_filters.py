"""The filters against their formulas, and when SciPy is loaded."""

import subprocess
import sys

import numpy as np
import pytest

from mmtbox.signals.filters import IirFilter, butterworth, notch

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("order", "edges_hz", "rate_hz"),
    [(4, (20, 450), 970), (4, (20, 450), 10_000), (2, (30, 105), 2000), (4, 10, 2148.1), (3, 2, 25)],
)
def test_a_butterworth_filter_has_the_textbook_gain_in_any_blocks(order, edges_hz, rate_hz):
    impulse = np.zeros((2**14, 1))
    impulse[0] = 1
    run = IirFilter(butterworth(order, edges_hz, rate_hz))
    response = np.vstack([run(block) for block in np.split(impulse, [0, 1, 8, 8, 500])])[:, 0]
    warped = np.tan(np.pi * np.fft.rfftfreq(len(impulse))[1:-1])
    edges = np.tan(np.pi * np.array(edges_hz) / rate_hz)
    ratio = (warped**2 - edges.prod()) / (warped * np.ptp(edges)) if edges.ndim else warped / edges
    assert np.abs(np.fft.rfft(response))[1:-1] == pytest.approx((1 + ratio ** (2 * order)) ** -0.5, abs=1e-8)


def test_a_settled_notch_keeps_an_offset_from_the_start_and_removes_hum():
    offsets = np.full((6000, 2), [3.0, -7.0])
    hum = np.sin(2 * np.pi * 50 * np.arange(6000) / 1000)[:, np.newaxis]
    assert IirFilter(notch(50, 30, 1000), settled=True)(offsets) == pytest.approx(offsets)
    assert IirFilter(notch(50, 30, 1000), settled=True)(offsets + hum)[-99:] == pytest.approx(offsets[-99:])


LOADING = """
import pkgutil, sys, threading
import mmtbox.cli.run, mmtbox.store, mmtlab.cli
from mmtbox.app.starting import filter_loader

def say():
    print(*(f"scipy.{name}" in sys.modules for name in ("signal", "ndimage", "fft", "special")))

for module in pkgutil.iter_modules(mmtbox.store.__path__, "mmtbox.store."):
    __import__(module.name)
after_tick = filter_loader()
say()
assert not (after_tick() or after_tick())
for thread in threading.enumerate():
    if thread.name == "loading filters":
        thread.join()
say()
"""


def test_scipy_is_loaded_after_the_first_tick_and_not_by_an_import():
    done = subprocess.run([sys.executable, "-c", LOADING], capture_output=True, text=True, timeout=60)
    assert done.stdout == "False False False False\nTrue True True True\n", done.stderr
