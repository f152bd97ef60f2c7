"""The compiled firmware in simavr, read by the real serial driver over a pseudo-terminal."""

import os
import shutil
import subprocess
import tty
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from mmtbox import read_recording
from mmtbox.core.settings import EmgSettings
from mmtbox.core.streams import Block
from mmtbox.drivers.emg_board import EmgBoard

ROOT = Path(__file__).parents[1]
STEP_S = 0.02


def need(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"not installed: {', '.join(missing)}")


def make(folder, *options):
    need("make", "avr-gcc")
    subprocess.run(["make", "-sC", ROOT / "firmware", f"BUILD={folder}", *options], check=True)
    return folder / "emg_board.elf"


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    return make(tmp_path_factory.mktemp("firmware"))


@pytest.fixture(scope="module")
def harness(tmp_path_factory):
    need("gcc", "pkg-config")
    flags = subprocess.run(["pkg-config", "--cflags", "--libs", "simavr"], capture_output=True, text=True)
    if flags.returncode:
        pytest.skip("not installed: libsimavr-dev")
    program = tmp_path_factory.mktemp("harness") / "harness"
    source = ROOT / "tests/avr/harness.c"
    subprocess.run(["gcc", "-O2", source, "-o", program, *flags.stdout.split(), "-lelf"], check=True)
    return program


@pytest.fixture
def listen(harness, tmp_path):
    def run(elf, pin_mv, rate_hz, duration_s):
        """The driver, and the blocks that it delivered in the board's last mode."""
        pin_mv.astype("<u2").tofile(tmp_path / "inputs")
        near, far = os.openpty()
        tty.setraw(far)
        os.set_blocking(near, False)
        settings = EmgSettings(rate_hz=rate_hz, muscles=tuple("abcdef"[: pin_mv.shape[1]]))
        command = [harness, elf, str(near), tmp_path / "inputs", str(pin_mv.shape[1])]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with (
            subprocess.Popen(command, pass_fds=[near], **pipes) as avr,
            closing(EmgBoard(settings, lambda _: os.ttyname(far))) as driver,
        ):
            events = driver.poll(0.0)
            for step in range(1, round(duration_s / STEP_S) + 1):
                avr.stdin.write(b".")
                assert avr.stdout.read(1) == b"."
                events += driver.poll(step * STEP_S)
        os.close(near)
        os.close(far)
        blocks = [event for event in events if isinstance(event, Block)]
        first, *later = (block for block in blocks if block.stream == blocks[-1].stream)
        return driver, [replace(first, lost=0), *later]  # the pause for a change of mode is no loss

    return run


def assert_received_as_sent(blocks, pin_mv, bits):
    """From the first frame on. A count is 5 V ÷ 2^bits, and simavr rounds down, with a full scale of 1023."""
    frames = np.concatenate([[1 + block.lost] + [1] * (len(block) - 1) for block in blocks]).cumsum() - 1
    expected = (pin_mv[frames % len(pin_mv)].astype(int) * 1023 // 5000) >> (10 - bits)
    received_mv = np.concatenate([block.values for block in blocks])
    np.testing.assert_allclose(received_mv, (expected / 2**bits - 0.5) * 5, atol=1e-4)


def noise_mv(channels):
    return np.random.default_rng(0).integers(0, 5000, (5000, channels))


@pytest.mark.parametrize(("rate_hz", "bits"), [(2000, 10), (10_000, 8)])
def test_real_deltoid_semg_arrives_with_no_sample_lost_or_swapped(
    listen, firmware, reference_data, rate_hz, bits
):
    first_lift_mv = read_recording(reference_data / "deltoid-flexion").streams["emg"][0].values[4000:10_000]
    pin_mv = np.rint(2500 + 1000 * signal.resample_poly(first_lift_mv, rate_hz // 1000, 1))
    driver, blocks = listen(firmware, pin_mv, rate_hz, duration_s=6)
    assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
    assert blocks[0].stream.rate_hz == pytest.approx(rate_hz, rel=1e-3)
    assert sum(map(len, blocks)) > (6 - 2 * STEP_S) * blocks[0].stream.rate_hz  # less the change of mode
    assert_received_as_sent(blocks, pin_mv, bits)


@pytest.mark.parametrize(
    ("channels", "asked_hz", "given_hz", "bits"),
    [
        (1, 1000, 1000, 10),
        (1, 10_000, 10_000, 10),
        (2, 8300, 8300, 10),
        (5, 2000, 2000, 10),
        (6, 1400, 1400, 10),
        (6, 10_000, 5000, 8),
    ],
)
def test_the_box_sets_the_mode_and_gets_the_nearest(listen, firmware, channels, asked_hz, given_hz, bits):
    driver, blocks = listen(firmware, noise_mv(channels), asked_hz, duration_s=1.5)
    assert blocks[0].stream.rate_hz == pytest.approx(given_hz, rel=1e-3)
    assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
    assert_received_as_sent(blocks, noise_mv(channels), bits)


def test_on_a_line_too_slow_overruns_are_counted_and_the_rest_is_right(listen, tmp_path):
    driver, blocks = listen(make(tmp_path, "BAUD=100000"), noise_mv(3), 2000, duration_s=4)
    assert driver.overruns > 1000
    assert driver.lost == pytest.approx(driver.overruns, abs=0.35 * 2000)  # it reports once a second
    assert_received_as_sent(blocks, noise_mv(3), 10)


def test_the_arduino_build_keeps_up_too(listen, tmp_path):
    need("arduino-builder")
    folders = ["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"]
    workaround = ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]  # for Debian's core
    sketch = ["-fqbn", "arduino:avr:uno", "-build-path", tmp_path, ROOT / "firmware/emg_board/emg_board.ino"]
    subprocess.run(["arduino-builder", *folders, "-tools", "/usr/bin", *workaround, *sketch], check=True)
    driver, blocks = listen(tmp_path / "emg_board.ino.elf", noise_mv(3), 10_000, duration_s=1.5)
    assert (sum(block.lost for block in blocks), driver.overruns) == (0, 0)
    assert_received_as_sent(blocks, noise_mv(3), 8)
