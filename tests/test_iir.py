"""The filters against SciPy's own."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from mmtbox.signals import iir

SAMPLES = np.random.default_rng(0).normal(3, 1, (3000, 2))


@pytest.mark.parametrize("loop", [iir.loop, iir.public_loop], ids=["fastest", "public"])
@pytest.mark.parametrize(
    ("order", "edges_hz", "rate_hz"),
    [
        (4, (20, 450), 970),
        (4, (20, 450), 10_000),
        (2, (30, 105), 2000),
        (3, (20, 450), 2000),
        (4, 10, 2148.1),
        (3, 2, 25),
    ],
)
def test_butterworth_with_a_notch_equals_scipy_in_any_blocks(monkeypatch, loop, order, edges_hz, rate_hz):
    monkeypatch.setattr(iir, "loop", loop)
    theirs = signal.butter(order, edges_hz, "band" if np.ndim(edges_hz) else "low", fs=rate_hz, output="sos")
    theirs = np.vstack([theirs, np.concatenate(signal.iirnotch(rate_hz / 20, 30, fs=rate_hz))])
    expected, _ = signal.sosfilt(
        theirs, SAMPLES, axis=0, zi=signal.sosfilt_zi(theirs)[..., None] * SAMPLES[0]
    )
    sections = np.vstack([iir.butterworth(order, edges_hz, rate_hz), iir.notch(rate_hz / 20, 30, rate_hz)])
    ours = iir.IirFilter(sections, settled=True)
    assert np.vstack([ours(block) for block in np.split(SAMPLES, [1, 8, 500])]) == pytest.approx(
        expected, abs=1e-8
    )


def test_the_box_does_without_importing_scipy_signal():
    script = "import sys, mmtbox.cli.run; print('scipy.signal' in sys.modules, 'scipy.stats' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "False False\n"
    )
